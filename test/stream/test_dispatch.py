from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ellipsoid_fitter_ros import Config, RigidTransform, Status
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher

CENTER = np.array([0.0, 0.0, 1.0])
BALL = CENTER + 0.1 * fibonacci_sphere(400)
NEAR_SIDE = BALL[BALL[:, 2] < 0.98]
ABOUT_FACE = RigidTransform.from_quaternion((1, 0, 0, 0), (0, 0, 2))  # sees the ball from behind


def ns(seconds):
    return round(seconds * 10**9)


def cloud(seconds, frame_id="camera", points=BALL):
    sec, nanosec = divmod(ns(seconds), 10**9)
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=frame_id, stamp=SimpleNamespace(sec=sec, nanosec=nanosec)),
        fields=[SimpleNamespace(name=name, offset=8 * k, datatype=8, count=1) for k, name in enumerate("xyz")],
        width=len(points),
        height=1,
        point_step=24,
        row_step=24 * len(points),
        is_bigendian=False,
        data=np.asarray(points, "<f8").tobytes(),
    )


def dispatcher_with(**values):
    return Dispatcher(Config.load(None, {name.replace("__", "."): value for name, value in values.items()}))


def move(dispatcher, seconds, x, child="camera"):
    """Without a time, the transform is static."""
    dispatcher.transforms.add("map", child, ns(seconds or 0), RigidTransform(translation=(x, 0, 0)), seconds is None)


def only_object(result):
    assert result.frame.status == Status.OK, result.frame.detail
    (obstacle,) = result.frame.objects
    return obstacle


def x_of(result):
    return round(only_object(result).fit.ellipsoid.center[0], 3)


def cause_of(result):
    assert result.frame.status == Status.FAILED
    assert not result.frame.objects
    return result.frame.detail


def test_without_a_target_the_result_is_in_the_clouds_frame():
    dispatcher = dispatcher_with()
    assert not dispatcher.awaits_transform(cloud(3.5, "/camera"), "a")
    result = dispatcher.process("a", cloud(3.5, "/camera"))
    assert (result.source, result.stamp_ns, result.frame_id, x_of(result)) == ("a", ns(3.5), "camera", 0)
    assert next(iter(result.frame.stage_seconds)) == "decode"


def test_a_late_transform_is_awaited_and_used_at_the_clouds_stamp():
    dispatcher = dispatcher_with(target_frame="/map")
    move(dispatcher, 1.0, 10)
    assert dispatcher.awaits_transform(cloud(1.01), "a")
    move(dispatcher, 1.04, 14)
    assert not dispatcher.awaits_transform(cloud(1.01), "a")
    result = dispatcher.process("a", cloud(1.01))
    assert (result.frame_id, x_of(result)) == ("map", 11)
    assert x_of(dispatcher.process("a", cloud(0))) == 14


@pytest.mark.parametrize(
    "settings",
    [
        {"target_frame": "far"},
        {"sensor__frame": "far"},
        {"exclude__frame": "far", "exclude__boxes": [0, 0, 0, 1, 1, 1]},
    ],
)
def test_a_missing_transform_fails_and_names_both_frames(settings):
    dispatcher = dispatcher_with(**settings)
    assert dispatcher.awaits_transform(cloud(1), "a")
    assert "from 'camera' to 'far'" in cause_of(dispatcher.process("a", cloud(1)))
    assert not dispatcher.awaits_transform(cloud(1, ""), "a")
    assert "frame id is empty" in cause_of(dispatcher.process_points("file", BALL))


def test_a_bad_cloud_fails_and_the_next_one_works():
    dispatcher, short = dispatcher_with(), cloud(1)
    short.data = short.data[:-1]
    assert "too short" in cause_of(dispatcher.process("a", short))
    assert "return" in cause_of(dispatcher.process("a", cloud(2, points=np.zeros((9, 3)))))
    assert "shape" in cause_of(dispatcher.process_points("a", np.ones((9, 2))))
    assert "viewpoint" in cause_of(dispatcher.process_points("a", BALL, viewpoint=(1, 2)))
    assert x_of(dispatcher.process("a", cloud(3))) == 0


def test_ranges_count_from_the_sensors_frame():
    dispatcher = dispatcher_with(sensor__frame="lidar", crop__max_range=1.0)
    dispatcher.transforms.add("camera", "lidar", 0, ABOUT_FACE, static=True)
    kept = dispatcher.process("a", cloud(1)).frame.points
    assert_allclose(kept, BALL[np.linalg.norm(BALL - (0, 0, 2), axis=1) <= 1])


