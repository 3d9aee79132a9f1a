"""Whole frames of real scans, beside what users run instead."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import drives
from benchmarks.libraries import load_open3d
from benchmarks.machine import timed
from benchmarks.markdown import paragraphs, table
from benchmarks.scans import absence_note, real_scans
from benchmarks.watching import Arguments, watching_kernels
from ellipsoid_fitter_ros import Config, Frame, Pipeline, Status
from ellipsoid_fitter_ros.arrays import Matrix, Points

open3d = load_open3d()

TITLE = "A whole frame"
RATES = {"tabletop": 30, "lidar": 10}
WARM_UP = 2  # frames
STAGES = {
    "Input": ("decode", "sight", "crop"),
    "Surfaces": ("planes",),
    "Objects": ("clusters",),
    "Fits": ("fit", "voxels"),
    "Map and motion": ("track",),
    "Cover": ("bounds",),
    "Output": ("objects",),
}


class Stream(NamedTuple):
    name: str
    preset: str
    clouds: list[Points]
    poses: list[Matrix] | list[None]

    def calls(self) -> Iterator[tuple[Points, Callable[[], Frame]]]:
        """Each cloud, and the call that has one pipeline process it."""
        pipeline = Pipeline(Config.load(self.preset))
        for index, (cloud, pose) in enumerate(zip(self.clouds, self.poses, strict=True)):
            points, stamp_ns = cloud.astype(np.float32), index * 10**9 // RATES[self.preset]
            yield points, partial(pipeline.process, points, stamp_ns, (0, 0, 0), target2fixed=pose)


def run(quick: bool) -> str:
    results = [(*_race(stream), _profile(stream)) for stream in _streams(4 if quick else 22)]
    return paragraphs(
        "Medians, from an array of points to a frame with fits, ids, velocities and bounds, on one thread and with "
        "the preset as shipped. A single scan is played as a still scene, with 0.05% of range noise and 1% of the "
        "returns lost in each frame. The drives move, and have poses from KISS-ICP.",
        f"The peers only segment, take turns with this package, and may use every core. For cameras it is Open3D "
        f"{open3d.__version__}: 5 mm voxels, `segment_plane` (1 cm, 200 iterations) and `cluster_dbscan` (15 mm, 10 "
        "points). For lidars it is Patchwork++, then 0.2 m voxels and `cluster_dbscan` (0.5 m, 3 points).",
        absence_note(),
        drives.absence_note(),
        table(
            [
                "Input",
                "Returns",
                "Peer, ms",
                "Stream, ms",
                "Times the peer's speed",
                "First frame, ms",
                "Times the peer's speed",
            ],
            (times for times, _, _ in results),
        ),
        table(["Share of a stream's time, %", *STAGES, "Shapes"], (shares for _, shares, _ in results)),
        "The same streams once more, with each call of a kernel or of a stage of the core timed; means of a frame. "
        "The rest is Python and NumPy.",
        table(
            ["Profile", "C++, ms", "Its calls", "The rest, ms", "The costliest calls, ms"],
            (profile for _, _, profile in results),
        ),
    )


def _streams(count: int) -> Iterator[Stream]:
    rng = np.random.default_rng(0)
    for scan in real_scans():
        kept = (scan.points[rng.random(len(scan.points)) > 0.01] for _ in range(count))
        clouds = [points * rng.normal(1, 0.0005, (len(points), 1)) for points in kept]
        yield Stream(scan.name, scan.preset, clouds, [None] * count)
    for drive in drives.real_drives():
        yield Stream(f"{drive.name}, driving", "lidar", drive.clouds[:count], drive.poses[:count])


def _race(stream: Stream) -> tuple[list[object], list[object]]:
    config, peer = Config.load(stream.preset), _camera_peer if stream.preset == "tabletop" else _lidar_peer()
    times, stages = [], []
    for points, process in stream.calls():
        frame, ours = timed(process)
        if frame.status is not Status.OK:
            raise RuntimeError(f"{stream.name} is {frame.status.name}: {frame.detail}")
        times.append(
            (timed(partial(peer, points))[1], ours, timed(partial(Pipeline(config).process, points, 0, (0, 0, 0)))[1])
        )
        stages.append([sum(frame.stage_seconds.get(name, 0.0) for name in names) for names in STAGES.values()])
    theirs, ours, first = (1e3 * np.median(times[WARM_UP:], axis=0)).tolist()
    sums, shapes = (
        np.sum(stages[WARM_UP:], axis=0),
        len(frame.planes) + sum(len(found.bounds) for found in frame.objects),
    )
    shares = [round(100 * share) for share in (sums / sums.sum()).tolist()]
    return [stream.name, len(points), theirs, ours, theirs / ours, first, theirs / first], [
        stream.name,
        *shares,
        shapes,
    ]


def _profile(stream: Stream) -> list[object]:
    calls: list[tuple[str, float]] = []

    def note(name: str, _: Arguments, seconds: float) -> None:
        calls.append((name, seconds))

    frames = [process for _, process in stream.calls()]
    for process in frames[:WARM_UP]:
        process()
    with watching_kernels(note, with_core=True):
        times = [timed(process)[1] for process in frames[WARM_UP:]]
    spent: defaultdict[str, float] = defaultdict(float)
    for name, seconds in calls:
        spent[name] += 1e3 * seconds / len(times)
    kernels, costliest = sum(spent.values()), sorted(spent, key=spent.__getitem__, reverse=True)[:4]
    names = ", ".join(f"`{name}` {spent[name]:.1f}" for name in costliest)
    return [stream.name, kernels, len(calls) // len(times), 1e3 * float(np.mean(times)) - kernels, names]


def _cloud(points: Points) -> open3d.geometry.PointCloud:
    return open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points.astype(float)))


def _camera_peer(points: Points) -> object:
    voxels = _cloud(points).voxel_down_sample(0.005)
    return voxels.select_by_index(voxels.segment_plane(0.01, 3, 200)[1], invert=True).cluster_dbscan(0.015, 10)


def _lidar_peer() -> Callable[[Points], object]:
    import pypatchworkpp

    parameters = pypatchworkpp.Parameters()
    parameters.enable_RNR = False  # it needs intensities
    ground = pypatchworkpp.patchworkpp(parameters)

    def segment(points: Points) -> object:
        ground.estimateGround(points)
        return _cloud(ground.getNonground()).voxel_down_sample(0.2).cluster_dbscan(0.5, 3)

    return segment
