"""Whether a frame's time and the memory grow with the way that a sensor has come."""

import math
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.machine import peak_megabytes, timed, use_one_core
from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros import Config, Pipeline, RigidTransform, Slab
from ellipsoid_fitter_ros.arrays import Singles
from ellipsoid_fitter_ros.tools.raycast import Cylinder, cast, lidar_rays
from ellipsoid_fitter_ros.tools.simulation import block, camera_at, depth_points

TITLE = "A long way"
SHOWN = 1, 2, 5, 10  # tenths of the way
FLOOR = block((-1e4, -1e4, -1), (1e4, 1e4, 0))


class Trip(NamedTuple):
    name: str
    preset: str
    rate: int
    step: float  # metres a frame
    frames: int  # in a tenth of the way
    spacing: float  # of the things on either side
    reach: float  # of the sensor
    radius: float  # for `tracking.radius`


TRIPS = (
    Trip("Camera, 320 x 240", "tabletop", 30, 0.03, 80, 0.4, 2.5, 2.5),
    Trip("Lidar, 32 x 1024", "lidar", 10, 0.8, 50, 6.0, 30.0, 40.0),
)


def run(quick: bool) -> str:
    rows = []
    for trip in TRIPS:
        for radius in math.inf, trip.radius:
            # A fresh process for each, since a peak of memory stays.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                rows += pool.submit(_rows, trip._replace(frames=2) if quick else trip, radius).result()
    return paragraphs(
        "A simulated sensor goes straight on between boxes and posts, with an endless memory, on one core. Each row "
        "gives the mean time of a frame in the tenth of the way that ends there, and the world and the process's peak "
        "memory at that place. Without `tracking.radius` the world keeps all that it has passed.",
        table(["Sensor", "`tracking.radius`", "Way, m", "Frame, ms", "Objects", "Shapes", "Peak, MB"], rows),
    )


def _rows(trip: Trip, radius: float) -> list[list[object]]:
    use_one_core()
    pipeline = Pipeline(Config.load(trip.preset, {"tracking.memory": math.inf, "tracking.radius": radius}))
    rows: list[list[object]] = []
    times = []
    for count, (points, sensor2world) in enumerate(_shots(trip), 1):
        frame, seconds = timed(partial(pipeline.process, points, count * 10**9 // trip.rate, (0, 0, 0), sensor2world))
        times.append(1e3 * seconds)
        if count / trip.frames in SHOWN:
            shapes = len(frame.planes) + sum(len(each.bounds) for each in frame.objects)
            figures = float(np.mean(times[-trip.frames :])), len(frame.objects), shapes, peak_megabytes()
            rows.append([trip.name, "none" if radius == math.inf else radius, count * trip.step, *figures])
    return rows


def _shots(trip: Trip) -> Iterator[tuple[Singles, RigidTransform]]:
    rng, rays, frames = np.random.default_rng(0), lidar_rays(32, 1024, math.radians(40)), SHOWN[-1] * trip.frames
    places = np.arange(-trip.reach, frames * trip.step + trip.reach, trip.spacing)
    things = [_thing(x, side, trip.spacing, rng) for x in places for side in (-1, 1)]
    for x in trip.step * np.arange(frames):
        solids = [FLOOR, *(each for each in things if abs(each.center[0] - x) < trip.reach)]
        if trip.preset == "tabletop":
            sensor2world = camera_at((x, 0, 0.7), (x + 0.8, 0, 0))
            points = depth_points(solids, sensor2world, rng, 320)
        else:
            sensor2world = RigidTransform(translation=(x, 0, 1.8))
            ranges = cast(rays, [replace(each, center=each.center - sensor2world.translation) for each in solids])[0]
            ranges = np.where(np.isfinite(ranges), ranges, np.nan) + rng.normal(0, 0.01, len(rays))
            points = (rays * ranges[:, None]).astype("f4")
        points[np.linalg.norm(points, axis=1) > trip.reach] = np.nan
        yield points, sensor2world


def _thing(x: float, side: int, spacing: float, rng: np.random.Generator) -> Slab:
    half, turn = spacing * rng.uniform(0.08, 0.25, 3), Rotation.from_euler("z", rng.uniform(0, np.pi)).as_matrix()
    center = np.array([x, side * spacing * rng.uniform(0.7, 1.3), half[2]])
    return Slab(center, half, turn) if rng.random() < 0.7 else Cylinder(center, half[[0, 0, 2]] * (0.4, 0.4, 1), turn)