@pytest.mark.parametrize(("unknown", "status"), [(False, Status.EMPTY), (True, Status.OK)])
def test_an_unknown_sensor_overrules_the_viewpoint(unknown, status):
    dispatcher = dispatcher_with(sensor__unknown=unknown, crop__max_range=2.0)
    assert dispatcher.process_points("a", BALL, viewpoint=(0, 0, -5)).frame.status == status


def test_exclusion_boxes_move_with_their_frame():
    dispatcher = dispatcher_with(target_frame="map", exclude__frame="arm", exclude__boxes=[-1, -1, 0, 1, 1, 2])
    move(dispatcher, None, 5)
    move(dispatcher, 1, 5, "arm")
    move(dispatcher, 2, 0, "arm")
    assert dispatcher.process("a", cloud(1)).frame.status == Status.EMPTY
    assert x_of(dispatcher.process("a", cloud(2))) == 5


def test_ids_are_stable_within_a_source_and_unique_across_sources_whose_clocks_differ():
    dispatcher = dispatcher_with()
    objects = [
        only_object(dispatcher.process(source, cloud(epoch + step / 10)))
        for step in range(3)
        for source, epoch in (("a", 1.7e9), ("b", 5))
    ]
    assert [each.id for each in objects] == [1, 2] * 3
    assert all(each.velocity is not None for each in objects[2:])


def test_tracks_survive_a_setting_and_a_single_query_but_not_another_frame():
    dispatcher = dispatcher_with()
    dispatcher.process("a", cloud(1))
    assert x_of(dispatcher.process_once(cloud(99, points=BALL + 3))) == 3
    dispatcher.config = dispatcher.config.updated({"bounds.margin": 0.5})
    kept = only_object(dispatcher.process("a", cloud(1.1)))
    assert (kept.id, kept.bounds[0].semi_axes.min() > 0.59) == (1, True)
    assert_allclose(kept.velocity, 0, atol=1e-4)

    assert only_object(dispatcher.process("a", cloud(1.2, "other"))).id == 2
    move(dispatcher, None, 0.01, "other")
    dispatcher.config = dispatcher.config.updated({"target_frame": "map"})
    assert only_object(dispatcher.process("a", cloud(1.3, "other"))).id == 3
    dispatcher.pause()
    dispatcher.forget_worlds()
    assert only_object(dispatcher.process("a", cloud(1.4, "other"))).id == 4


@pytest.mark.parametrize("transforms_first", [True, False])
def test_each_lap_of_a_loop_uses_its_own_transforms(transforms_first):
    dispatcher = dispatcher_with(target_frame="map")
    for lap in range(3):
        for seconds in 1, 2, 3:
            if not transforms_first:
                assert dispatcher.awaits_transform(cloud(seconds), "a")
            move(dispatcher, seconds, 10 * lap + seconds)
            for source in "ab":
                assert not dispatcher.awaits_transform(cloud(seconds), source)
                result = dispatcher.process(source, cloud(seconds))
                assert x_of(result) == 10 * lap + seconds
                assert seconds > 1 or only_object(result).velocity is None


def test_the_last_laps_transforms_never_place_a_cloud():
    dispatcher = dispatcher_with(target_frame="map")
    for seconds in 1, 9:
        move(dispatcher, seconds, seconds)
        move(dispatcher, seconds, seconds, "lidar")
    dispatcher.process("a", cloud(9))

    assert "since time went back" in cause_of(dispatcher.process("a", cloud(2)))
    assert "since time went back" in cause_of(dispatcher.process("a", cloud(2.1)))
    assert x_of(dispatcher.process("b", cloud(5, "lidar"))) == 5
    move(dispatcher, 2.2, -7)
    assert x_of(dispatcher.process("a", cloud(2.2))) == -7


def test_silence_fails_in_the_sources_frame():
    dispatcher = dispatcher_with()
    dispatcher.process("a", cloud(1))
    result = dispatcher.silence("a", ns(4), "no cloud for 2 s")
    assert (result.source, result.stamp_ns, result.frame_id, cause_of(result)) == (
        "a",
        ns(4),
        "camera",
        "no cloud for 2 s",
    )


