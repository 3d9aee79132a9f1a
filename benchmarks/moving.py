"""Real sensors that move, with a world that lasts, beside other maps."""

import math
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version

import numpy as np

from benchmarks.machine import timed, use_one_core
from benchmarks.markdown import paragraphs, table
from benchmarks.sequences import Sequence, absence_note, real_sequences
from ellipsoid_fitter_ros import Config, Frame, Pipeline, Status

TITLE = "Moving sensors"
WARM_UP = 3  # frames that are left out of the means
OCTOMAP_FRAMES = 8  # it takes too long for all


def run(quick: bool) -> str:
    use_one_core()  # before the peers start their threads
    worlds, races = [], []
    for sequence in real_sequences(most=WARM_UP + 2 if quick else None):
        ours, peers, frame, remade = _race(sequence)
        later = ours[WARM_UP:]
        times = ours[0], float(later.mean()), float(np.percentile(later, 95))
        worlds.append([sequence.name, len(ours), *times, len(frame.objects), len(_shape_keys(frame)), f"{remade:.1%}"])
        for name, theirs in peers.items():
            mean, our_mean = theirs[WARM_UP:].mean(), ours[WARM_UP : len(theirs)].mean()
            races.append([sequence.name, name, len(theirs), float(mean), float(mean / our_mean)])
    if not worlds:
        return absence_note()
    header = ["Sequence", "Frames", "First, ms", "Mean, ms", "95th percentile, ms", "Objects", "Shapes", "Made anew"]
    return paragraphs(
        "`Pipeline.process` on one core, with the preset `tabletop` for the camera and `lidar` for the others, an "
        "endless memory, and the output in the frame that stands still. Objects and shapes are those of the last "
        "frame. The last column is the mean share of a frame's shapes that the frame before did not have bit for bit. "
        f"Means leave out the first {WARM_UP} frames.",
        absence_note(),
        table(header, worlds),
        _about_the_peers(),
        table(["Sequence", "Peer", "Frames", "Its mean, ms", "This package is so many times as fast"], races),
    )


def _race(sequence: Sequence) -> tuple[np.ndarray, dict[str, np.ndarray], Frame, float]:
    """Our milliseconds and each peer's, the last frame, and the share of shapes made anew."""
    from benchmarks import maps

    if sequence.preset == "tabletop":
        peers = {"Open3D's voxel map": maps.voxel_map(sequence)}
    else:
        peers = {"Patchwork++ and DBSCAN": maps.ground_and_clusters(sequence)}
    peers["OctoMap"] = maps.octree(sequence)
    pipeline = Pipeline(Config.load(sequence.preset, {"tracking.memory": math.inf}))
    ours, theirs, remade, last_keys = [], {name: list[float]() for name in peers}, [], set[bytes]()
    for number, shot in enumerate(sequence.shots):
        frame, seconds = timed(partial(pipeline.process, shot.points, shot.stamp_ns, (0, 0, 0), shot.sensor2world))
        if frame.status is not Status.OK:
            raise RuntimeError(f"{sequence.name}, frame {number}: {frame.status.name} {frame.detail}")
        ours.append(1e3 * seconds)
        for name, prepare in peers.items():
            if name != "OctoMap" or number < OCTOMAP_FRAMES:
                theirs[name].append(1e3 * timed(prepare(shot))[1])
        keys = _shape_keys(frame)
        remade.append(len(keys - last_keys) / len(keys))
        last_keys = keys
    return (
        np.array(ours),
        {name: np.array(own) for name, own in theirs.items()},
        frame,
        float(np.mean(remade[WARM_UP:])),
    )


def _shape_keys(frame: Frame) -> set[bytes]:
    def parts() -> Iterator[tuple[np.ndarray, ...]]:
        yield from ((slab.center, slab.half_extents, slab.rotation) for slab in frame.planes)
        yield from ((bound.center, bound.semi_axes, bound.rotation) for each in frame.objects for bound in each.bounds)

    return {b"".join(array.tobytes() for array in arrays) for arrays in parts()}


def _about_the_peers() -> str:
    from benchmarks.maps import DBSCAN_LEAF, DBSCAN_RADIUS, REACH, VOXEL

    return (
        "The peers take each frame in turn with this package, on the same core, and do less: none gives objects that "
        f"last, or shapes. Open3D's `VoxelBlockGrid` has voxels of {VOXEL['tabletop']:g} m and keeps no free space. "
        f"Patchwork++ removes the ground, and Open3D's DBSCAN clusters the rest in voxels of {DBSCAN_LEAF:g} m with a "
        f"radius of {DBSCAN_RADIUS:g} m; they keep no map. OctoMap (`octomap-python` {version('octomap-python')}) has "
        f"voxels of {VOXEL['tabletop']:g} m up to {REACH['tabletop']:g} m for the camera, and of {VOXEL['lidar']:g} m "
        f"up to {REACH['lidar']:g} m for a lidar, and casts one ray for each voxel that is hit. Each ratio is over the "
        "frames that the peer took."
    )
