"""A sensor that could not look is FAILED with the likely cause, and one that saw little is not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensing import CAMERA, CAMERA_POSE, FLOOR, LIDAR, at, dispatcher_for, failure, message, photo, post, scan

from ellipsoid_fitter_ros import Config, Pipeline, RigidTransform, Status, clearance
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.tools.raycast import lidar_rays

BARE, CAN = photo([FLOOR]), photo([FLOOR, post(0.5, 0, 0.04, 0.15)])
FIELD = scan([FLOOR], at(0))
CHANCE = np.random.default_rng(0).random((len(CAMERA), 1))
NEAR = {"crop.max_range": 3.0}


def without_misses(points):
    return points[np.isfinite(points).all(axis=1)]


def answers(clouds, preset="tabletop", settings=NEAR):
    dispatcher = dispatcher_for(preset, settings)
    return [dispatcher.process("a", message(number / 10, points)) for number, points in enumerate(clouds)]


BLIND = {
    "too close": (np.where(CHANCE < 0.8, -np.inf, BARE), "too close"),
    "too close, as a depth times a ray": (np.where(CHANCE < 0.8, -np.inf * CAMERA, BARE), "too close"),
    "strays": (np.where(CHANCE < 0.002, 6 * CAMERA, np.nan), "stray"),
    "strays among zeros": (np.where(CHANCE < 0.002, 6 * CAMERA, 0), "stray"),
    "strays alone": (6 * CAMERA[CHANCE[:, 0] < 0.002], "stray"),
    "a cap on the lens": (0.01 * CAMERA, "covered"),
    "millimetres": (1000 * BARE, "input.scale"),
}


@pytest.mark.parametrize("name", BLIND)
def test_the_first_cloud_tells_as_a_message_and_as_an_array(name):
    points, cause = BLIND[name]
    blind, after = answers([points, BARE])
    assert cause in failure(blind)
    assert after.frame.status is Status.EMPTY
    frame = Pipeline(Config.load("tabletop", NEAR)).process(points, viewpoint=(0, 0, 0))
    assert (frame.status, cause in frame.detail) == (Status.FAILED, True)


@pytest.mark.parametrize("driver", [np.copy, np.nan_to_num, without_misses])
def test_a_view_that_is_mostly_lost_fails_for_as_long_as_it_lasts(driver):
    covered = driver(np.where(CAMERA[:, :1] < -0.4, BARE, np.nan))
    first, *blind, last = answers([driver(BARE), *[covered] * 100, driver(BARE)])
    assert all("are usual" in failure(each) for each in blind)
    assert first.frame.status is last.frame.status is Status.EMPTY
    assert answers([BARE, covered], settings={"input.min_return_share": 0})[1].frame.status is Status.EMPTY


def test_a_hand_before_the_lens_is_told_from_fingers_that_are_always_there():
    fingers, hand = (np.where(CAMERA[:, 1:2] > edge, -np.inf, BARE) for edge in (0.25, 0.05))
    results = answers([fingers, fingers, hand])
    assert results[1].frame.status is Status.EMPTY
    assert "too close" in failure(results[2])


def test_returns_that_the_least_range_drops_are_no_sight():
    near = np.where(CAMERA[:, :1] > -0.4, 0.1 * CAMERA, BARE)
    assert "too close" in failure(answers([BARE, near], settings={"crop.min_range": 0.2})[1])
    assert "crop.min_range" in failure(answers([0.1 * CAMERA], settings={"crop.min_range": 0.2})[0])


@pytest.mark.parametrize("driver", [np.copy, np.nan_to_num, without_misses])
def test_an_open_field_stays_empty_after_a_yard(driver):
    yard = scan([FLOOR, *(post(9 * np.cos(turn), 9 * np.sin(turn), 3, 5) for turn in np.arange(0, 6.2, 0.5))], at(0))
    assert len(without_misses(FIELD)) < 0.5 * len(without_misses(yard))
    assert answers([driver(yard), driver(FIELD)], "lidar", {"tracking.memory": 0.0})[1].frame.status is Status.EMPTY
    remembering = answers([driver(yard), driver(FIELD)], "lidar", {})[1].frame  # rays without a return clear nothing
    assert (remembering.status, sum(each.point_count for each in remembering.objects)) == (Status.OK, 0)


@pytest.mark.parametrize("driver", [np.copy, without_misses])
def test_rain_over_ground_that_was_removed_is_no_cover(driver):
    rng, rays = np.random.default_rng(0), lidar_rays(16, 1800, 0.52)
    drops = rays * np.where(rng.permutation(len(rays)) < 300, rng.uniform(1, 10, len(rays)), np.nan)[:, None]
    (result,) = answers([driver(drops)], "lidar", {})
    assert clearance(result.frame, [(0, 0, 0)]).distances[0] > 0.8


def test_rays_that_say_that_they_met_nothing_have_looked():
    sky = np.where(CAMERA[:, 1:2] > 0.3, BARE, np.inf)
    assert answers([BARE, sky])[1].frame.status is not Status.FAILED
    assert failure(answers([BARE, np.where(np.isinf(sky), np.nan, sky)])[1])


def test_a_smaller_image_is_no_loss():
    large = np.where(CHANCE < 0.05, np.nan, BARE)
    assert answers([large, large.reshape(120, 160, 3)[::3, ::3].reshape(-1, 3)])[1].frame.status is not Status.FAILED


def test_millimetres_are_told_although_the_lidar_sees_its_own_vehicle():
    assert "input.scale" in failure(answers([1000 * np.where(LIDAR[:, :1] < -0.9, 0.3 * LIDAR, FIELD)], "lidar", {})[0])


def test_the_scale_mends_millimetres_and_leaves_transforms_in_metres():
    found = []
    for unit in 1.0, 0.001:
        settings = {"input.scale": unit, "target_frame": "map", "sensor.frame": "eye", "crop.max_range": 1.0}
        dispatcher = dispatcher_for("tabletop", settings)
        eye2cloud = RigidTransform(translation=(0.3, 0, 0))
        dispatcher.transforms.add("map", "lidar", 0, CAMERA_POSE @ eye2cloud.inverse(), static=True)
        dispatcher.transforms.add("lidar", "eye", 0, eye2cloud, static=True)
        found.append(dispatcher.process("a", message(0, eye2cloud.apply(CAN) / unit)).frame)
    assert_allclose(found[1].points, found[0].points, atol=1e-6)
    assert_allclose(found[1].sights[0].origin, CAMERA_POSE.translation, atol=1e-9)
    assert clearance(found[1], [(0.47, 0, 0.1)]).distances[0] <= 0


@pytest.mark.parametrize("preset", ["single", "tabletop", "lidar"])
def test_the_wrong_byte_order_is_named(preset):
    swapped = message(0, BARE)
    swapped.is_bigendian = True
    assert "is_bigendian" in failure(dispatcher_for(preset, NEAR).process("a", swapped))


@pytest.mark.parametrize("parameter", ["target_frame", "sensor.frame"])
def test_an_absurd_transform_is_named(parameter):
    dispatcher = dispatcher_for("lidar", {parameter: "far", "crop.max_x": 10})
    dispatcher.transforms.add("far", "lidar", 0, at(1e99), static=True)
    assert failure(dispatcher.process("a", message(0, FIELD))).endswith(("absurd", "scene.near_range"))


@pytest.mark.parametrize("sensor", [{"sensor.frame": "eye"}, {"sensor.unknown": True}, {}])
def test_misses_that_a_transform_moved_to_the_sensor_are_dropped(sensor):
    dispatcher, eye2cloud = dispatcher_for("lidar", sensor), at(0.3, 0.1, 0.8, 1.0)
    dispatcher.transforms.add("lidar", "eye", 0, eye2cloud, static=True)
    frame = dispatcher.process("a", message(0, eye2cloud.apply(np.nan_to_num(FIELD)))).frame
    assert len(frame.points) == len(without_misses(FIELD))
    assert clearance(frame, [eye2cloud.translation]).distances[0] > 0.5
    assert ("sensor.frame" in frame.advice) == (not sensor)


def test_a_simulators_shell_of_misses_is_dropped_or_else_named_once():
    missed = np.isnan(FIELD)
    assert answers([np.where(missed, 20.5 * LIDAR, FIELD)], "lidar", {})[0].frame.status is Status.EMPTY
    noisy = np.where(missed, np.random.default_rng(0).normal(25, 0.02, (len(LIDAR), 1)) * LIDAR, FIELD)
    first, second = answers([noisy, noisy], "lidar", {})
    assert ("crop.max_range" in first.frame.advice, second.frame.advice) == (True, "")
    advised = float(first.frame.advice.split()[-1])
    assert answers([noisy], "lidar", {"crop.max_range": advised})[0].frame.status is Status.EMPTY


MAP = np.array([637_012.0, 4_849_021.0, 50.0])
ROUNDINGS = {
    "float32": lambda points: points.astype(np.float32),
    "float32, widened": lambda points: points.astype(np.float32).astype(float),
    "float32, printed": lambda points: np.char.mod("%.8g", points.astype(np.float32)).astype(float),
    "6 digits": lambda points: np.char.mod("%g", points).astype(float),
}


@pytest.mark.parametrize("preset", ["single", "lidar"])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_rounded_map_coordinates_are_named(rounding, preset):
    frame = Pipeline(Config.load(preset)).process(ROUNDINGS[rounding](MAP + (3, 2, 1) * fibonacci_sphere(500)))
    assert frame.status is Status.FAILED
    assert f"by {rounding.split(',')[0]}; give them as float64" in frame.detail


@pytest.mark.parametrize(("place", "radius"), [(MAP, 1.0), ((5e6, 5e6, 5e6), 0.03), ((5e6, 0, 0), 0.03)])
def test_map_coordinates_with_all_their_digits_are_fitted(place, radius):
    (found,) = Pipeline().process((place + radius * fibonacci_sphere(500)).round(5)).objects
    assert_allclose(found.fit.ellipsoid.semi_axes, radius, rtol=1e-3)


@pytest.mark.parametrize(
    ("unknown", "period", "statuses"), [(False, 0, "EEEFF"), (True, 0, "EEEEE"), (False, 1, "EEEEE")]
)
def test_a_driver_that_repeats_one_stamp_fails_after_the_timeout(unknown, period, statuses):
    now = [0.0]
    dispatcher, results = dispatcher_for("lidar", {"sensor.unknown": unknown}, clock=lambda: now[0]), []
    for now[0] in range(5):
        results.append(dispatcher.process("a", message(period * now[0], FIELD)))
    assert "".join("F" if "one stamp" in each.frame.detail else "E" for each in results) == statuses
    assert dispatcher.process("a", message(9, FIELD)).frame.status is not Status.FAILED
