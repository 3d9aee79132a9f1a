"""Random rooms, sensors, ways and faults. A seed gives one story, and the same one without some of its faults."""

import math
from dataclasses import dataclass, replace

import numpy as np
from rig import DRIVERS
from scipy.spatial.transform import Rotation
from worlds import FLOOR, Sensor, camera, lidar, post, walls

from ellipsoid_fitter_ros import Ellipsoid, Slab
from ellipsoid_fitter_ros.tools.raycast import Cylinder

FRAMES, PERIOD = 30, 0.1
LONGEST = {  # each kind of fault, and the most frames for which it lasts
    "cover": 12,
    "fog": 20,
    "spray": 2,
    "black": 15,
    "lost": 6,
    "stall": 1,
    "early": 1,
    "no viewpoint": 2,
    "wrong viewpoint": 1,
    "cap": 15,
    "setting": 15,
}


@dataclass(frozen=True)
class Thing:
    kind: str
    solid: object
    leaves: int = FRAMES  # the first frame in which it is no longer in its place
    step: np.ndarray = None  # by which it then moves in each frame; None if it is taken away

    def at(self, frame):
        if frame < self.leaves:
            return self.solid
        shift = (0, 0, -1000) if self.step is None else self.step * (frame - self.leaves + 1)
        return replace(self.solid, center=self.solid.center + shift)


@dataclass(frozen=True)
class Fault:
    kind: str
    frames: range
    strength: float  # from 0 to 1
    seed: int
    settings: dict

    def __str__(self):
        return f"{self.kind} {self.settings or round(self.strength, 2)} in {self.frames[0]} to {self.frames[-1]}"


@dataclass(frozen=True)
class Story:
    seed: int
    name: str  # of the sensor
    image: tuple[int, int]  # the shape of its rays
    size: float  # of the scene, in metres
    driver: str
    settings: dict
    things: list[Thing]
    way: list[Sensor]
    faults: list[Fault]

    def faults_in(self, frame):
        return [fault for fault in self.faults if frame in fault.frames]


def story_of(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        rings, columns = int(rng.choice([16, 24, 32, 64])), int(rng.choice([360, 512, 720]))
        name, image, size, sensor = f"lidar {rings} x {columns}", (columns, rings), 6.0, lidar(rings, columns)
        way = _drive(sensor, rng)
    else:
        width = int(rng.choice([120, 160, 200]))
        name, image, size, sensor = f"camera {width}", (width * 3 // 4, width), 0.5, camera(width)
        way = _flight(replace(sensor, noise=rng.choice([0.001, 0.002]), reach=3.0), rng)
    settings = {
        "tracking.memory": float(rng.choice([1.5, 3.0, math.inf, math.inf])),
        "tracking.radius": float(rng.choice([2 * size, math.inf, math.inf])),
    }
    things, driver = _things(size, way, rng), str(rng.choice(list(DRIVERS)))
    faults = [_fault(size, len(things), rng) for _ in range(rng.integers(1, 5))]
    return Story(seed, name, image, size, driver, settings, things, way, faults)


def _wandering(rng, most_step):
    """A smooth course from 0, which may rest for a while."""
    steps = np.interp(np.arange(FRAMES), np.linspace(0, FRAMES, 5), rng.uniform(-1, 1, 5) * (rng.random(5) < 0.75))
    return most_step * steps.cumsum()


def _flight(sensor, rng):
    """Round a table, now and then looking past it."""
    turns, aside = rng.uniform(0, math.tau) + _wandering(rng, 0.25), _wandering(rng, 0.15)
    farthest = rng.choice([0.8, 0.8, 1.8])
    radii, heights = (np.linspace(*rng.uniform(*limits, 2), FRAMES) for limits in ((0.55, farthest), (0.15, 0.8)))
    eyes = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])
    targets = eyes - np.column_stack([radii * np.cos(turns + aside), radii * np.sin(turns + aside), heights - 0.05])
    return [sensor.at(eye, target) for eye, target in zip(eyes, targets, strict=True)]


def _drive(sensor, rng):
    headings, height = rng.uniform(0, math.tau) + _wandering(rng, 0.15), rng.uniform(0.4, 1.8)
    ahead = np.column_stack([np.cos(headings), np.sin(headings), np.zeros(FRAMES)])
    eyes = (ahead * rng.choice([0.0, 0.08, 0.15, 0.25])).cumsum(axis=0)
    eyes += (0, 0, height) - eyes.mean(axis=0)
    return [sensor.at(eye, eye + step) for eye, step in zip(eyes, ahead, strict=True)]


