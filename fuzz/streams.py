"""Random streams through one pipeline: sensors move and jump, things come and go, and settings change."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Config, Ellipsoid, Pipeline, RigidTransform, Slab, View
from ellipsoid_fitter_ros.tools.raycast import Cylinder, camera_rays, cast, lidar_rays
from fuzz.clouds import SETTINGS, any_points, check_frame
from fuzz.mutations import pick

Solid = Slab | Cylinder | Ellipsoid

_SETTINGS = {name: values for name, values in SETTINGS.items() if name != "target_frame"} | {
    "tracking.memory": (0.0, 0.25, np.inf, np.inf),
    "tracking.radius": (0.0, 1.0, 8.0),
    "tracking.seen_for": (0.3, np.inf),
    "tracking.timeout": (0.0, 3600.0),
    "tracking.velocity_window": (0.0, 60.0),
    "tracking.max_distance": (0.0, 1e9),
    "scene.enabled": (False, True),
    "scene.sure_points": (0, 20, 1_000_000),
    "input.min_return_share": (0.0, 1.0),
}
_STEPS_NS = (*[10**8] * 20, 0, 1, 10**10, 10**16, -(10**8))


def streams(rng: Generator, folder: Path) -> str:
    preset, size = pick(rng, (("tabletop", 0.5), ("lidar", 4.0)))
    pipeline = Pipeline(Config.load(preset, {"tracking.memory": pick(rng, _SETTINGS["tracking.memory"])}))
    rays = camera_rays(64, 48, 1.1) * (1, -1, -1) if preset == "tabletop" else lidar_rays(16, 200, 0.8)
    floor = Slab(np.array([0, 0, -size]), np.array([30, 30, 1]) * size, np.eye(3))
    if rng.random() < 0.3:  # it ends, and the ground falls away
        floor = replace(floor, center=floor.center - (29.5 * size, 0, 0))
    ground = [floor, replace(floor, center=np.array([0, 0, -1.3 * size]))]
    things = [_thing(rng, size) for _ in range(rng.integers(1, 9))]
    poses = [RigidTransform(np.eye(3), rng.uniform((-0.3, -0.3, 0.3), 1.3) * size) for _ in range(pick(rng, (1, 1, 2)))]
    world2map = RigidTransform(np.eye(3), rng.normal(size=3) * pick(rng, (0, 0, 0, 5e6)))
    pace, rides, stamp_ns = pick(rng, (0, 0.01, 0.05, 0.3)), rng.random() < 0.2, 0
    for _ in range(rng.integers(4, 16)):
        if rng.random() < 0.15:
            pipeline.config = _changed(rng, pipeline.config)
        if rng.random() < 0.05:
            pipeline = pickle.loads(pickle.dumps(pipeline))
        if rng.random() < 0.03:
            world2map = _step(rng, 1, pick(rng, (1, 1e4, 1e9))) @ world2map
        things = [(replace(solid, center=solid.center + way), way) for solid, way in things if rng.random() > 0.05]
        things += [_thing(rng, size) for _ in range(rng.poisson(0.3))]
        poses = [pose @ _step(rng, pace, size) for pose in poses]
        output2world = poses[0] if rides else world2map.inverse()
        views = [_view(rng, rays, [*ground, *(s for s, _ in things)], pose, output2world, size) for pose in poses]
        stamp_ns += pick(rng, _STEPS_NS)
        frame = pipeline.process_views(views, stamp_ns, world2map @ output2world if rides else None)
        check_frame(frame, pipeline.config)
    return frame.status.name


def _changed(rng: Generator, config: Config) -> Config:
    name = pick(rng, list(_SETTINGS))
    return config.updated({name: pick(rng, _SETTINGS[name])})


def _thing(rng: Generator, size: float) -> tuple[Solid, np.ndarray]:
    """And its way in a frame."""
    center, half = size * rng.uniform((-0.7, -0.7, 0), (0.7, 0.7, 0.2)), size * 10 ** rng.uniform(-1.5, -0.5, 3)
    solid = pick(rng, (Slab, Cylinder, Ellipsoid))(center, half, _step(rng, pick(rng, (0, 2)), 0).rotation)
    return solid, rng.normal(size=3) * (1, 1, 0.1) * size * pick(rng, (0, 0, 0.02, 0.1))


def _step(rng: Generator, pace: float, size: float) -> RigidTransform:
    return RigidTransform(Rotation.from_rotvec(rng.normal(0, pace, 3)).as_matrix(), rng.normal(0, pace * size, 3))


def _view(
    rng: Generator,
    rays: np.ndarray,
    solids: list[Solid],
    sensor2world: RigidTransform,
    output2world: RigidTransform,
    size: float,
) -> View:
    around = [replace(solid, center=solid.center - sensor2world.translation) for solid in solids]
    ranges, owners = cast(rays @ sensor2world.rotation.T, around)
    ranges = np.where(np.isfinite(ranges), ranges, np.nan) + rng.normal(0, 0.002 * size, len(rays))
    ranges *= np.where(rng.random(len(rays)) < pick(rng, (0, 0, 0, 0.01, 0.3)), rng.random(len(rays)), 1)  # spray
    points, labels = rays * ranges[:, None], owners.clip(0) if rng.random() < 0.1 else None
    if rng.random() < 0.05:
        points, labels = any_points(rng), None
    viewpoint = pick(rng, (*[np.zeros(3)] * 20, None, rng.normal(0, size, 3)))
    return View(points, viewpoint, output2world.inverse() @ sensor2world, labels=labels)
