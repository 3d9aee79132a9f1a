"""A sensor that cannot look is FAILED, however that came about and whatever happens meanwhile. z is up."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rig import DRIVERS, Rig, distances, has_failed, level, lidar_with, noisy, points_of, true_ranges
from worlds import FLOOR, box, camera, lidar, person, post, walls

from ellipsoid_fitter_ros import Config, Status
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher

CAN = post(0.03, 0.05, 0.05, 0.15)
DESK, HALL = [FLOOR, CAN, box((-0.1, -0.25, 0), (0, -0.15, 0.08))], [FLOOR, *walls(7, 5, 3, 0.2), *person(2.5, 1)]


def above(width=96, turn=0.0):
    return camera(width).at((-0.5 * math.cos(turn), 0.5 * math.sin(turn), 0.6), (0, 0, 0.05))


def from_a_corner(sensor):
    """For each ray, the share of the rays that are nearer to a corner of the image."""
    return np.hypot(sensor.rays[:, 1] + 0.4, sensor.rays[:, 2] - 0.3).argsort().argsort() / len(sensor.rays)


def covered(sensor, ranges):
    return np.where(from_a_corner(sensor) < 0.04, ranges, np.nan)


def dropping(how, eye, reach):
    """Settings that drop what lies within that reach of the eye."""
    corners = [*(eye - reach).tolist(), *(eye + reach).tolist()]
    names = [f"crop.{end}_{axis}" for end in ("min", "max") for axis in "xyz"]
    return {
        "exclude.boxes": {"exclude.boxes": corners},
        "crop.negative": {"crop.negative": True, **dict(zip(names, corners, strict=True))},
        "the crop box": {"crop.min_x": corners[3]},
        "crop.min_range": {"crop.min_range": 2 * reach},
    }[how]


@pytest.mark.parametrize("how", ["exclude.boxes", "crop.negative", "the crop box", "crop.min_range"])
@pytest.mark.parametrize(
    ("sensor", "solids", "half"), [(above(), DESK, 0.07), (level(lidar(16, 360)), HALL, 0.3)], ids=["camera", "lidar"]
)
def test_a_cover_is_noticed_although_its_returns_are_dropped(sensor, solids, half, how):
    rig = Rig(sensor, dropping(how, sensor.pose.translation, 1.3 * half))
    bare = true_ranges(sensor, solids)[0]
    hood = half / abs(sensor.rays @ sensor.pose.rotation.T).max(axis=1)
    hood[: len(hood) // 100] = bare[: len(hood) // 100]  # a chink
    frames = [rig.play(sensor, noisy(sensor, ranges, rig.rng)) for ranges in [*3 * [bare], *12 * [hood], *2 * [bare]]]
    assert list(map(has_failed, frames)) == 3 * [False] + 12 * [True] + 2 * [False]


@pytest.mark.parametrize(
    ("driver", "turn", "is_even"),
    [
        ("NaN", 0.0, True),
        ("zeros", 0.0, False),
        ("one NaN", 0.0, False),
        ("NaN", 0.01, False),
        ("left out", 0.01, True),
        ("one NaN", 0.004, False),
    ],
)
def test_a_lens_that_fogs_slowly_fails_and_never_shows_the_can_as_clear(driver, turn, is_even):
    """The camera goes round by `turn` in each frame. The fog is even, or leaves a corner to the last."""
    rig, shares = Rig(above(), driver=DRIVERS[driver]), 0.06 ** np.clip(np.arange(-5, 230) / 220, 0, 1)
    order = rig.rng.random(64 * 48) if is_even else from_a_corner(above(64))
    for k, share in enumerate(shares):
        sensor = above(64, k * turn)
        ranges = rig.measure(sensor, DESK)[0]
        frame = rig.play(sensor, np.where(order < share, ranges, np.nan))
        assert has_failed(frame) or share > 0.12, f"{share:.0%} of the rays are left"
        assert not has_failed(frame) or share < 0.5, frame.detail
        assert has_failed(frame) or distances(frame, (0.03, 0.05, 0.15))[0] < 0.01, f"{share:.0%} are left"
    assert not has_failed(rig.play(sensor, ranges))


def go_back(rig, seconds):
    rig.seconds -= seconds


PIPELINE_EVENTS = {
    "reset": lambda rig: rig.pipeline.reset(),
    "an early stamp": lambda rig: go_back(rig, 0.102),
    "a jump back": lambda rig: go_back(rig, 40),
    "crop.min_range": lambda rig: rig.set({"crop.min_range": 0.15}),
}


@pytest.mark.parametrize("driver", ["NaN", "one NaN"])
@pytest.mark.parametrize("event", PIPELINE_EVENTS)
def test_a_covered_camera_stays_failed_through_an_event_until_it_is_uncovered(event, driver):
    sensor = above()
    rig = Rig(sensor, driver=DRIVERS[driver])
    bare = rig.measure(sensor, DESK)[0]
    before = [rig.play(sensor, ranges) for ranges in (bare, bare, covered(sensor, bare))]
    PIPELINE_EVENTS[event](rig)
    after = [rig.play(sensor, ranges) for ranges in [*60 * [covered(sensor, bare)], bare]]
    assert list(map(has_failed, before + after)) == 2 * [False] + 61 * [True] + [False]


def change(dispatcher, settings):
    dispatcher.config = dispatcher.config.updated(settings)


DISPATCHER_EVENTS = {
    "topics": lambda dispatcher: change(dispatcher, {"topics": ["a", "b"], "fuse": False}),
    "fuse": lambda dispatcher: change(dispatcher, {"fuse": not dispatcher.config.fuse}),
    "pause": Dispatcher.pause,
    "forget_worlds": Dispatcher.forget_worlds,
}


@pytest.mark.parametrize("fuse", [False, True], ids=["alone", "fused"])
@pytest.mark.parametrize("event", DISPATCHER_EVENTS)
def test_a_dispatcher_does_not_forget_that_a_source_is_covered(event, fuse):
    sensor, failures = above(), []
    dispatcher = Dispatcher(Config.load("tabletop", {"topics": ["a"], "target_frame": "base", "fuse": fuse}))
    dispatcher.transforms.add("base", "camera", 0, sensor.pose, static=True)
    bare = Rig(sensor).measure(sensor, DESK)[0]
    for k, ranges in enumerate([bare, bare, *6 * [covered(sensor, bare)], bare]):
        if k == 4:
            DISPATCHER_EVENTS[event](dispatcher)
        result = dispatcher.process_points("a", points_of(sensor, ranges), (k + 50) * 10**8, "camera")
        failures.append(has_failed(result.frame))
    assert failures == 2 * [False] + 6 * [True] + [False]


def test_a_least_share_of_zero_forgets_what_is_usual():
    sensor = above(160)
    rig = Rig(sensor)
    bare = rig.measure(sensor, DESK)[0]
    narrow = covered(sensor, bare)
    assert [has_failed(rig.play(sensor, ranges)) for ranges in (bare, bare, narrow)] == [False, False, True]
    for share in 0.0, 0.25:
        rig.set({"input.min_return_share": share})
        assert not any(has_failed(rig.play(sensor, narrow)) for _ in range(3))


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(
    ("fine", "coarse", "solids"),
    [(above(160), above(64), DESK), (level(lidar(32, 1024)), level(lidar(32, 200)), HALL)],
    ids=["camera", "lidar"],
)
def test_a_change_of_resolution_is_no_cover(fine, coarse, solids, driver):
    rig = Rig(fine, driver=DRIVERS[driver])
    for sensor in fine, fine, coarse, coarse, coarse, fine:
        rig.look(sensor, solids)


@pytest.mark.parametrize("driver", ["NaN", "left out"])
@pytest.mark.parametrize("frames", [20, 60])
def test_a_camera_that_turns_gradually_towards_the_sky_is_not_covered(frames, driver):
    sensor, counts = replace(camera(96), reach=4.0), []
    rig = Rig(sensor, driver=DRIVERS[driver])
    for lift in np.radians([*np.linspace(-45, 10, frames), *10 * [10]]):
        rig.look(sensor.at((0, 0, 0.6), (math.cos(lift), 0, 0.6 + math.sin(lift))), [FLOOR])
        counts.append(len(rig.returns[0]))
    assert 0 < counts[-1] < 0.15 * counts[0]


def simulated(degrees, order, height):
    """Such a lidar writes an infinite range times the ray's direction, so z need not have the sign of the range."""
    sensor = lidar_with(np.linspace(*degrees, 24), 400)
    rays = sensor.rays if order == "by columns" else sensor.rays.reshape(400, 24, 3).swapaxes(0, 1).reshape(-1, 3)
    return level(replace(sensor, rays=rays, reach=45.0), height=height)


