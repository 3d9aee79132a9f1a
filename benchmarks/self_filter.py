"""Whether the self filter drops the arm and nothing else, what it costs, and what a planner then hears."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros import Config, Frame, Pipeline, RigidTransform, View, clearance
from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.cloud.intake import Intake
from ellipsoid_fitter_ros.robot import Robot
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer
from ellipsoid_fitter_ros.tools.raycast import camera_rays, cast

if TYPE_CHECKING:
    from benchmarks.panda import Panda, Pose

TITLE = "Self filter"

CAMERA = RigidTransform(Rotation.from_euler("ZX", (100, -122), degrees=True).as_matrix(), (1.55, 0.25, 1.15))
NOISE = 0.0015  # metres at 1 m; it grows with the square of the range
SEEN = 25  # returns, from which a thing counts as seen
PLAIN = Config.load("tabletop")
FILTERED = PLAIN.updated({"robot.enabled": True})
PADDING = FILTERED.robot.padding


def run(quick: bool) -> str:
    from benchmarks import panda

    if not (file := panda.description()):
        return f"Not measured: the Panda's model is absent (`pip install {panda.PACKAGE}`)."
    arm, robot, count = panda.Panda(file), Robot.load(file), 20 if quick else 1000
    tally: Counter[Any] = Counter()
    rngs = (np.random.default_rng(seed) for seed in range(count))
    farthest, added, without = np.array([_trial(arm, robot, panda.clutter(rng), rng, tally) for rng in rngs]).T
    filtering = [
        ["The arm's returns that are dropped", f"{tally['own dropped'] / tally['own']:.3%} of {tally['own']:,}"],
        ["The farthest other return that is dropped, from the collision shapes", f"{1e3 * farthest.max():.1f} mm"],
        [
            "Time added to a frame, median and 99th percentile",
            "{:.2f} and {:.2f} ms".format(*1e3 * np.percentile(added, (50, 99))),
        ],
        ["Decoding, sight and crop without the filter, median", f"{1e3 * np.median(without):.2f} ms"],
    ]
    planning = [
        [
            name,
            *(tally[name, key] for key in ("in view", "missed in view", "touching", "missed", "free")),
            f"{tally[name, 'refused'] / max(tally[name, 'free'], 1):.1%}",
        ]
        for name in ("Another pose", "The arm's own pose")
    ]
    return paragraphs(
        f"The Panda of `{panda.PACKAGE}` takes {count:,} random poses, each among fifteen new boxes, cans and fruit on "
        f"a table. A simulated 640 x 480 camera sees its visual meshes, with noise of {1e3 * NOISE:g} mm times the "
        f"square of the range. The filter has the collision shapes and a padding of {1e3 * PADDING:g} mm. The added "
        "time includes the links' transforms. Times are the processor's, the best of three. "
        "Open3D measures the distances.",
        table(["Measure", "Result"], filtering),
        "Each frame of the `tabletop` preset is then asked for the `clearance` of one capsule around each moving link, "
        "grown by the padding. A pose touches *in view* if its collision shapes hold a place on which a ray ended, "
        f"before noise and filter. It touches *anywhere* if coal finds them in contact with a thing that has {SEEN} "
        "returns or more, also on a side that is hidden. It is free if they touch nothing at all.",
        table(
            ["Query", "Touching in view", "Called free", "Touching anywhere", "Called free", "Free", "Refused"],
            planning,
        ),
    )


def _trial(arm: "Panda", robot: Robot, solids: list[Any], rng: np.random.Generator, tally: Counter[Any]) -> list[float]:
    pose, eye, rays = arm.random_pose(rng), CAMERA.translation, camera_rays(640, 480, 1.1)
    turned = rays @ CAMERA.rotation.T
    ranges, labels = cast(turned, [replace(solid, center=solid.center - eye) for solid in solids])
    to_arm = arm.cast(eye, turned, pose)
    is_own, ranges = to_arm < ranges, np.minimum(to_arm, ranges)
    # A wall behind fills the image, so that the filter has as many returns as it can have.
    ranges = np.where(np.isinf(ranges), 3.2 / rays[:, 2], ranges)
    cloud = (rays * (ranges + NOISE * ranges**2 * rng.normal(size=len(rays)))[:, None]).astype(np.float32)
    transforms = TransformBuffer()
    transforms.add("world", "camera", 0, CAMERA, static=True)
    for link, link2world in pose.items():
        transforms.add("world", link, 1, link2world)
        transforms.add("world", link, 3, link2world)

    plain = View(cloud, (0, 0, 0), CAMERA)
    placed, placing = _timed(lambda: robot.placed(transforms.lookup_all("camera", robot.links, 2)))
    view, points = replace(plain, robot=placed), cloud.astype(float)
    dropped = placed.owns(points, PADDING)
    _, without = _timed(lambda: Intake().region([plain], 0, PLAIN, Stopwatch()))
    _, filtered = _timed(lambda: Intake().region([view], 0, FILTERED, Stopwatch()))
    distances = arm.distances(CAMERA.apply(points[dropped & ~is_own]), pose, 3 * PADDING)
    tally.update({"own": int(is_own.sum()), "own dropped": int(dropped[is_own].sum())})

    frame = Pipeline(FILTERED.updated({"crop.max_range": 2.6})).process_views([view])
    seen = np.bincount(labels[~is_own & (labels >= 0)], minlength=len(solids)) >= SEEN
    in_view = (eye + turned * ranges[:, None])[~is_own & (labels >= 0)]
    for name, asked in ("Another pose", arm.random_pose(rng)), ("The arm's own pose", pose):
        tally.update((name, key) for key in _outcome(arm, asked, frame, solids, seen, in_view))
    return [distances.max(initial=0), placing + filtered - without, without]


def _timed(work: Callable[[], Any], repeats: int = 3) -> tuple[Any, float]:
    """Its result, and the least processor time that it took."""
    seconds = []
    for _ in range(repeats):
        started, result = time.thread_time(), work()
        seconds.append(time.thread_time() - started)
    return result, min(seconds)


def _outcome(arm: "Panda", pose: "Pose", frame: Frame, solids: list[Any], seen: Any, in_view: Points) -> list[str]:
    from benchmarks.panda import BASE

    moving = {link: place for link, place in pose.items() if link != BASE}
    starts, ends, radii = arm.capsules(moving)
    called_free = clearance(frame, starts, ends, radii + PADDING).distances.min() > 0
    touched = np.array([arm.touches(moving, solid) for solid in solids])
    if not touched.any():
        return ["free"] if called_free else ["free", "refused"]
    kinds = {
        ("touching", "missed"): (touched & seen).any(),
        ("in view", "missed in view"): arm.distances(in_view, moving, 0).min() < 0,
    }
    return [key for keys, holds in kinds.items() if holds for key in keys[: 1 + called_free]]
