"""The usual way from a scan to obstacles: take the ground away, cluster the rest, and wrap each cluster in a hull."""

from typing import Any, NamedTuple

import numpy as np
import pypatchworkpp

from benchmarks.libraries import load_open3d
from benchmarks.occupancy import Hulls
from benchmarks.scans import Scan
from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Mask, Points

open3d = load_open3d()

PLANE_DISTANCE = 0.01
RANSAC_ITERATIONS = 1000
PATCHWORK_MIN_RANGE = 1.0  # its default of 2.7 m is for the roof of a car
DBSCAN_POINTS = 3


class Clustering(NamedTuple):
    leaf: float  # of the voxels that RANSAC and DBSCAN see
    radii: tuple[float, float]  # a small one, which follows shapes more closely, and a usual one


CLUSTERING = {"tabletop": Clustering(0.005, (0.01, 0.02)), "lidar": Clustering(0.05, (0.2, 0.5))}


class Segmenter:
    """Keeps Patchwork++ from call to call, since it adapts its thresholds to the scans that it has seen."""

    def __init__(self, scan: Scan, radius: float) -> None:
        self._points, self._leaf, self._radius = scan.points, CLUSTERING[scan.preset].leaf, radius
        self._patchwork = None if scan.height is None else patchwork(scan.height)

    def hulls(self) -> Hulls:
        is_ground = self._on_plane() if self._patchwork is None else self._on_ground()
        rest = self._points[~is_ground]
        voxels, voxel_of = _kernels.voxelize(rest, self._leaf)
        labels = np.asarray(open3d_cloud(voxels).cluster_dbscan(self._radius, DBSCAN_POINTS))[voxel_of]
        order = np.argsort(labels, kind="stable")
        _noise, *clusters = np.split(rest[order], np.searchsorted(labels[order], np.arange(labels.max() + 1)))
        return Hulls(clusters, self._points[is_ground])

    def _on_plane(self) -> Mask:
        open3d.utility.random.seed(0)
        voxels, _ = _kernels.voxelize(self._points, self._leaf)
        plane, _ = open3d_cloud(voxels).segment_plane(PLANE_DISTANCE, 3, RANSAC_ITERATIONS)
        return abs(self._points @ plane[:3] + plane[3]) <= PLANE_DISTANCE

    def _on_ground(self) -> Mask:
        self._patchwork.estimateGround(self._points)
        is_ground = np.zeros(len(self._points), bool)
        is_ground[self._patchwork.getGroundIndices()] = True
        return is_ground


def patchwork(height: float) -> Any:
    parameters = pypatchworkpp.Parameters()
    parameters.sensor_height, parameters.min_range = height, PATCHWORK_MIN_RANGE
    parameters.enable_RNR = False  # it needs intensities
    return pypatchworkpp.patchworkpp(parameters)


def open3d_cloud(points: Points) -> Any:
    return open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points))
