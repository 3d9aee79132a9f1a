"""Simulated sensors whose clouds come as messages."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Config, RigidTransform, Slab
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher
from ellipsoid_fitter_ros.tools.raycast import Cylinder, camera_rays, cast, lidar_rays

EPOCH_NS = 1_700_000_000 * 10**9
DATATYPES = {"u1": 2, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}
FLOOR = Slab(np.array([0, 0, -0.5]), np.array([100, 100, 0.5]), np.eye(3))
LIDAR, CAMERA = lidar_rays(16, 512, math.radians(30)), camera_rays(160, 120, 1.1)
CAMERA_POSE = RigidTransform(Rotation.from_euler("ZX", (-90, -140), degrees=True).as_matrix(), (0, 0, 0.6))


def ns(seconds):
    return EPOCH_NS + round(seconds * 1e9)


def post(x, y, radius=0.2, height=1.7):
    return Cylinder(np.array([x, y, height / 2]), np.array([radius, radius, height / 2]), np.eye(3))


def at(x, y=0.0, z=0.8, heading=0.0):
    return RigidTransform(Rotation.from_euler("z", heading).as_matrix(), (x, y, z))


def scan(world, sensor2world, rays=LIDAR, noise=0.005, reach=20.0):
    """A row for each ray, in the sensor's frame; NaN for a miss."""
    eye = sensor2world.translation
    ranges, _ = cast(rays @ sensor2world.rotation.T, [replace(solid, center=solid.center - eye) for solid in world])
    ranges = np.where(ranges < reach, ranges, np.nan) + np.random.default_rng(0).normal(0, noise, len(rays))
    return rays * ranges[:, None]


def photo(world):
    return scan(world, CAMERA_POSE, CAMERA, 0.001, 4.0)


def message(seconds, points, frame_id="lidar", **fields):
    columns = {name: np.asarray(points)[:, axis].astype("<f4") for axis, name in enumerate("xyz")} | fields
    rows = np.rec.fromarrays(list(columns.values()), names=list(columns))
    sec, nanosec = divmod(ns(seconds), 10**9)
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=frame_id, stamp=SimpleNamespace(sec=sec, nanosec=nanosec)),
        fields=[
            SimpleNamespace(name=name, offset=offset, datatype=DATATYPES[kind.str[1:]], count=1)
            for name, (kind, offset) in rows.dtype.fields.items()
        ],
        width=len(rows),
        height=1,
        point_step=rows.itemsize,
        row_step=rows.nbytes,
        is_bigendian=False,
        data=rows.tobytes(),
    )


def dispatcher_for(preset, settings=None, **options):
    return Dispatcher(Config.load(preset, settings), **options)


def failure(result):
    assert result.frame.status.name == "FAILED"
    assert not result.frame.objects
    return result.frame.detail
