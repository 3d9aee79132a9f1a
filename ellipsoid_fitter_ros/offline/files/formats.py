"""The choice of a reader."""

import warnings
from pathlib import Path

from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.files.arrays import read_npy, read_npz, read_raw
from ellipsoid_fitter_ros.offline.files.columns import CloudFile, Request
from ellipsoid_fitter_ros.offline.files.pcd import read_pcd
from ellipsoid_fitter_ros.offline.files.ply import read_ply
from ellipsoid_fitter_ros.offline.files.text import read_obj, read_text
from ellipsoid_fitter_ros.offline.inputs import BAG_SUFFIXES, CLOUD_SUFFIXES, CONVERSIONS, TEXT_SUFFIXES

_READERS = {".pcd": read_pcd, ".ply": read_ply, ".obj": read_obj, ".npy": read_npy, ".npz": read_npz, ".bin": read_raw}
_READERS |= dict.fromkeys(TEXT_SUFFIXES, read_text)


def read_cloud_file(path: Path, request: Request | None = None) -> CloudFile:
    """Raises RecordingError, whatever the file holds."""
    suffix = path.suffix.lower()
    try:
        if path.stat().st_size == 0 and path.is_file():
            raise RecordingError("the file is empty")
        if suffix in CONVERSIONS:
            raise RecordingError(f"{suffix[1:].upper()} is not read; convert it with {CONVERSIONS[suffix]}")
        if suffix not in CLOUD_SUFFIXES:
            raise RecordingError(f"unknown kind of file; choose from {' '.join(BAG_SUFFIXES + CLOUD_SUFFIXES)}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy's, about empty bodies, odd headers and numbers that overflow
            if suffix in _READERS:
                return _READERS[suffix](path, request or Request())
            from ellipsoid_fitter_ros.offline.files.las import read_las  # needs the extra "offline"

            return read_las(path, request or Request())
    except RecordingError:
        raise
    except (OSError, ValueError) as error:
        raise RecordingError(cause_of(error)) from error
