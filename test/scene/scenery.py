"""Seeded scenes, rendered by a depth camera at the origin."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Config, Ellipsoid, Pipeline, Slab
from ellipsoid_fitter_ros.tools.raycast import box_ranges, camera_rays, ellipsoid_ranges, plane_ranges
from ellipsoid_fitter_ros.tools.simulation import TABLE2CAMERA

ORIGIN = np.zeros(3)
TABLE = -1


@dataclass
class Rendering:
    points: np.ndarray
    labels: np.ndarray  # the index of the shape, or TABLE


def egg(x, y, semi_axes, rotation=None):
    """Resting on the table."""
    shape = Ellipsoid(ORIGIN, semi_axes, np.eye(3) if rotation is None else rotation)
    return Ellipsoid((x, y, shape.box[1][2]), semi_axes, shape.rotation).transformed(TABLE2CAMERA)


def block(x, y, half_extents, yaw=0.5, lift=0.0):
    turned = TABLE2CAMERA.rotation @ Rotation.from_rotvec((0, 0, yaw)).as_matrix()
    return Slab(TABLE2CAMERA.apply((x, y, half_extents[2] + lift)), np.array(half_extents, float), turned)


def clutter(rng, count):
    """Eggs, blocks and rods that may touch, pierce and hide each other."""
    shapes = []
    for x, y in rng.uniform(-0.25, 0.25, (count, 2)):
        if rng.random() < 0.5:
            shapes.append(egg(x, y, rng.uniform(0.02, 0.07, 3), Rotation.from_quat(rng.normal(size=4)).as_matrix()))
        else:
            shapes.append(block(x, y, 10 ** rng.uniform(-2.3, -1, 3), rng.uniform(0, 3), rng.choice([0, 0.05])))
    return shapes


def render(rng, shapes, width=320, noise=0.001):
    rays = camera_rays(width, width * 3 // 4, math.radians(55))
    table = plane_ranges(rays, TABLE2CAMERA.translation, TABLE2CAMERA.rotation[:, 2])
    ranges = np.array([table, *((box_ranges if isinstance(s, Slab) else ellipsoid_ranges)(rays, s) for s in shapes)])
    seen = ranges.min(axis=0) < 1.6
    measured = ranges.min(axis=0)[seen] + noise * rng.normal(size=seen.sum())
    return Rendering(rays[seen] * measured[:, None], ranges.argmin(axis=0)[seen] - 1)


def process(points, overrides=None, preset="tabletop", viewpoint=ORIGIN):
    return Pipeline(Config.load(preset, overrides)).process(points, viewpoint=viewpoint)


def enclosed(objects, points):
    held = np.zeros(len(points), bool)
    for found in objects:
        for bound in found.bounds:
            held |= bound.contains(points)
    return held


def on_planes(frame, points):
    return np.any([np.zeros(len(points), bool), *(plane.contains(points) for plane in frame.planes)], axis=0)


def nearest(frame, place):
    return min(frame.objects, key=lambda found: np.linalg.norm(found.fit.ellipsoid.center - place))
