"""A depth camera's frame from message to message, beside Open3D's segmentation alone."""

from collections import defaultdict
from functools import partial

import numpy as np

from benchmarks.libraries import load_open3d
from benchmarks.machine import timed
from benchmarks.markdown import number, paragraphs, table
from ellipsoid_fitter_ros import Config, Status
from ellipsoid_fitter_ros.messages.fits import serialised_array
from ellipsoid_fitter_ros.ros.conversions import cloud_message
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher
from ellipsoid_fitter_ros.tools.simulation import SimulatedView, tabletop_view

open3d = load_open3d()

TITLE = "A whole frame"

RATE = 30
LEAF = 0.005
PLANE_DISTANCE = 0.01
RANSAC_ITERATIONS = 1000
DBSCAN_LEAVES, DBSCAN_POINTS = 2, 5

Stages = dict[str, float]


def run(quick: bool) -> str:
    config, rng, count = Config.load("tabletop"), np.random.default_rng(0), 5 if quick else 60
    tracking = Dispatcher(config)
    open3d.utility.random.seed(0)
    runs: dict[str, list[tuple[Stages, int]]] = defaultdict(list)
    for index in range(count):
        view = tabletop_view(index / RATE, rng)
        stamp_ns = 10**9 + index * 10**9 // RATE
        runs["This package, in a stream"].append(_ours(tracking, view, stamp_ns))
        runs["This package, first frame"].append(_ours(Dispatcher(config), view, stamp_ns))
        runs["Open3D, one plane"].append(_open3d(view, planes=1))
        runs["Open3D, both planes"].append(_open3d(view, planes=2))
    totals = {name: [1e3 * sum(stages.values()) for stages, _ in each] for name, each in runs.items()}
    peer = min(np.median(times) for name, times in totals.items() if name.startswith("Open3D"))
    return paragraphs(
        f"Medians over {count} frames of 640 x 480 points: five objects on a table before a wall. This package goes "
        "from a `PointCloud2` to an `EllipsoidFitArray` with the `tabletop` preset on one thread, with fits and bounds "
        "that hold every point. "
        f"Open3D {open3d.__version__} may use every core and starts from its own cloud of the finite points. "
        f"It does only a {1e3 * LEAF:g} mm voxel grid, `segment_plane` ({1e3 * PLANE_DISTANCE:g} mm, up to "
        f"{RANSAC_ITERATIONS} iterations) and `cluster_dbscan` ({DBSCAN_LEAVES} voxels, {DBSCAN_POINTS} points). "
        "The two take turns.",
        table(
            ["Run", "Time, ms", "Slowest, ms", "Share of the faster Open3D", "Objects", "Stages, ms"],
            (
                [name, np.median(times), max(times), np.median(times) / peer, *_objects_and_stages(runs[name])]
                for name, times in totals.items()
            ),
        ),
    )


def _objects_and_stages(frames: list[tuple[Stages, int]]) -> tuple[float, str]:
    medians = {name: 1e3 * np.median([stages.get(name, 0.0) for stages, _ in frames]) for name in frames[-1][0]}
    return np.median([count for _, count in frames]), ", ".join(f"{name} {number(ms)}" for name, ms in medians.items())


def _ours(dispatcher: Dispatcher, view: SimulatedView, stamp_ns: int) -> tuple[Stages, int]:
    cloud = cloud_message(view.points, "camera", stamp_ns, view.height)
    result, processing = timed(lambda: dispatcher.process("points", cloud))
    _, converting = timed(lambda: serialised_array(result))
    if result.frame.status is not Status.OK:
        raise RuntimeError(f"the frame is {result.frame.status.name}: {result.frame.detail}")
    stages = result.frame.stage_seconds
    return {**stages, "message": converting, "other": processing - sum(stages.values())}, len(result.frame.objects)


def _open3d(view: SimulatedView, planes: int) -> tuple[Stages, int]:
    finite = view.points[np.isfinite(view.points).all(axis=1)].astype(np.float64)
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(finite))
    voxels, voxelising = timed(lambda: cloud.voxel_down_sample(LEAF))
    rest, removing = timed(partial(_without_planes, voxels, planes))
    labels, clustering = timed(lambda: rest.cluster_dbscan(DBSCAN_LEAVES * LEAF, DBSCAN_POINTS))
    return {"voxels": voxelising, "planes": removing, "DBSCAN": clustering}, max(labels, default=-1) + 1


def _without_planes(cloud: open3d.geometry.PointCloud, count: int) -> open3d.geometry.PointCloud:
    for _ in range(count):
        cloud = cloud.select_by_index(cloud.segment_plane(PLANE_DISTANCE, 3, RANSAC_ITERATIONS)[1], invert=True)
    return cloud
