"""NumPy arrays and KITTI scans."""

import tokenize
import warnings
from pathlib import Path

import numpy as np

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.files.cloud_file import CloudFile, points_of_columns, points_of_table

_MOST_COLUMNS = 16  # more are not the attributes of a point, but a transposed cloud or an image


def read_npy(path: Path) -> CloudFile:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the spelling of the header
            array = np.lib.format.open_memmap(path, mode="r")  # never unpickles, and allocates nothing
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError) as error:
        raise RecordingError(f"it is no whole .npy array of numbers: {cause_of(error)}") from error
    if array.dtype.names:
        check_point_count(array.size)
        return CloudFile(points_of_table(array))
    if array.ndim == 2 and array.shape[0] == 3 and array.shape[1] > _MOST_COLUMNS:
        array = array.T
    if array.ndim not in (2, 3) or not 3 <= array.shape[-1] <= _MOST_COLUMNS:
        raise RecordingError(f"the array has shape {array.shape}, not (n, 3), (height, width, 3) or (3, n)")
    check_point_count(array.size // array.shape[-1])
    return CloudFile(points_of_columns([array[..., axis].reshape(-1) for axis in range(3)]))


def read_kitti(path: Path) -> CloudFile:
    """Float32 x, y, z and reflectance in the sensor's frame. nuScenes, whose files end in .pcd.bin, adds the ring."""
    width = 5 if path.name.lower().endswith(".pcd.bin") else 4
    count, rest = divmod(size := path.stat().st_size, 4 * width)
    if rest:
        raise RecordingError(f"{size:,} bytes are no whole number of points of {width} float32 values each")
    check_point_count(count)
    values = np.fromfile(path, "<f4").reshape(count, width)
    return CloudFile(points_of_columns(list(values.T[:3])), (0.0, 0.0, 0.0))
