"""Bounds leave free what was seen to be free, and fill what is solid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from worlds import FLOOR, blocked, bounds_of, box, camera, is_free, lidar, owner, person, post, walls

from ellipsoid_fitter_ros import Ellipsoid, Slab, Status, View
from ellipsoid_fitter_ros.cloud.decode import MAX_POINTS
from ellipsoid_fitter_ros.tools.raycast import Cylinder

BIN = [*walls(0.15, 0.2, 0.15, 0.005), post(0, 0.12, 0.025, 0.06), FLOOR]
OVER_THE_BIN = camera().at((-0.15, 0.02, 0.8), (0, 0, 0))
ROOM = [FLOOR, *walls(7, 6, 3, 0.2)]


def random_world(rng, size):
    world = [FLOOR]
    for kind in rng.choice([Slab, Cylinder, Ellipsoid], rng.integers(4, 12)):
        half, turn = size * 10 ** rng.uniform(-1.7, -0.6, 3), Rotation.random(random_state=rng).as_matrix()
        world.append(kind(size * rng.uniform((-0.5, -0.5, 0), (0.5, 0.5, 0.2)), half, turn))
    return world


def crossed_places(sensor, points, rng, gap):
    """On the way to a return, and one to three gaps from the nearest; what lies farther off is easy."""
    eye, rows = sensor.pose.translation, rng.integers(len(points), size=30_000)
    rays = points[rows] - eye
    places = points[rows] - rays * (rng.uniform(1, 8, len(rows)) * gap / np.linalg.norm(rays, axis=1))[:, None]
    distances = cKDTree(points).query(places, distance_upper_bound=3 * gap)[0]
    return places[np.isfinite(distances) & (distances > gap)]


@pytest.mark.parametrize("seed", range(24))
def test_any_scene_sensor_and_pose_gives_shapes_that_enclose_and_are_tight(seed):
    rng = np.random.default_rng(seed)
    kind, size = [(camera(240), 0.5), (lidar(64, 512), 4.0), (lidar(16, 1800), 4.0)][seed % 3]
    turn = rng.uniform(0, 7)
    eye = size * np.array([np.cos(turn), np.sin(turn), rng.uniform(0.3, 1.0)])
    sensor = kind.at(eye, (0, 0, 0), roll=rng.uniform(0, 7))
    points, _ = sensor.scan(random_world(rng, size), rng)
    config = sensor.pipeline().config

    frame = sensor.process(rng.permutation(points))

    assert (frame.status, frame.detail) == (Status.OK, "")
    assert (~blocked(frame, points)).sum() <= frame.unassigned_count < 0.01 * len(points)
    places = crossed_places(sensor, points, rng, config.bounds.detail)
    near = places[np.linalg.norm(places - eye, axis=1) < config.scene.near_range]
    assert len(near) > 500
    assert blocked(frame, near).mean() < 0.02


def test_a_gripper_reaches_into_a_bin_but_not_through_its_wall():
    frame = OVER_THE_BIN.look(BIN)
    assert is_free(frame, (0.02, -0.03, 0.5), (0.02, -0.03, 0.07), 0.03)
    assert blocked(frame, [(0, 0.2, 0.1), (0, 0.12, 0.03)]).all()


@pytest.mark.parametrize("size", [0.2, 0.5])
def test_a_carton_is_solid(size):
    sensor = camera().at(np.array([-1.8, 0.9, 2.4]) * size, (0, 0, size / 2))
    frame = sensor.look([box((-size / 2, -size / 2, 0), (size / 2, size / 2, size)), FLOOR])
    inside = np.random.default_rng(0).uniform((-0.4, -0.4, 0.1), (0.4, 0.4, 0.9), (500, 3)) * size
    assert bounds_of(frame).hold(inside).mean() > 0.99


@pytest.mark.parametrize("seed", range(6))
def test_a_carton_is_solid_although_the_floor_round_it_is_noisy(seed):
    rng = np.random.default_rng(seed)
    half, eye = rng.uniform(0.15, 0.22), (-0.8, rng.uniform(0.3, 0.7), 0.9)
    sensor = replace(camera(), noise=0.005).at(eye, (0, 0, half))
    frame = sensor.look([box((-half, -half, 0), (half, half, 2 * half)), FLOOR])
    assert bounds_of(frame).hold(rng.uniform((-0.8, -0.8, 0.2), (0.8, 0.8, 1.8), (500, 3)) * half).mean() > 0.99


@pytest.mark.parametrize("sensor", [lidar(16, 1800), lidar(32)], ids=["16 rings", "32 rings"])
def test_a_doorway_is_open_and_its_wall_is_not(sensor):
    wall = [box((3, -6, 0), (3.1, -0.5, 3)), box((3, 0.5, 0), (3.1, 6, 3)), box((3, -0.5, 2), (3.1, 0.5, 3))]
    frame = sensor.at((0, 0.2, 0.6), (1, 2, 0.6)).look([*wall, *ROOM])
    assert is_free(frame, (2, 0, 0.5), (3.6, 0, 0.5), 0.25)
    assert not is_free(frame, (2, 1, 0.5), (3.6, 1, 0.5), 0.0)


def test_a_pit_is_not_covered_over():
    rim = [(-9, -9, 2, 9), (4, -9, 9, 9), (2, -9, 4, -1), (2, 1, 4, 9)]
    world = [box((-9, -9, -3), (9, 9, -1.5)), *(box((a, b, -2), (c, d, 0)) for a, b, c, d in rim)]
    frame = lidar(64).at((0, 0, 0.8), (1, 1, 0.8)).look(world)
    assert blocked(frame, [(2.9, 0, 0), (2.9, 1.5, 0), (-3, 0, 0)]).tolist() == [False, True, True]


def test_a_low_base_clears_the_floor_but_not_a_low_box():
    frame = lidar(64).at((0, 0, 0.8), (1, 1, 0.8)).look([box((4, -0.3, 0), (4.3, 0.3, 0.15)), *ROOM])
    assert is_free(frame, (0, 0, 0.11), (-4, 3, 0.11), 0.05)
    assert not is_free(frame, (0, 0, 0.11), (5, 0, 0.11), 0.05)
    assert not frame.planes.hold(np.array([[4, 0, 0.13]]))[0]


def test_ground_may_bend_and_only_up_says_which_surface_it_is():
    hill = Slab(np.array([14, 0, -0.5]), np.array([9, 30, 1.0]), Rotation.from_rotvec((0, -0.08, 0)).as_matrix())
    sensor = lidar(64).at((0, 0, 1.8), (1, 1, 1.8))
    points, labels = sensor.scan([FLOOR, hill, box((-9, -20, 0), (-8, 20, 4))], np.random.default_rng(0))

    frame, sideways = sensor.process(points), sensor.process(points, {"scene.up": [1.0, 0.0, 0.0]})

    assert bounds_of(frame).hold(points).mean() < 0.02
    for solid in 0, 1:
        assert frame.planes.at(frame.ground).hold(points[labels == solid]).mean() > 0.95
    assert frame.planes.at(frame.ground).hold(points[labels == 2]).mean() < 0.05
    assert sideways.planes.at(sideways.ground).hold(points[labels == 2]).mean() > 0.95


def test_a_person_on_16_rings_is_one_closed_object_and_the_pallet_beside_them_another():
    world = [*person(5, 0), box((4.5, 0.8, 0), (5.5, 1.6, 0.4)), FLOOR]
    sensor = lidar(16, 1800).at((0, 0, 0.8), (1, 1, 0.8))
    points, labels = sensor.scan(world, np.random.default_rng(0))
    frame, raised = sensor.process(points), points[:, 2] > 0.1
    assert owner(frame, points[(labels < 4) & raised]) is not owner(frame, points[(labels == 4) & raised])
    assert not any(is_free(frame, (0, 0, z), (7, 0, z), 0.0) for z in np.linspace(0.95, 1.35, 21))


@pytest.mark.parametrize(("world", "share"), [([FLOOR], 0.05), ([], 0.01)], ids=["ground", "ground removed"])
def test_rain_does_not_wall_the_sensor_in(world, share):
    rng, sensor = np.random.default_rng(0), lidar(32).at((0, 0, 1.8), (1, 0, 1.8))
    wet = sensor.rays[rng.random(len(sensor.rays)) < share]
    drops = sensor.pose.apply(wet * rng.uniform(1, 10, (len(wet), 1)))
    frame = sensor.process(
        np.vstack([sensor.scan([box((8, 2, 0), (12, 4, 1.5)), *world], rng)[0], drops[drops[:, 2] > 0]])
    )
    assert is_free(frame, (0, 0, 1.8), (0, 0, 1.8), 0.5)
    assert blocked(frame, rng.uniform((-6, -6, 0.3), (6, 6, 2.5), (20_000, 3))).mean() < 0.02
    assert not is_free(frame, (2, 3, 0.8), (12, 3, 0.8), 0.1)


def test_a_glossy_floors_mirrored_returns_do_not_block_the_way_over_it():
    rng, sensor = np.random.default_rng(0), replace(camera(), reach=4).at((0, 0, 0.6), (1.3, 0, 0))
    points, labels = sensor.scan([FLOOR, box((2.5, -5, 0), (2.6, 5, 2))], rng)
    mirrored, eye = (labels == 0) & (rng.random(len(points)) < 0.3), sensor.pose.translation
    points[mirrored] = eye + (points[mirrored] - eye) * 2.5 / points[mirrored, :1]
    assert is_free(sensor.process(points), (0.7, 0, 0.12), (1.5, 0, 0.12), 0.04)


@pytest.mark.parametrize("most", [2, 10, 25])
def test_too_few_shapes_still_enclose_and_the_frame_says_so(most):
    points, _ = OVER_THE_BIN.scan(BIN, np.random.default_rng(0))
    frame = OVER_THE_BIN.process(points, {"bounds.max_count": most})
    assert frame.status is Status.OK
    assert f"bounds.max_count ({most}) is reached" in frame.detail
    assert len(bounds_of(frame)) + len(frame.planes) <= most
    assert (~blocked(frame, points)).sum() <= frame.unassigned_count < 20


def test_objects_past_the_cap_are_joined_and_stay_tight():
    places = [(3 + 0.7 * k, (-1) ** k * 0.5 * k) for k in range(8)]
    frame = (
        lidar(64)
        .at((0, 0, 1), (1, 1, 1))
        .look([*(post(*p, 0.1, 1.5) for p in places), FLOOR], {"scene.max_objects": 3})
    )
    assert len(frame.objects) == 3
    assert not any(is_free(frame, (0.97 * x, 0.97 * y, 1), (x, y, 1), 0.0) for x, y in places)
    assert is_free(frame, (5, 0.4, 1), (9, 0.4, 1), 0.1)


def test_a_second_view_frees_what_the_first_could_not_see():
    world = [box((-0.1, -0.15, 0), (-0.09, 0.15, 0.2)), box((-0.1, -0.15, 0.19), (0.1, 0.15, 0.2)), FLOOR]
    rng, sensors = (
        np.random.default_rng(0),
        [camera().at((x, 0, z), (0, 0, 0.1)) for x, z in ((-0.6, 0.6), (0.7, 0.15))],
    )
    views = [View(sensor.scan(world, rng)[0], sensor.pose.translation) for sensor in sensors]
    one, both = (sensors[0].pipeline().process_views(some) for some in (views[:1], views))
    assert [blocked(frame, (0, 0, 0.12))[0] for frame in (one, both)] == [True, False]


def test_without_a_viewpoint_bounds_stay_near_the_returns_and_nothing_is_ground():
    points, _ = lidar(32).at((0, 0, 1), (1, 0, 1)).scan([*person(3, 0), *ROOM], np.random.default_rng(0))
    frame = lidar().pipeline().process(points)
    assert (~blocked(frame, points)).sum() <= frame.unassigned_count < 0.05 * len(points)
    assert is_free(frame, (-5, 0, 1), (2, 0, 1), 0.3)
    assert set(frame.ground) == {False}


def test_a_cloud_at_the_size_limit_is_read_and_one_past_it_is_failed():
    points = OVER_THE_BIN.scan(BIN, np.random.default_rng(0))[0]
    many = np.resize(points, (MAX_POINTS + 1, 3))
    frame = OVER_THE_BIN.pipeline().process(many[:-1], viewpoint=OVER_THE_BIN.pose.translation)
    assert blocked(frame, points).mean() > 0.999
    assert is_free(frame, (0.02, -0.03, 0.5), (0.02, -0.03, 0.07), 0.03)
    assert OVER_THE_BIN.pipeline().process(many).status is Status.FAILED


@pytest.mark.parametrize(
    ("sensor", "world"),
    [(OVER_THE_BIN, BIN), (lidar(32).at((0, 0, 1), (1, 1, 1)), [*person(3, 0), box((-4, 1, 0), (-3, 3, 1)), *ROOM])],
    ids=["bin", "room"],
)
def test_a_still_scenes_bounds_do_not_flicker(sensor, world):
    rng, pipeline, eye = np.random.default_rng(0), sensor.pipeline(), sensor.pose.translation
    scans = [sensor.scan(world, rng)[0] for _ in range(12)]
    places = scans[0] + rng.normal(0, pipeline.config.bounds.detail / 2, scans[0].shape)
    states = np.array([blocked(pipeline.process(scan, k * 10**8, eye), places) for k, scan in enumerate(scans)])
    afresh = [blocked(sensor.process(scan), places) for scan in scans[:2]]
    assert (states[3:] != states[2:-1]).mean() < min(0.01, (afresh[0] != afresh[1]).mean() / 3)
