"""A dozen fruit that ride past a camera."""

from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.machine import timed, use_one_core
from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros import Config, Ellipsoid, Pipeline
from ellipsoid_fitter_ros.tools.simulation import block, camera_at, depth_points

TITLE = "Fruit on a belt"
RATE = 30
SPEEDS = 0.0, 0.1, 0.4  # m/s
LANES, SPACING = (-0.07, 0.07), 0.16  # metres; about six of each lane are in view
HALF_VIEW = 0.48  # metres along the belt
WARM_UP = 10  # frames
BELT = block((-3, -3, -0.1), (3, 3, 0))
CAMERA2WORLD = camera_at((0, -0.25, 0.76), (0, 0, 0))


def run(quick: bool) -> str:
    use_one_core()
    frames = WARM_UP + (3 if quick else 120)
    header = ["Belt, m/s", "Fruit in view", "Found as ellipsoids", "Velocity error, mm/s"]
    return paragraphs(
        f"A simulated 640 x 480 camera, 0.8 m from a belt, at {RATE} Hz with the `tabletop` preset, on one core. Fruit "
        "of 6 to 9 cm come into view and leave it in two lanes. Counts and the error are medians over "
        f"{frames - WARM_UP} frames, after the first {WARM_UP}.",
        table([*header, "Mean, ms", "95th percentile, ms"], [_row(speed, frames) for speed in SPEEDS]),
    )


def _row(speed: float, frames: int) -> list[object]:
    pipeline, rng = Pipeline(Config.load("tabletop")), np.random.default_rng(0)
    places = np.arange(HALF_VIEW - SPACING / 2, -HALF_VIEW - SPACING - speed * frames / RATE, -SPACING)
    at_start, velocity = [_fruit(x, y, rng) for x in places for y in LANES], np.array([speed, 0, 0])
    counts, errors, milliseconds = [], [], []
    for number in range(frames):
        fruit = [Ellipsoid(each.center + velocity * number / RATE, each.semi_axes, each.rotation) for each in at_start]
        points, stamp_ns = depth_points([BELT, *fruit], CAMERA2WORLD, rng), (number + 1) * 10**9 // RATE
        frame, seconds = timed(partial(pipeline.process, points, stamp_ns, (0, 0, 0), CAMERA2WORLD))
        if number >= WARM_UP:
            found = [each for each in frame.objects if each.point_count and each.fit.is_ellipsoid]
            counts.append((sum(abs(each.center[0]) < HALF_VIEW for each in fruit), len(found)))
            errors += [np.linalg.norm(each.velocity - velocity) for each in found if each.velocity is not None]
            milliseconds.append(1e3 * seconds)
    times = np.mean(milliseconds), np.percentile(milliseconds, 95)
    return [speed, *np.median(counts, axis=0).tolist(), 1e3 * float(np.median(errors)), *map(float, times)]


def _fruit(x: float, y: float, rng: np.random.Generator) -> Ellipsoid:
    semi_axes = rng.uniform(0.03, 0.036) * np.array([1.25, 1.05, 1.0])
    return Ellipsoid((x, y, semi_axes[2]), semi_axes, Rotation.from_euler("z", rng.uniform(0, np.pi)).as_matrix())
