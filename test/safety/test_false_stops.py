"""What is not there does not stop the robot, and what is there beside it still does. z is up."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rig import DRIVERS, ENDLESS, Rig, distances, level, places_of
from scipy import ndimage
from scipy.spatial.transform import Rotation
from test_real_scenes import first_cloud
from worlds import FLOOR, blocked, bounds_of, box, camera, is_free, lidar, person, post, walls

from ellipsoid_fitter_ros import Config, Ellipsoid, Pipeline, RigidTransform, Robot
from ellipsoid_fitter_ros.messages.obstacles import obstacle_points
from ellipsoid_fitter_ros.robot import Part, Primitive
from ellipsoid_fitter_ros.tools.raycast import Cylinder

ABOVE, IMAGE = camera(200).at((-0.55, 0.1, 0.7), (0, 0, 0.05)), (150, 200)
SURE = {"scene.sure_points": 200}


@pytest.mark.parametrize("driver", ["NaN", "left out"])
@pytest.mark.parametrize(("rings", "columns"), [(16, 1800), (64, 1024)])
def test_rain_over_removed_ground_leaves_the_lanes_free_and_a_person_is_reported(rings, columns, driver):
    sensor = level(lidar(rings, columns), height=0.9)
    rig = Rig(sensor, driver=DRIVERS[driver])
    for _ in range(3):
        ranges = rig.measure(sensor, person(4, 0))[0]
        drops = rig.rng.choice(np.flatnonzero(np.isnan(ranges)), 300, replace=False)
        body = places_of(sensor, ranges, np.isfinite(ranges))
        ranges[drops] = rig.rng.uniform(1.5, 9, 300)
        frame = rig.play(sensor, ranges)
        for turn in np.arange(1, 12) * math.tau / 12:
            assert is_free(frame, (0, 0, 0.9), (6 * math.cos(turn), 6 * math.sin(turn), 0.9), 0.4)
        assert blocked(frame, body).mean() > 0.98
        marks = obstacle_points(frame, rig.pipeline.config)
        assert len(marks) > 10
        assert np.linalg.norm(marks[:, :2] - (4, 0), axis=1).max() < 0.8


THINNED = {  # the sensor, what it sees once the ground is removed, and a leaf that is wider than the preset's gap
    "camera": (ABOVE, [box((0, -0.3, 0), (0.2, -0.05, 0.25)), post(0, 0.15, 0.08, 0.3)], 0.025),
    "lidar": (level(lidar(64, 1024)), [*person(3, 1), box((-5, -3, 0), (-3, 1, 2)), *walls(12, 9, 3, 0.2)], 0.3),
}


@pytest.mark.parametrize("floor", [[], [FLOOR]], ids=["without ground", "with ground"])
@pytest.mark.parametrize("how", ["voxel grid", "at random"])
@pytest.mark.parametrize("name", THINNED)
def test_a_cloud_that_was_thinned_upstream_is_not_taken_for_rain(name, how, floor):
    (sensor, solids, leaf), rng = THINNED[name], np.random.default_rng(0)
    points = sensor.scan([*solids, *floor], rng)[0]
    if how == "at random":
        points = points[rng.random(len(points)) < 0.06]
    else:
        cells = np.unique(np.floor(points / leaf), axis=0, return_inverse=True)[1].ravel()
        points = np.column_stack([np.bincount(cells, each) for each in points.T]) / np.bincount(cells)[:, None]
    frame = sensor.process(points)
    assert len(points) > 200
    assert blocked(frame, points).mean() > 0.95, frame.detail


@pytest.mark.parametrize(("rings", "share"), [(16, 0.2), (64, 0.04), (64, 0.15)])
def test_dust_against_the_sky_is_gone_soon_after_it_ends_although_the_memory_is_endless(rings, share):
    sensor, middle, radius = level(lidar(rings, 600), height=1.2), np.array([4.0, 0, 0.3]), 1.1
    rig, nearest = Rig(sensor, ENDLESS), sensor.rays @ middle
    half_chords = np.sqrt(np.maximum(nearest**2 - middle @ middle + radius**2, 0)) * (nearest > 0)
    for k in range(16):
        ranges, labels = rig.measure(sensor, [FLOOR, *person(8, 0.5)])
        chance, depths = rig.rng.random(len(ranges)), rig.rng.uniform(-1, 1, len(ranges))
        is_dust = (half_chords > 0) & (chance < share) & (2 <= k < 10)
        frame = rig.play(sensor, np.where(is_dust, nearest + depths * half_chords, ranges))
        assert blocked(frame, places_of(sensor, ranges, (labels > 0) & ~is_dust)).mean() > 0.9
        assert k < 12 or is_free(frame, (2, 0, 1.5), (6, 0, 1.5), 1.1), f"in frame {k}"


def look_past_an_arm(rig, x, radius, solids, mixed):
    """Also returns the arm's axis, and the true returns of the first solid on the arm's outline and off it."""
    arm2world = RigidTransform(Rotation.from_rotvec((1.45, 0.3, 0)).as_matrix(), (x, 0, 0.28))
    arm = Cylinder(arm2world.translation, np.array([radius, radius, 0.25]), arm2world.rotation)
    ranges, labels = (each.reshape(IMAGE) for each in rig.measure(ABOVE, [arm, *solids]))
    is_mixed = ndimage.binary_dilation(labels == 0) & (labels != 0) & (rig.rng.random(IMAGE) < mixed)
    fronts = ndimage.minimum_filter(np.where(labels == 0, ranges, 9), 3)
    ranges = np.where(is_mixed, fronts + rig.rng.random(IMAGE) * (ranges - fronts), ranges).ravel()
    robot = Robot([Part("arm", Primitive.cylinder(radius, 0.5))]).placed({"arm": ABOVE.pose.inverse() @ arm2world})
    frame = rig.play(ABOVE, ranges, after=1 / 30, robot=robot)
    axis = arm2world.apply(np.array([(0, 0, -0.2), (0, 0, 0.2)]))
    is_true, is_near = (labels == 1) & ~is_mixed, ndimage.binary_dilation(labels == 0, np.ones((5, 5)))
    return frame, axis, *(places_of(ABOVE, ranges, (is_true & where).ravel()) for where in (is_near, ~is_near))


@pytest.mark.parametrize(("radius", "mixed"), [(0.03, 0.25), (0.055, 0.6)])
def test_mixed_pixels_on_the_outline_of_the_robots_arm_are_no_obstacle(radius, mixed):
    rig = Rig(ABOVE)
    for x in np.linspace(-0.2, -0.1, 12):
        frame, axis, *_ = look_past_an_arm(rig, x, radius, [FLOOR], mixed)
        assert is_free(frame, *axis, radius + 0.03)


@pytest.mark.parametrize("mixed", [0, 0.4])
@pytest.mark.parametrize(
    "thing", [box((-0.14, -0.06, 0), (-0.04, 0.06, 0.21)), post(-0.1, 0, 0.012, 0.21)], ids=["carton", "rod"]
)
def test_a_real_thing_just_behind_the_arm_is_kept(thing, mixed):
    rig = Rig(ABOVE, {"tracking.memory": 0.0})
    for x in np.linspace(-0.2, -0.1, 5):
        frame, _, on_outline, others = look_past_an_arm(rig, x, 0.04, [thing, FLOOR], mixed)
        assert len(others) > 20
        assert blocked(frame, others).all()
        assert not len(on_outline) or distances(frame, on_outline).max() < 0.02  # they look like mixed pixels


@pytest.mark.parametrize("noise", [0.002, 0.003])
@pytest.mark.parametrize("eye", [(-0.5, 0.2, 0.55), (-0.1, 0, 0.8)], ids=["oblique", "steep"])
def test_four_deviations_of_the_noise_over_a_table_are_free(eye, noise):
    sensor = replace(camera(200), noise=noise).at(eye, (0, 0, 0))
    rig, places = Rig(sensor), [(x, y, 4 * noise) for x in (-0.15, 0, 0.2) for y in (-0.2, 0.17)]
    for _ in range(8):
        frame = rig.look(sensor, [FLOOR, post(0, 0, 0.03, 0.1)])
        assert distances(frame, places).min() > 0
        assert blocked(frame, rig.returns[0]).mean() > 0.999


@pytest.mark.parametrize("wander", [0, 25], ids=["in one place", "here and there"])
@pytest.mark.parametrize(("settings", "stops"), [({}, [2, 7, 12]), (SURE, [])], ids=["by default", "sure_points"])
def test_a_false_patch_in_every_fifth_frame_is_reported_unless_a_second_sighting_is_asked_for(settings, stops, wander):
    rig, reported = Rig(ABOVE, settings), []
    for k in range(15):
        ranges, left = rig.measure(ABOVE, [FLOOR])[0], 60 + wander * (k // 5)
        if k % 5 == 2:
            ranges.reshape(IMAGE)[50:60, left : left + 10] *= 0.6
        frame = rig.play(ABOVE, ranges)
        reported += [k] if len(bounds_of(frame)) else []
    assert reported == stops


@pytest.mark.parametrize("step", [0, 0.01, 0.05], ids=["standing", "slow", "by more than its size"])
def test_with_sure_points_a_small_thing_is_reported_from_its_second_frame_and_a_large_one_at_once(step):
    rig, large = Rig(ABOVE, SURE), box((0.15, -0.1, 0), (0.25, 0.1, 0.12))
    rig.look(ABOVE, [FLOOR])
    for k in range(6):
        y = step * k - 0.15
        frame = rig.look(ABOVE, [box((-0.1, y, 0), (-0.07, y + 0.03, 0.04)), large, FLOOR])
        assert 30 < len(rig.returns[0]) < 200 < len(rig.returns[1])
        assert blocked(frame, rig.returns[1]).all()
        assert k == 0 or blocked(frame, rig.returns[0]).all(), f"in its frame {k + 1}"


def test_with_sure_points_a_small_ball_is_reported_from_its_second_frame_too():
    rig, ball = Rig(ABOVE, SURE), Ellipsoid((0, 0, 0.03), (0.03, 0.03, 0.03))
    frames = [rig.look(ABOVE, solids) for solids in ([FLOOR], [ball, FLOOR], [ball, FLOOR])]
    assert len(rig.returns[0]) < 200
    assert [len(frame.objects) for frame in frames] == [0, 0, 1]


def test_a_real_view_of_one_can_on_a_floor_has_few_objects(real_data):
    points = first_cloud(real_data / "bags" / "perception_tutorial.bag")
    frame = Pipeline(Config.load("tabletop")).process(points, viewpoint=(0, 0, 0))
    assert bounds_of(frame).hold(np.array([(-0.06, 0.15, 0.95)]))[0]
    assert len(frame.objects) <= 5
