"""Files that hold one point cloud."""

from ellipsoid_fitter_ros.offline.files.cloud_file import CloudFile
from ellipsoid_fitter_ros.offline.files.formats import read_cloud_file

__all__ = ["CloudFile", "read_cloud_file"]