@pytest.mark.parametrize("order", ["by columns", "by rings"])
@pytest.mark.parametrize("degrees", [(-25, 2), (-22, 22), (-7, 50)], ids=str)
def test_a_simulated_lidar_with_most_rays_too_close_is_failed(degrees, order):
    sensor = simulated(degrees, order, 0.7)
    ranges = np.nan_to_num(Rig(sensor).measure(sensor, HALL)[0], nan=np.inf)
    frame = Rig(sensor).play(sensor, np.where(sensor.rays[:, 1] < 0.6, -np.inf, ranges))
    assert has_failed(frame)
    assert "too close" in frame.detail


@pytest.mark.parametrize("order", ["by columns", "by rings"])
@pytest.mark.parametrize("degrees", [(-22, 2), (-22, 22)], ids=str)
def test_a_simulated_lidar_high_over_bare_ground_is_empty(degrees, order):
    sensor = simulated(degrees, order, 12.0)
    rig = Rig(sensor)
    for _ in range(2):
        ranges = np.nan_to_num(rig.measure(sensor, [FLOOR])[0], nan=np.inf)
        frame = rig.play(sensor, ranges)
        assert 0.1 < np.isfinite(ranges).mean() < 0.3
        assert frame.status is Status.EMPTY, frame.detail


def test_an_arm_that_creeps_over_the_lens_never_becomes_usual():
    sensor = above()
    rig = Rig(sensor, {"exclude.boxes": [*(sensor.pose.translation - 0.4), *(sensor.pose.translation + 0.4)]})
    bare, order = rig.measure(sensor, DESK)[0], from_a_corner(sensor)
    for share in np.append(np.linspace(1, 0.05, 20), 100 * [0.05]):
        assert not has_failed(rig.play(sensor, np.where(order < share, bare, 0.3)))
    assert "robot itself" in rig.play(sensor, np.where(order < 0.01, bare, 0.3)).detail


def test_the_memory_does_not_age_during_a_pause():
    sensor, away = above(), above().at((-0.5, 0, 0.6), (-1.2, 0, 0))
    dispatcher = Dispatcher(Config.load("tabletop", {"target_frame": "base"}))
    for seconds, each in (1, sensor), (1.1, sensor), (60, away):
        if each is away:
            dispatcher.pause()
        dispatcher.transforms.add("base", "camera", 0, each.pose, static=True)
        points = points_of(each, Rig(each).measure(each, DESK)[0])
        frame = dispatcher.process_points("a", points, round(seconds * 1e9), "camera").frame
    assert distances(frame, (0.03, 0.05, 0.15))[0] < 0.01