def _things(size, way, rng):
    things = [Thing("floor", FLOOR)]
    if rng.random() < 0.6:
        x, y = size * (rng.uniform(1.2, 2, 2) if size > 1 else rng.uniform(3.8, 4.4, 2))
        things += [Thing("wall", wall) for wall in walls(x, y, max(size / 2, 1), 0.2)]
    eyes, count = np.array([sensor.pose.translation for sensor in way]), len(things) + rng.integers(5, 14)
    while len(things) < count:
        kind = str(rng.choice(["box", "post", "bar", "ellipsoid", "bottle", "screen"]))
        solid, fate, heading = _solid(kind, size, rng), rng.random(), rng.uniform(0, math.tau)
        leaves = int(rng.integers(3, FRAMES)) if fate < (0.7 if kind == "screen" else 0.25) else FRAMES
        step = size * rng.uniform(0.01, 0.05) * np.array([math.cos(heading), math.sin(heading), 0])
        solids = [solid, *(_round_ends(solid) if kind == "bottle" else ())]
        parts = [Thing(kind, each, leaves, None if fate < 0.1 else step) for each in solids]
        if all(_gap(part.at(frame), eye) > size / 12 for part in parts for frame, eye in enumerate(eyes)):
            things += parts
    return things


def _round_ends(cylinder):
    radius, _, reach = cylinder.half_extents
    return [Ellipsoid(cylinder.center + side * reach * cylinder.rotation[:, 2], 3 * [radius]) for side in (-1, 1)]


def _solid(kind, size, rng):
    x, y = size * rng.uniform(-1, 1, 2) * (1 if size > 1 else 0.65)
    half, turn = size * rng.uniform(0.03, 0.16, 3), Rotation.from_euler("z", rng.uniform(0, math.pi))
    if kind == "box":
        return Slab(np.array([x, y, half[2]]), half, turn.as_matrix())
    if kind == "screen":
        return Slab(np.array([x, y, size / 4]), np.array([size / 60, 2 * half[1], size / 4]), turn.as_matrix())
    if kind == "bottle":
        lying, radius = turn * Rotation.from_euler("x", math.pi / 2), half[0] / 2 + size / 40
        return Cylinder(np.array([x, y, radius]), np.array([radius, radius, 3 * radius]), lying.as_matrix())
    if kind == "post":
        return post(x, y, half[0] / 2.5, 3 * half[2])
    if kind == "bar":
        lying = turn * Rotation.from_euler("x", rng.uniform(1.2, 1.9))
        radius = size * rng.uniform(0.006, 0.025)
        return Cylinder(np.array([x, y, 2 * half[2]]), np.array([radius, radius, size / 4]), lying.as_matrix())
    half = half[0] * rng.uniform(0.7, 1.2, 3)
    return Ellipsoid((x, y, half[2]), half, turn.as_matrix())


def _gap(solid, place):
    """To the box round it."""
    half = solid.half_extents if isinstance(solid, Slab) else solid.semi_axes
    return np.linalg.norm(np.maximum(abs((place - solid.center) @ solid.rotation) - half, 0))


def _fault(size, things, rng):
    kind, start = str(rng.choice([*LONGEST, "setting"])), int(rng.integers(2, FRAMES - 3))
    frames = range(start, start + int(rng.integers(LONGEST[kind] // 3, LONGEST[kind])) + 1)
    factor, unit = float(rng.choice([0.5, 2.0, 3.0])), 1.0 if size < 1 else 6.0
    choices = {
        "cap": [{"bounds.max_count": int(rng.integers(2, 40))}, {"scene.max_objects": int(rng.integers(1, 4))}],
        "setting": [
            {"bounds.detail": 0.03 * unit * factor},
            {"bounds.margin": 0.01 * unit * factor},
            {"bounds.support_height": 0.0},
            {"scene.cluster_gap": 0.01 * unit * factor},
            {"scene.max_planes": int(rng.integers(0, 2))},
            {"scene.min_plane_area": 0.1 * unit**2 * factor},
            {"scene.plane_tolerance": 0.008 * unit * factor},
            {"scene.near_range": unit * factor},
            {"fit.shape": "sphere"},
            {"fit.max_semi_axis": 0.02 * unit * factor},
            {"voxel.leaf_size": 0.005 * unit * factor},
            {"tracking.velocity_window": 0.2 * factor},
        ],
    }.get(kind, [{}])
    seed = int(rng.integers(things)) if kind == "black" else int(rng.integers(2**31))
    return Fault(kind, frames, rng.random(), seed, choices[rng.integers(len(choices))])


def spoiled(story, frame, ranges, labels):
    """The ranges as the faults of this frame leave them."""
    for fault in story.faults_in(frame):
        chance, depths = np.random.default_rng([fault.seed, frame]).random((2, len(ranges)))
        if fault.kind == "cover":  # it comes from one side, and is either dark or just before the lens
            across = story.way[frame].rays @ np.random.default_rng(fault.seed).normal(size=3)
            covered = across <= np.quantile(across, min(0.3 + fault.strength, 1))
            ranges = np.where(covered, np.nan if fault.seed % 2 else story.size * (0.03 + 0.002 * depths), ranges)
        elif fault.kind == "fog":  # the farthest returns go first
            thickness = (1 + 5 * fault.strength) * (frame + 1 - fault.frames.start) / len(fault.frames)
            ranges = np.where(chance < np.exp(-thickness * ranges / (2 * story.size)), ranges, np.nan)
        elif fault.kind == "spray":
            ranges = np.where(chance < 0.03 + 0.5 * fault.strength, story.size * (0.15 + 0.4 * depths), ranges)
        elif fault.kind == "black":  # the thing with that number
            ranges = np.where(labels == fault.seed, np.nan, ranges)
    return ranges
