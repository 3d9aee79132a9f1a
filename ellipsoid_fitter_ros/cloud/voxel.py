"""The voxel grid."""

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.cloud.view import Cloud


def downsample(cloud: Cloud, leaf_size: float) -> Cloud:
    """One centroid per occupied voxel. A leaf size of 0 keeps every point."""
    if leaf_size == 0:
        return cloud
    centroids, voxel_of = _kernels.voxelize(cloud.points, leaf_size)
    if cloud.viewpoint is None or cloud.viewpoint.ndim == 1:
        return Cloud(centroids, cloud.viewpoint)
    member = np.empty(len(centroids), np.intp)
    member[voxel_of] = np.arange(len(cloud))  # the mean of two viewpoints would be a place where no sensor is
    return Cloud(centroids, cloud.viewpoint[member])
