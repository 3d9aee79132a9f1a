"""Worlds of simple solids, with z up, and sensors that may stand anywhere in them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Config, Ellipsoid, Pipeline, RigidTransform, Slab, clearance
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.tools.raycast import Cylinder, camera_rays, cast, lidar_rays


def box(low, high):
    return Slab(np.add(low, high) / 2, np.subtract(high, low) / 2, np.eye(3))


def post(x, y, radius, top, bottom=0.0):
    return Cylinder(np.array([x, y, (top + bottom) / 2]), np.array([radius, radius, (top - bottom) / 2]), np.eye(3))


def person(x, y):
    legs = [post(x, y + side, 0.07, 0.9) for side in (-0.1, 0.1)]
    return [*legs, Ellipsoid((x, y, 1.15), (0.14, 0.24, 0.38)), Ellipsoid((x, y, 1.6), (0.11, 0.11, 0.11))]


def walls(x, y, height, thickness):
    """Round the rectangle from (-x, -y) to (x, y)."""
    t = thickness
    spans = (-x - t, -y, -x, y), (x, -y, x + t, y), (-x - t, -y - t, x + t, -y), (-x - t, y, x + t, y + t)
    return [box((a, b, 0), (c, d, height)) for a, b, c, d in spans]


FLOOR = box((-50, -50, -1), (50, 50, 0))


@dataclass(frozen=True)
class Sensor:
    preset: str
    rays: np.ndarray  # it looks along x
    noise: float
    reach: float
    pose: RigidTransform = None

    def at(self, eye, target, roll=0.0):
        x, y, z = np.subtract(target, eye)
        turn = Rotation.from_euler("ZYX", (math.atan2(y, x), -math.atan2(z, math.hypot(x, y)), roll))
        return replace(self, pose=RigidTransform(turn.as_matrix(), eye))

    def cast(self, world, rays):
        """For unit rays in the world's axes."""
        eye = self.pose.translation
        return cast(rays, [replace(solid, center=solid.center - eye) for solid in world])

    def scan(self, world, rng):
        """The returns in the world, and the index of the solid of each."""
        rays = self.rays @ self.pose.rotation.T
        ranges, labels = self.cast(world, rays)
        kept = (ranges < self.reach) & (rng.random(len(rays)) > 0.01)
        return self.pose.translation + rays[kept] * rng.normal(ranges[kept], self.noise)[:, None], labels[kept]

    def pipeline(self, settings=None):
        return Pipeline(Config.load(self.preset, settings))

    def process(self, points, settings=None):
        return self.pipeline(settings).process(self.pose.inverse().apply(points), 0, (0, 0, 0), self.pose)

    def look(self, world, settings=None, seed=0):
        return self.process(self.scan(world, np.random.default_rng(seed))[0], settings)


def camera(width=320):
    return Sensor("tabletop", camera_rays(width, width * 3 // 4, 1.1)[:, [2, 0, 1]] * (1, -1, -1), 0.001, 2.0)


def lidar(rings=32, columns=1024):
    return Sensor("lidar", lidar_rays(rings, columns, math.radians(30 if rings <= 16 else 45)), 0.012, 30.0)


def bounds_of(frame):
    return Ellipsoids.joined(found.bounds for found in frame.objects)


def blocked(frame, places):
    places = np.reshape(places, (-1, 3)).astype(float)
    return bounds_of(frame).hold(places) | Slabs.of(frame.planes).hold(places)


def is_free(frame, start, end, radius):
    return clearance(frame, [start], [end], radius).distances[0] > 0


def owner(frame, points):
    """The object whose bounds hold nine tenths of the points."""
    (found,) = (found for found in frame.objects if found.bounds.hold(points).mean() > 0.9)
    return found
