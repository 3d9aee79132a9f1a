"""Sweeps, the fixed frame, and sensors that are fused."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensing import EPOCH_NS, FLOOR, LIDAR, at, dispatcher_for, failure, message, ns, post, scan

from ellipsoid_fitter_ros import Config, Pipeline, RigidTransform, Status, View
from ellipsoid_fitter_ros.cloud.sweep import Sweep

DESKEW = {"target_frame": "odom", "input.deskew": True}


def way(seconds):
    return at(10 * seconds, heading=0.8 * seconds)


@cache
def sweep():
    """From 0.1 s to 0.2 s, with each ray's time from its start."""
    seconds, world = np.arange(64) / 640, [FLOOR, post(6, -1)]
    parts = [scan(world, way(0.1 + time), rays) for time, rays in zip(seconds, np.split(LIDAR, 64), strict=True)]
    return np.concatenate(parts), seconds.repeat(len(LIDAR) // 64)


def driving(settings, until=0.3, preset="lidar"):
    dispatcher = dispatcher_for(preset, settings)
    for step in range(round(until * 100) + 1):
        dispatcher.transforms.add("odom", "lidar", ns(step / 100), way(step / 100))
    return dispatcher


def post_error(points):
    return abs(np.linalg.norm(points[points[:, 2] > 0.2, :2] - (6, -1), axis=1) - 0.2).max()


DRIVERS = {
    "Velodyne, first packet": (0.1, "time", lambda t: t.astype("<f4")),
    "Velodyne, last packet": (0.2, "time", lambda t: (t - 0.1).astype("<f4")),
    "Ouster": (0.1, "t", lambda t: (1e9 * t).astype("<u4")),
    "Hesai": (0.1, "timestamp", lambda t: EPOCH_NS / 1e9 + 0.1 + t),
    "Robosense, last point": (0.2, "timestamp", lambda t: EPOCH_NS / 1e9 + 0.1 + t),
    "Livox": (0.1, "timestamp", lambda t: EPOCH_NS + 1e9 * (0.1 + t)),
    "Livox, converted": (0.1, "offset_time", lambda t: (1e9 * t).astype("<u4")),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_makers_times_put_a_post_in_its_place(driver):
    (points, seconds), (stamp, field, written) = sweep(), DRIVERS[driver]
    times = np.where(np.isnan(points[:, 0]), 0, written(seconds))  # a missed ray may have no time
    frame = driving(DESKEW).process("a", message(stamp, points, **{field: times})).frame
    assert post_error(frame.points) < 0.025
    assert len(frame.objects) == len(frame.sights) == 1


def timed_cloud():
    points, seconds = sweep()
    return message(0.1, points, time=seconds.astype("<f4"))


def test_without_deskewing_the_post_is_far_off():
    assert post_error(driving({"target_frame": "odom"}).process("a", timed_cloud()).frame.points) > 0.5


def test_an_output_frame_that_rides_along_is_deskewed_through_the_fixed_one():
    frame = driving({"input.deskew": True, "tracking.fixed_frame": "odom"}).process("a", timed_cloud()).frame
    assert post_error(way(0.1).apply(frame.points)) < 0.025
    assert not frame.advice


def test_without_a_frame_to_move_in_the_advice_says_so_once():
    dispatcher = driving({"input.deskew": True})
    first, second = (dispatcher.process("a", timed_cloud()).frame.advice for _ in range(2))
    assert ("tracking.fixed_frame" in first, second) == (True, "")


def test_a_sweep_waits_for_the_transforms_of_its_end():
    early = driving(DESKEW, until=0.19)
    assert early.awaits_transform(timed_cloud())
    assert "from 'lidar' to 'odom'" in failure(early.process("a", timed_cloud()))
    assert not driving(DESKEW, until=0.2).awaits_transform(timed_cloud())


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (lambda t: {"ring": t.astype("<u2")}, "no time field"),
        (lambda t: {"time": (1e3 * t + 5).astype("<f4")}, "another unit"),
        (lambda t: {"time": (1e3 * t).astype("<f4")}, "no time within"),
        (lambda t: {"timestamp": 1234.5 + t}, "another clock"),
    ],
)
def test_times_that_cannot_be_read_are_named(fields, cause):
    dispatcher = driving(DESKEW, until=3)
    cloud = message(0.1, sweep()[0], **fields(sweep()[1]))
    assert not dispatcher.awaits_transform(cloud)
    assert cause in failure(dispatcher.process("a", cloud))


def test_the_vehicles_own_body_is_excluded_where_it_was_seen():
    points, seconds = sweep()
    with_mast = np.where(LIDAR[:, :1] < -0.98, 0.5 * LIDAR, points)
    settings = {**DESKEW, "exclude.frame": "lidar", "exclude.boxes": [-0.6, -0.2, -0.2, -0.4, 0.2, 0.2]}
    frame = driving(settings).process("a", message(0.1, with_mast, time=seconds.astype("<f4"))).frame
    assert post_error(frame.points) < 0.025


def test_a_sweep_from_python(instruction_set):
    (points, seconds), pipeline = sweep(), Pipeline(Config.load("lidar", {"input.deskew": True}))
    view = View(points, (0, 0, 0), way(0.1), sweep=Sweep(seconds, lambda time: way(0.1 + time)))
    exact = np.array([way(0.1 + time).apply(point) for time, point in zip(seconds[::7], points[::7], strict=True)])
    found = np.full_like(points, np.nan)
    found[np.isfinite(points[:, 0])] = pipeline.process_views([view]).points
    assert_allclose(found[::7], exact, atol=1e-3)
    assert "no times" in pipeline.process(points).detail
    with pytest.raises(ValueError, match="a time for each"):
        pipeline.process_views([View(points, sweep=Sweep(seconds[1:], way))])


