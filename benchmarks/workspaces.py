"""Simulated scans of hollow places that a robot must be able to enter."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.scans import Scan
from ellipsoid_fitter_ros import Ellipsoid, RigidTransform, Slab
from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.tools.raycast import Solid, camera_rays, cast, lidar_rays

Corner = tuple[float, float, float]


def bin_scan() -> Scan:
    """A bin of 60 x 40 x 25 cm on a table, with a carton and two fruit in it, from 0.95 m and nearly above."""
    solids = [
        _box((-0.9, -0.7, -0.04), (0.9, 0.7, 0)),
        *_walls((-0.3, -0.2), (0.3, 0.2), height=0.25, thickness=0.01),
        _box((-0.22, -0.02, 0), (-0.08, 0.08, 0.09)),
        Ellipsoid((0.05, 0.06, 0.04), (0.04, 0.04, 0.04)),
        Ellipsoid((0.17, 0.0, 0.035), (0.055, 0.04, 0.035)),
    ]
    table2camera = RigidTransform(Rotation.from_euler("zx", (12, 160), degrees=True).as_matrix(), (0, 0, 0.95))
    rays = camera_rays(640, 480, math.radians(62))
    return Scan("Bin, simulated camera", _returns(rays, solids, table2camera, noise=0.0015), "tabletop")


def doorway_scan() -> Scan:
    """A hall of 14 x 8 m, parted by a wall with a door of 0.9 x 2 m, from 3 m before the door, on 32 rings."""
    height = 0.8
    solids = [
        _box((-7, -4, -0.1), (7, 4, 0)),
        *_walls((-7, -4), (7, 4), height=3.0, thickness=0.2),
        _box((3, -4, 0), (3.15, -0.45, 3)),
        _box((3, 0.45, 0), (3.15, 4, 3)),
        _box((3, -0.45, 2), (3.15, 0.45, 3)),
        _box((-3, 1.5, 0), (-1.8, 2.3, 1)),
    ]
    hall2lidar = RigidTransform(Rotation.from_euler("z", 20, degrees=True).as_matrix(), (0, 0, -height))
    rays = lidar_rays(32, 1024, math.radians(45))
    return Scan("Doorway, simulated lidar", _returns(rays, solids, hall2lidar, noise=0.01), "lidar", height)


def _box(low: Corner, high: Corner) -> Slab:
    return Slab(np.add(high, low) / 2, np.subtract(high, low) / 2, np.eye(3))


def _walls(low: tuple[float, float], high: tuple[float, float], height: float, thickness: float) -> list[Slab]:
    (left, front), (right, back) = low, high
    return [
        *(_box((x, front, 0), (x + thickness, back, height)) for x in (left, right - thickness)),
        *(_box((left, y, 0), (right, y + thickness, height)) for y in (front, back - thickness)),
    ]


def _returns(rays: Points, solids: Sequence[Solid], world2sensor: RigidTransform, noise: float) -> Points:
    ranges, _ = cast(rays, [_moved(solid, world2sensor) for solid in solids])
    hit = np.isfinite(ranges)
    return rays[hit] * np.random.default_rng(0).normal(ranges[hit], noise)[:, None]


def _moved(solid: Solid, transform: RigidTransform) -> Solid:
    if isinstance(solid, Ellipsoid):
        return solid.transformed(transform)
    return Slab(transform.apply(solid.center), solid.half_extents, transform.rotation @ solid.rotation)
