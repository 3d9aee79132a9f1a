"""The choice of a reader."""

from collections.abc import Callable
from pathlib import Path

from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.files.binary import read_kitti, read_npy
from ellipsoid_fitter_ros.offline.files.cloud_file import CloudFile
from ellipsoid_fitter_ros.offline.files.meshes import read_obj, read_ply
from ellipsoid_fitter_ros.offline.files.pcd import read_pcd
from ellipsoid_fitter_ros.offline.files.text import read_text
from ellipsoid_fitter_ros.offline.inputs import BAG_SUFFIXES, CLOUD_SUFFIXES, TEXT_SUFFIXES

_READERS: dict[str, Callable[[Path], CloudFile]] = {
    ".pcd": read_pcd,
    ".ply": read_ply,
    ".obj": read_obj,
    ".npy": read_npy,
    ".bin": read_kitti,
    **dict.fromkeys(TEXT_SUFFIXES, read_text),
}


def read_cloud_file(path: Path) -> CloudFile:
    """Raises RecordingError, whatever the file holds."""
    try:
        if path.stat().st_size == 0 and path.is_file():
            raise RecordingError("the file is empty")
        if path.suffix.lower() not in _READERS:
            raise RecordingError(f"unknown kind of file; choose from {' '.join(BAG_SUFFIXES + CLOUD_SUFFIXES)}")
        return _READERS[path.suffix.lower()](path)
    except (OSError, ValueError) as error:
        raise RecordingError(cause_of(error)) from error