@pytest.fixture
def fusing():
    dispatcher = dispatcher_with(fuse=True, target_frame="map", topics=["front", "back"], input__timeout=1.0)
    move(dispatcher, None, 0, "front")
    dispatcher.transforms.add("map", "back", 0, ABOUT_FACE, static=True)
    return dispatcher


def feed(dispatcher, source, seconds, points=NEAR_SIDE):
    return dispatcher.process(f"/robot/{source}", cloud(seconds, source, points))


def test_fusion_merges_the_newest_clouds_once_every_source_has_one(fusing):
    assert "no cloud yet from 1 of front, back" in cause_of(feed(fusing, "front", 1.1))

    result = feed(fusing, "back", 1.0)

    assert (result.source, result.frame_id, result.stamp_ns) == ("fused", "map", ns(1.1))
    assert result.fused_stamps_ns == (ns(1), ns(1.1))
    assert_allclose(result.frame.points, np.r_[ABOUT_FACE.apply(NEAR_SIDE), NEAR_SIDE], atol=1e-12)
    assert_allclose(only_object(result).fit.ellipsoid.center, CENTER, atol=1e-4)
    later = [feed(fusing, *turn) for turn in (("front", 1.2), ("back", 1.1), ("front", 1.3))]
    assert {only_object(each).id for each in later} == {only_object(result).id}


def test_fused_points_keep_their_own_viewpoint(fusing):
    fusing.config = fusing.config.updated({"crop.max_range": 0.95})
    feed(fusing, "front", 1)
    assert len(feed(fusing, "back", 1).frame.points) == 2 * (np.linalg.norm(NEAR_SIDE, axis=1) <= 0.95).sum()


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (lambda d: feed(d, "back", 5.1, np.full((9, 3), np.nan)), "no valid return"),
        (lambda d: d.process_points("/robot/back", np.zeros((9, 3)), ns(5.1), "back"), "no valid return"),
        (lambda d: feed(d, "back", 5.1, np.empty((0, 3))), "empty"),
        (lambda d: d.process("/robot/back", cloud(5.1, "lost")), "no transform"),
        (lambda d: d.silence("/robot/back", ns(5.1), "timed out"), "timed out"),
        (lambda d: feed(d, "front", 6.01), "1.01 s behind"),
        (lambda d: feed(d, "back", 5000), "clock differs"),
    ],
)
def test_fusion_is_never_clear_while_a_source_is_bad_or_stale(fusing, mishap, cause):
    fusing.config = fusing.config.updated({"crop.min_x": 10})
    feed(fusing, "front", 5)
    assert feed(fusing, "back", 5).frame.status == Status.EMPTY

    failed = mishap(fusing)

    assert (failed.source, failed.frame_id) == ("fused", "map")
    assert cause in cause_of(failed)
    assert "/robot/" in cause_of(feed(fusing, "front", 6.1 if "behind" in cause else 5.2))
    feed(fusing, "front", 6.2)
    assert feed(fusing, "back", 6.2).frame.status == Status.EMPTY


def test_fusion_drops_the_last_laps_clouds_even_if_the_loop_is_short(fusing):
    feed(fusing, "front", 1.8)
    feed(fusing, "back", 1.8)
    assert "/robot/back: no cloud since time went back" in cause_of(feed(fusing, "front", 1))
    assert feed(fusing, "back", 1).fused_stamps_ns == (ns(1), ns(1))


@pytest.mark.parametrize(("back_seconds", "front_seconds"), [(0, 0), (0, 7), (7, 0)])
def test_without_stamps_a_fused_cloud_ages_by_the_clouds_of_the_others(fusing, back_seconds, front_seconds):
    fusing.config = fusing.config.updated({"input.timeout": 0.11})
    feed(fusing, "back", back_seconds)
    statuses = [feed(fusing, "front", front_seconds).frame.status for _ in range(5)]
    assert statuses == [Status.OK] * 3 + [Status.FAILED] * 2


def test_fusion_forgets_clouds_that_other_settings_placed(fusing):
    feed(fusing, "front", 1)
    fusing.config = fusing.config.updated({"target_frame": "front"})
    assert "no cloud yet" in cause_of(feed(fusing, "back", 1))
    fusing.config = fusing.config.updated({"sensor.unknown": True})
    assert "no cloud yet" in cause_of(feed(fusing, "front", 1))
    assert x_of(fusing.process_once(cloud(1, "back"))) == 0
