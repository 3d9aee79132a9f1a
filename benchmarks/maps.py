"""What users run on a moving sensor instead. Each maker returns the work on one shot, with its input prepared."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import octomap

from benchmarks.libraries import load_open3d
from benchmarks.segmentation import DBSCAN_POINTS, open3d_cloud, patchwork
from benchmarks.sequences import KINECT, Sequence, Shot

Peer = Callable[[Shot], Callable[[], object]]

VOXEL = {"tabletop": 0.02, "lidar": 0.1}
REACH = {"tabletop": 5.0, "lidar": 30.0}
DBSCAN_LEAF, DBSCAN_RADIUS = 0.2, 0.5
_TRUNCATION = 4.0  # voxels


def voxel_map(sequence: Sequence) -> Peer:
    """Open3D's sparse grid of signed distances, which takes the depth image."""
    open3d = load_open3d()
    tensor, single = open3d.core.Tensor, open3d.core.float32
    grid = open3d.t.geometry.VoxelBlockGrid(("tsdf", "weight"), (single, single), (1, 1), VOXEL["tabletop"], 8, 20_000)

    def integrate(*view: Any) -> None:
        grid.integrate(grid.compute_unique_block_coordinates(*view), *view)

    def prepare(shot: Shot) -> Callable[[], object]:
        depth = open3d.t.geometry.Image(tensor(np.nan_to_num(shot.points[:, 2]).reshape(480, 640)))
        world2sensor = shot.sensor2world.inverse()
        extrinsic = tensor(np.vstack([np.c_[world2sensor.rotation, world2sensor.translation], (0, 0, 0, 1)]))
        return partial(integrate, depth, tensor(KINECT), extrinsic, 1.0, REACH[sequence.preset], _TRUNCATION)

    return prepare


def ground_and_clusters(sequence: Sequence) -> Peer:
    ground = patchwork(sequence.height or 0.0)

    def segment(shot: Shot) -> object:
        ground.estimateGround(shot.points)
        rest = open3d_cloud(ground.getNonground().astype(float))
        return rest.voxel_down_sample(DBSCAN_LEAF).cluster_dbscan(DBSCAN_RADIUS, DBSCAN_POINTS)

    return lambda shot: partial(segment, shot)


def octree(sequence: Sequence) -> Peer:
    """With one ray for each voxel that is hit, which is its quick way."""
    tree, reach = octomap.OcTree(VOXEL[sequence.preset]), REACH[sequence.preset]

    def prepare(shot: Shot) -> Callable[[], object]:
        points, origin = shot.sensor2world.apply(shot.returns.astype(float)), np.array(shot.sensor2world.translation)
        return partial(tree.insertPointCloud, points, origin, maxrange=reach, discretize=True)

    return prepare