def largest(result):
    return max(result.frame.objects, key=lambda found: found.point_count)


@pytest.mark.parametrize(("fixed_frame", "speed"), [("odom", 0), ("", 2)])
def test_a_post_stands_still_only_in_the_fixed_frame(fixed_frame, speed):
    dispatcher = dispatcher_for("lidar", {"tracking.fixed_frame": fixed_frame})
    for time in np.arange(8) / 10:
        dispatcher.transforms.add("odom", "lidar", ns(time), at(2 * time))
        result = dispatcher.process("a", message(time, scan([FLOOR, post(4, 1.5)], at(2 * time))))
    assert result.frame_id == "lidar"
    assert_allclose(largest(result).velocity, (-speed, 0, 0), atol=0.3)


def test_a_missing_fixed_frame_is_awaited_and_named():
    dispatcher, cloud = dispatcher_for("lidar", {"tracking.fixed_frame": "odom"}), message(0, scan([FLOOR], at(0)))
    assert dispatcher.awaits_transform(cloud)
    assert "'odom'" in failure(dispatcher.process("a", cloud))


def test_one_late_transform_or_cloud_leaves_the_later_poses_right():
    dispatcher, points = driving({"target_frame": "odom"}, until=2), scan([FLOOR], at(0))

    def x_at(seconds):
        return dispatcher.process("a", message(seconds, points)).frame.sights[0].origin[0]

    dispatcher.transforms.add("odom", "lidar", ns(0.505), way(0.505))
    assert x_at(1.5) == pytest.approx(15)
    assert failure(dispatcher.process("a", message(0.8, points)))
    dispatcher.transforms.add("odom", "lidar", ns(2.01), way(2.01))
    assert x_at(1.6) == pytest.approx(16)


MOUNTS = {"a": at(0, 0.3), "b": at(0, -0.3)}
FUSE = {"fuse": True, "target_frame": "base", "topics": ["a", "b"]}


def fused(clouds, world, settings=None, pose=lambda time: RigidTransform()):
    """Each cloud is its time of arrival, its source and its stamp."""
    dispatcher = dispatcher_for("lidar", {**FUSE, **(settings or {})})
    for source, mount in MOUNTS.items():
        dispatcher.transforms.add("base", source, 0, mount, static=True)
    for time in sorted(time for _, _, time in clouds):
        dispatcher.transforms.add("odom", "base", ns(time), pose(time))
    return [
        dispatcher.process(source, message(time, scan(world(time), pose(time) @ MOUNTS[source]), source))
        for _, source, time in sorted(clouds)
    ]


def timetable(offset=0.0, delay=0.0, every=1, count=14):
    times = np.arange(count) / 10
    return [(t, "a", t) for t in times] + [(t + offset + delay + 0.001, "b", t + offset) for t in times[::every]]


def walker(time):
    return [FLOOR, post(3, 1.2 * time - 0.8)]


@pytest.mark.parametrize(("offset", "delay"), [(0, 0), (0.02, 0), (0.05, 0), (0.08, 0), (0, 0.3), (0.03, 0.25)])
def test_fused_sensors_give_one_object_with_its_velocity(offset, delay):
    results = [each for each in fused(timetable(offset, delay), walker) if each.frame.status is Status.OK]
    assert len(results) >= 22
    assert np.diff([each.stamp_ns for each in results]).min() >= 0
    assert max(np.ptp(each.fused_stamps_ns) for each in results[2:]) <= 0.0501e9
    assert {len(each.frame.objects) for each in results} == {1}
    assert len({largest(each).id for each in results}) == 1
    assert_allclose([largest(each).velocity for each in results[-8:]], [(0, 1.2, 0)] * 8, atol=0.2)


def test_a_sensor_that_is_a_second_behind_fails_unless_it_is_waited_for():
    clouds = [cloud for cloud in timetable(delay=1.0, count=18) if cloud[0] < 1.75]
    assert all("input.max_lag" in failure(each) for each in fused(clouds, walker)[-10:])
    results = fused(clouds, walker, {"input.max_lag": 1.5})[-10:]
    assert {(len(each.frame.objects), np.ptp(each.fused_stamps_ns)) for each in results} == {(1, 0)}


def test_a_slow_sensor_does_not_hold_up_a_fast_one():
    results = fused(timetable(every=8, count=24), lambda time: [FLOOR, post(3, 0)])[-12:]
    assert {each.frame.status for each in results} == {Status.OK}
    assert np.diff([each.stamp_ns for each in results]).max() == pytest.approx(1e8, abs=1)


def test_an_older_view_is_moved_with_the_robot():
    def pose(time):
        return at(5 * time, z=0, heading=0.5 * time)

    settings = {"tracking.fixed_frame": "odom"}
    last = fused(timetable(0.04, count=4), lambda time: [FLOOR, post(6, -1)], settings, pose)[-1]
    assert np.ptp(last.fused_stamps_ns) == pytest.approx(0.04e9, abs=2)
    assert post_error(pose((last.stamp_ns - EPOCH_NS) / 1e9).apply(last.frame.points)) < 0.025


def test_one_blind_sensor_among_fused_ones_is_named():
    dispatcher, points = dispatcher_for("lidar", {**FUSE, "target_frame": "lidar"}), scan(walker(0), at(0))
    for time, second in (0, points), (0.1, np.where(LIDAR[:, :1] > 0.9, points, np.nan)):
        dispatcher.process("a", message(time, points))
        result = dispatcher.process("b", message(time, second))
    assert failure(result).startswith("b: the cloud has")
