"""A simulated depth camera at the origin of its optical frame, for the demo, the tests and the benchmarks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import unit
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.tools.raycast import (
    Solid,
    box_ranges,
    camera_rays,
    cast,
    ellipsoid_ranges,
    plane_ranges,
)

PERIOD = 6.0  # seconds after which every motion repeats

# The table's frame has z up and y away from the camera, which looks down at it by 35 degrees.
TABLE2CAMERA = RigidTransform(Rotation.from_euler("x", 125, degrees=True).as_matrix(), (0.0, 0.03, 0.85))
_WALL_Y = 0.55
_RESTING = (  # x and y on the table, semi-axes, and Euler angles in degrees
    ((-0.24, -0.06), (0.075, 0.048, 0.042), (0, 0, 35)),
    ((0.0, -0.14), (0.045, 0.045, 0.045), (0, 0, 0)),
    ((0.25, -0.05), (0.07, 0.055, 0.04), (25, 10, -40)),
    ((-0.13, 0.24), (0.085, 0.055, 0.05), (0, 65, 20)),
)


@dataclass(frozen=True, eq=False)
class SimulatedView:
    points: NDArray[np.float32]  # (height * width, 3), row by row; NaN where there is no return
    width: int
    height: int
    truths: tuple[Ellipsoid, ...]


def tabletop_view(seconds: float, rng: np.random.Generator, width: int = 640, height: int = 480) -> SimulatedView:
    """Four ellipsoids that circle on a table, a box that stands still, and a wall behind them."""
    truths = tuple(shape.transformed(TABLE2CAMERA) for shape in _circling(seconds, _RESTING))
    rays = camera_rays(width, height, math.radians(62))
    ranges = np.minimum.reduce([_still_ranges(width, height), *(ellipsoid_ranges(rays, truth) for truth in truths)])
    return SimulatedView(_measured(rays, ranges, rng, stray_share=0.001), width, height, truths)


def single_view(seconds: float, rng: np.random.Generator, width: int = 96, height: int = 72) -> SimulatedView:
    """One side of a drifting, turning ellipsoid. A fifth of the rays return a random range."""
    phase = 2 * math.pi * seconds / PERIOD
    center = (0.05 * math.sin(phase), 0.02 * math.cos(phase), 1.0)
    truth = Ellipsoid(center, (0.15, 0.1, 0.07), Rotation.from_euler("xyz", (0.5, 0.3, phase)).as_matrix())
    rays = camera_rays(width, height, math.radians(30))
    points = _measured(rays, ellipsoid_ranges(rays, truth), rng, stray_share=0.0)
    stray = rng.random(len(rays)) < 0.2
    points[stray] = rays[stray] * rng.uniform(0.75, 1.25, (int(stray.sum()), 1))
    return SimulatedView(points, width, height, (truth,))


def block(low: ArrayLike, high: ArrayLike) -> Slab:
    """Between two corners."""
    return Slab(np.add(low, high) / 2, np.subtract(high, low) / 2, np.eye(3))


def crate(low: Sequence[float], high: Sequence[float], wall: float = 0.01) -> list[Slab]:
    """Four walls, just inside the corners."""
    (left, front, bottom), (right, back, top) = low, high
    return [
        block(low, (left + wall, back, top)),
        block(low, (right, front + wall, top)),
        block((right - wall, front, bottom), high),
        block((left, back - wall, bottom), high),
    ]


def camera_at(eye: ArrayLike, target: ArrayLike) -> RigidTransform:
    """From the optical frame of an upright camera to a world whose z is up."""
    forward = unit(np.subtract(target, eye, dtype=float))
    right = unit(np.cross(forward, (0.0, 0.0, 1.0)))
    return RigidTransform(np.column_stack([right, np.cross(forward, right), forward]), eye)


def depth_points(
    solids: Sequence[Solid], camera2world: RigidTransform, rng: np.random.Generator, width: int = 640
) -> NDArray[np.float32]:
    """What a camera with a 4:3 image measures of solids in the world, in its own frame."""
    world2camera, rays = camera2world.inverse(), camera_rays(width, width * 3 // 4, math.radians(62))
    seen = [
        replace(each, center=world2camera.apply(each.center), rotation=world2camera.rotation @ each.rotation)
        for each in solids
    ]
    return _measured(rays, cast(rays, seen)[0], rng, stray_share=0.0)


def _circling(seconds: float, resting: Sequence[tuple[Sequence[float], ...]]) -> Iterator[Ellipsoid]:
    for index, ((x, y), semi_axes, angles) in enumerate(resting):
        phase = 2 * math.pi * seconds / PERIOD + 1.3 * index
        shape = Ellipsoid((0, 0, 0), semi_axes, Rotation.from_euler("xyz", angles, degrees=True).as_matrix())
        center = x + 0.03 * math.cos(phase), y + 0.03 * math.sin(phase), shape.box[1][2]
        yield Ellipsoid(center, semi_axes, shape.rotation)


@lru_cache(maxsize=2)
def _still_ranges(width: int, height: int) -> Floats:
    rays, (_, away, up) = camera_rays(width, height, math.radians(62)), TABLE2CAMERA.rotation.T
    turned = TABLE2CAMERA.rotation @ Rotation.from_euler("z", 30, degrees=True).as_matrix()
    box = Slab(TABLE2CAMERA.apply((0.17, 0.26, 0.06)), np.array([0.06, 0.04, 0.06]), turned)
    table = plane_ranges(rays, TABLE2CAMERA.translation, up)
    wall = plane_ranges(rays, TABLE2CAMERA.apply((0, _WALL_Y, 0)), away)
    return np.asarray(np.minimum.reduce([table, wall, box_ranges(rays, box)]))


def _measured(rays: Points, ranges: Floats, rng: np.random.Generator, stray_share: float) -> NDArray[np.float32]:
    """Noise grows with the square of the range, as a stereo camera's does; some pixels are lost or stray."""
    ranges = np.where(np.isfinite(ranges), ranges, np.nan)
    ranges += 0.0014 * ranges**2 * rng.standard_normal(len(ranges))
    luck = rng.random(len(ranges))
    stray = luck < stray_share
    ranges[stray] *= rng.uniform(0.5, 1.2, int(stray.sum()))
    ranges[luck > 0.985] = np.nan
    return (rays * ranges[:, None]).astype(np.float32)
