"""Files that hold one point cloud."""

from ellipsoid_fitter_ros.offline.files.columns import CloudFile, Request
from ellipsoid_fitter_ros.offline.files.formats import read_cloud_file

__all__ = ["CloudFile", "Request", "read_cloud_file"]
