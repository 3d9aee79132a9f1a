"""fit_recording: which clouds it takes, and how it places them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import (
    RECORD_NS,
    SECOND,
    SEMI_AXES,
    STAMP_NS,
    TICK,
    cloud,
    clouds,
    surface,
    transform,
    write_mcap,
    write_pcd,
)

from ellipsoid_fitter_ros import Config, Pipeline, Status
from ellipsoid_fitter_ros.offline import RecordingError, fit_recording

IN_MAP = {"target_frame": "map"}
MILLISECOND = 10**6


@pytest.fixture
def results(tmp_path):
    def of(messages, settings=None, **selection):
        path = write_mcap(tmp_path / "a.mcap", messages)
        return list(fit_recording(path, Config.load(None, settings), **selection))

    return of


def center(result):
    (found,) = result.frame.objects
    return found.fit.ellipsoid.center


def test_results_are_those_of_one_pipeline_fed_in_order(results):
    pipeline = Pipeline()
    found = results(clouds(4))
    assert len(found) == 4
    for k, result in enumerate(found):
        expected = pipeline.process(surface((k / 100, 0, 2), seed=k), STAMP_NS + k * TICK, (0, 0, 0)).objects[0]
        assert (result.source, result.frame_id) == ("/points", "camera")
        assert (result.stamp_ns, result.record_ns) == (STAMP_NS + k * TICK, RECORD_NS + k * TICK)
        assert center(result).tolist() == expected.fit.ellipsoid.center.tolist()
        assert_allclose(result.frame.objects[0].fit.ellipsoid.semi_axes, SEMI_AXES, rtol=0.03)


@pytest.mark.parametrize(
    ("selection", "numbers"),
    [
        ({"start": 0.7}, [7, 8, 9]),
        ({"end": 0.2}, [0, 1, 2]),
        ({"every": 4}, [0, 4, 8]),
        ({"start": 0.25, "end": 0.7, "every": 2}, [3, 5, 7]),
    ],
)
def test_start_end_and_every_go_by_record_time_and_by_topic(results, selection, numbers):
    found = results(clouds(10, topic="/a") + clouds(10, topic="/b"), **selection)
    assert [(each.source, (each.record_ns - RECORD_NS) // TICK) for each in found] == [
        (topic, number) for number in numbers for topic in ("/a", "/b")
    ]


def test_a_part_without_clouds_says_how_long_the_bag_is(results):
    with pytest.warns(UserWarning, match=r"no cloud on /points in the chosen part of 0\.2 s"):
        assert results(clouds(3), start=1e300) == []


def test_all_topics_are_taken_unless_narrowed(results):
    messages = [cloud(0, topic="/left/points"), cloud(1, topic="/right/depth")]

    def sources(*settings, **selection):
        return [each.source for each in results(messages, *settings, **selection)]

    assert [each.frame.objects[0].id for each in results(messages)] == [1, 2]
    assert sources(topics="right/depth") == sources({"topics": ["depth"]}) == ["/right/depth"]
    assert sources({"topics": ["depth"]}, topics=["/left/points"]) == ["/left/points"]
    with pytest.warns(UserWarning, match="the bag lacks /remapped"):
        assert sources({"topics": ["/remapped"]}) == ["/left/points", "/right/depth"]
    with pytest.raises(RecordingError, match="no PointCloud2 topic /x; choose from /left/points, /right/depth"):
        sources(topics=["/x"])


def test_a_bag_without_clouds_lists_its_topics(results):
    with pytest.raises(RecordingError, match=r"no PointCloud2 topic; the bag has /tf \(tf2_msgs/msg/TFMessage\)"):
        results([transform(0, (0, 0, 0))])


def test_a_transform_recorded_40_ms_after_its_cloud_is_used_at_the_clouds_stamp(results):
    moving = [transform(k * TICK, (k, 0, 0), late_ns=-10 * MILLISECOND) for k in range(4)]
    found = results([*moving, *(cloud(k * TICK + TICK // 2) for k in range(3))], IN_MAP)
    assert_allclose([center(each) for each in found], [(k + 0.5, 0, 2) for k in range(3)], atol=0.01)
    assert {each.frame_id for each in found} == {"map"}


def test_a_transform_later_than_the_wait_is_not_used(results):
    messages = [cloud(0), transform(0, (5, 0, 0), late_ns=300 * MILLISECOND)]
    (late,) = results(messages, IN_MAP)
    assert late.frame.status is Status.FAILED
    assert "'camera' to 'map'" in late.frame.detail
    (awaited,) = results(messages, {**IN_MAP, "input.transform_wait": 0.4}, end=0)
    assert_allclose(center(awaited), (5, 0, 2), atol=0.01)


@pytest.mark.parametrize("topic", ["/tf_static", "/robot/tf_static"])
def test_static_transforms_hold_from_the_first_cloud_and_far_into_the_bag(results, topic):
    static = [transform(k * SECOND, (k, 0, 0), topic=topic) for k in (1, 3, 20)]
    messages = [*static, cloud(0), cloud(4 * SECOND), cloud(500 * SECOND)]
    assert_allclose([center(each)[0] for each in results(messages, IN_MAP)], [1, 3, 20], atol=0.01)
    assert_allclose([center(each)[0] for each in results(messages, IN_MAP, start=400)], [20], atol=0.01)


def test_transforms_from_before_the_start_are_used(results):
    messages = [transform(0, (0, 0, 0)), cloud(SECOND), transform(2 * SECOND, (4, 0, 0), late_ns=-SECOND + 1)]
    assert_allclose(center(results(messages, IN_MAP, start=0.9)[0]), (2, 0, 2), atol=0.01)


def test_fusing_merges_the_bags_topics_and_fails_when_one_falls_silent(results):
    points = surface(count=600)
    halves = {"/a": points[points[:, 0] < 0], "/b": points[points[:, 0] >= 0]}
    messages = [*(cloud(0, part, topic) for topic, part in halves.items()), cloud(3 * SECOND, halves["/a"], "/a")]
    _, both, alone = results(messages, {"fuse": True, "target_frame": "camera"})
    assert (both.source, both.frame.objects[0].point_count) == ("fused", 600)
    assert alone.frame.status is Status.FAILED
    assert "/b" in alone.frame.detail


def test_a_corrupt_cloud_fails_alone_and_the_loss_is_raised_at_the_end(tmp_path):
    messages = clouds(3)
    messages[1] = messages[1]._replace(data=messages[1].data[:200])
    found = fit_recording(write_mcap(tmp_path / "a.mcap", messages))
    assert [next(found).frame.status for _ in messages] == [Status.OK, Status.FAILED, Status.OK]
    with pytest.raises(RecordingError, match="corrupt message on /points"):
        next(found)


def test_a_files_viewpoint_is_its_own_unless_one_is_given(tmp_path):
    path = write_pcd(tmp_path / "a.pcd", surface((50, 0, 2)), "binary")
    path.write_bytes(path.read_bytes().replace(b"VIEWPOINT 0.0", b"VIEWPOINT 50.0"))
    near = Config.load(None, {"crop.max_range": 5})
    (own,) = fit_recording(path, near)
    assert_allclose(center(own), (50, 0, 2), atol=0.01)
    assert (own.source, own.frame_id, own.stamp_ns, own.record_ns) == ("a.pcd", "cloud", 0, 0)
    (given,) = fit_recording(path, near, viewpoint=np.zeros(3))
    assert given.frame.status is Status.EMPTY
