"""The points for Nav2, as a lidar and a camera on a ground robot give them."""

import math

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Config, Pipeline, RigidTransform, Slab
from ellipsoid_fitter_ros.messages.obstacles import obstacle_points
from ellipsoid_fitter_ros.tools.raycast import cast, lidar_rays
from ellipsoid_fitter_ros.tools.simulation import block, camera_at, depth_points

EDGE = 2.0  # the x at which the floor ends
NEAR_FLOOR = block((-9, -9, -3), (EDGE, 9, 0))
BEYOND = {
    "pit": [
        block((EDGE, -9, -3), (9, -0.8, 0)),
        block((EDGE, 0.8, -3), (9, 9, 0)),
        block((EDGE + 1.2, -9, -3), (9, 9, 0)),
        block((EDGE, -9, -3), (9, 9, -0.6)),
    ],
    "stairs": [block((EDGE, -9, -3), (EDGE + 0.3 * step + 9 * (step == 5), 9, -0.17 * step)) for step in range(1, 6)],
    "kerb": [block((EDGE, -9, -3), (12, 9, -0.2))],
}


def lidar(solids, rng):
    rays, eye = lidar_rays(64, 1024, math.radians(70)), np.array([0, 0, 0.8])
    ranges = cast(rays, [Slab(each.center - eye, each.half_extents, each.rotation) for each in solids])[0]
    ranges = np.where(np.isfinite(ranges), ranges + rng.normal(0, 0.01, len(rays)), np.nan)
    return rays * ranges[:, None], RigidTransform(translation=eye)


def camera(solids, rng):
    camera2world = camera_at((0.6, 0, 1), (2.1, 0, 0))
    return depth_points(solids, camera2world, rng, 320), camera2world


def marks(sensor, solids):
    """What a costmap takes in that ignores the lowest 5 cm."""
    config, (points, sensor2world) = Config.load("lidar"), sensor(solids, np.random.default_rng(0))
    points = obstacle_points(Pipeline(config).process(points, 0, (0, 0, 0), sensor2world), config)
    return points[points[:, 2] > 0.05]


@pytest.mark.parametrize("sensor", [lidar, camera])
@pytest.mark.parametrize("drop", BEYOND)
def test_the_rim_of_a_drop_is_closed_and_the_floor_before_it_is_free(sensor, drop):
    points = marks(sensor, [NEAR_FLOOR, *BEYOND[drop]])
    rim = np.column_stack([np.full(20, EDGE), np.linspace(-0.6, 0.6, 20)])
    assert len(points)
    assert cKDTree(points[:, :2]).query(rim)[0].max() < 0.15
    assert points[:, 0].min() > EDGE - 0.4


@pytest.mark.parametrize("sensor", [lidar, camera])
def test_a_wall_and_a_low_box_are_marked_and_their_shadows_are_no_drops(sensor):
    box = block((1.8, -0.2, 0), (2.1, 0.2, 0.2))
    points = marks(sensor, [block((-9, -9, -1), (9, 9, 0)), block((3.5, -9, 0), (3.6, 9, 3)), box])
    on_wall, on_box = abs(points[:, 0] - 3.5) < 0.1, (abs(points - box.center) < box.half_extents + 0.05).all(axis=1)
    assert min(on_wall.sum(), on_box.sum()) > 20
    assert not (~on_wall & ~on_box & (np.linalg.norm(points, axis=1) < 4)).any()


def test_rays_that_a_shiny_floor_mirrors_make_no_rim():
    def glossy(solids, rng):
        points, sensor2world = camera(solids, rng)
        return points * np.where(rng.random((len(points), 1)) < 0.01, 1.6, 1), sensor2world

    points = marks(glossy, [block((-9, -9, -1), (9, 9, 0))])
    assert not (np.linalg.norm(points, axis=1) < 4).any()


@pytest.mark.parametrize("sensor", [lidar, camera])
def test_a_ramp_down_is_no_drop(sensor):
    turn = Rotation.from_euler("y", 4, degrees=True).as_matrix()
    ramp = Slab(turn @ (5, 0, -1) + (EDGE, 0, 0), np.array([5.0, 9, 1]), turn)
    points = marks(sensor, [NEAR_FLOOR, ramp])
    assert not (np.linalg.norm(points, axis=1) < 4).any()
