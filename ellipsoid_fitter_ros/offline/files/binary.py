"""NumPy arrays and KITTI scans."""

import io
import math
import tokenize
import warnings
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.lib import format as npy

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.files.cloud_file import CloudFile, points_of_columns, points_of_table
from ellipsoid_fitter_ros.offline.limits import MAX_HEADER_BYTES

_MOST_COLUMNS = 16  # more are not the attributes of a point, but a transposed cloud or an image


def read_npy(path: Path) -> CloudFile:
    shape, order, dtype, offset = _npy_header(path)
    transposed = len(shape) == 2 and shape[0] == 3 and shape[1] > _MOST_COLUMNS
    columns = 1 if dtype.names else 3 if transposed else shape[-1] if len(shape) in (2, 3) else 0
    if not dtype.names and not 3 <= columns <= _MOST_COLUMNS:
        raise RecordingError(f"the array has shape {shape}, not (n, 3), (height, width, 3) or (3, n)")
    check_point_count(math.prod(shape) // columns)
    if path.stat().st_size < offset + math.prod(shape) * dtype.itemsize:
        raise RecordingError(f"it is cut off: too short for an array of shape {shape}")
    array = np.fromfile(path, dtype, math.prod(shape), offset=offset).reshape(shape, order=order)
    if dtype.names:
        return CloudFile(points_of_table(array))
    return CloudFile(points_of_columns([(array.T if transposed else array)[..., k].reshape(-1) for k in range(3)]))


def _npy_header(path: Path) -> tuple[tuple[int, ...], Literal["C", "F"], np.dtype, int]:
    """Read apart from the data, which np.load would allocate unchecked."""
    with path.open("rb") as file:
        start = io.BytesIO(file.read(MAX_HEADER_BYTES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the spelling of the header
            read = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
            shape, by_column, dtype = read(start)
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError) as error:
        raise RecordingError(f"it has no valid .npy header: {cause_of(error)}") from error
    if dtype.hasobject or not all(0 <= length < 2**62 for length in shape):
        raise RecordingError("it is no array of numbers")
    return shape, "F" if by_column else "C", dtype, start.tell()


def read_kitti(path: Path) -> CloudFile:
    """Float32 x, y, z and reflectance in the sensor's frame. nuScenes, whose files end in .pcd.bin, adds the ring."""
    width = 5 if path.name.lower().endswith(".pcd.bin") else 4
    count, rest = divmod(size := path.stat().st_size, 4 * width)
    if rest:
        raise RecordingError(f"{size:,} bytes are no whole number of points of {width} float32 values each")
    check_point_count(count)
    values = np.fromfile(path, "<f4").reshape(count, width)
    return CloudFile(points_of_columns(list(values.T[:3])), (0.0, 0.0, 0.0))
