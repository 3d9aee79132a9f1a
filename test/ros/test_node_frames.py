"""Transforms, time and fusion."""

import itertools
import time

import numpy as np
from live_node import FAILED, OK, SECOND, ball_cloud, ball_points, centers, next_stamp
from numpy.testing import assert_allclose

from ellipsoid_fitter_ros.ros.conversions import cloud_message

QUARTER_TURN_ABOUT_X = (0.5**0.5, 0.0, 0.0, 0.5**0.5)
PATIENT = {"target_frame": "map", "input.transform_wait": 10}


def test_a_late_transform_is_awaited_and_taken_at_the_stamp_of_the_cloud(node):
    node.set(PATIENT)
    stamp = next_stamp()
    node.broadcast("map", "camera", (0, 0, 0), stamp - SECOND // 10)

    def broadcast_late():
        time.sleep(0.04)
        node.broadcast("map", "camera", (4, 0, 0), stamp + 3 * SECOND // 10)

    array = node.send(ball_cloud(stamp_ns=stamp), meanwhile=broadcast_late)

    assert array.header.frame_id == "map"
    assert_allclose(centers(array), [(1, 0, 1)], atol=1e-3)


def test_clouds_are_answered_when_transforms_always_lag_behind_the_next_cloud(node):
    node.set(PATIENT)
    stamps = [next_stamp() for _ in range(5)]
    node.publisher().publish(ball_cloud(stamp_ns=stamps[0]))
    for answered, newest in itertools.pairwise(stamps):
        node.arrays.clear()
        node.publisher().publish(ball_cloud(stamp_ns=newest))
        node.broadcast("map", "camera", (0, 0, 0), answered)
        array = node.await_array(lambda array: array.status == OK)
        assert array.header.stamp.sec * SECOND + array.header.stamp.nanosec == answered


def test_without_a_transform_the_cloud_fails_and_both_frames_are_named(node):
    node.set({"target_frame": "moon", "input.transform_wait": 0.05})
    array = node.send(ball_cloud())
    assert (array.status, array.ellipsoids) == (FAILED, [])
    assert "'moon'" in array.detail
    assert "'camera'" in array.detail


def test_stamp_zero_and_leading_slashes_work_through_static_and_moving_frames(node):
    node.set({**PATIENT, "target_frame": "/map"})
    node.broadcast("/wrist", "/hand_camera", (0, 0, 0), static=True, xyzw=QUARTER_TURN_ABOUT_X)
    node.broadcast("map", "wrist", (2, 0, 0), next_stamp())

    array = node.send(ball_cloud(frame_id="/hand_camera", stamp_ns=0))

    assert array.header.frame_id == "map"
    assert_allclose(centers(array), [(2, -1, 0)], atol=1e-3)


def test_the_second_lap_of_a_bag_uses_its_own_transforms_and_new_tracks(node):
    node.set(PATIENT)
    for height in 0.0, 5.0:
        lap = []
        for stamp in range(50 * SECOND, 52 * SECOND, SECOND // 4):
            node.broadcast("map", "camera", (0, 0, height), stamp)
            lap.append(node.send(ball_cloud(stamp_ns=stamp)))
        assert_allclose([centers(array)[0] for array in lap], [(0, 0, height + 1)] * len(lap), atol=1e-3)
        assert [array.ellipsoids[0].has_velocity for array in lap] == [False] + [True] * (len(lap) - 1)


def test_fusion_merges_two_halves_and_fails_while_one_is_missing(node):
    node.set({**PATIENT, "fuse": True, "topics": ["front", "back"]})
    node.broadcast("map", "front_camera", (0, 0, 0), static=True)
    node.broadcast("map", "back_camera", (0, 0, 2), static=True)
    ball = ball_points(count=2000)
    front, back = ball[ball[:, 2] < 1], ball[ball[:, 2] >= 1] - (0, 0, 2)

    assert node.send(cloud_message(front, "front_camera", next_stamp()), "front").status == FAILED
    assert not node.distance([(0, 0, 0)]).valid
    array = node.send(cloud_message(back, "back_camera", next_stamp()), "back")

    assert (array.source, array.status, array.ellipsoids[0].point_count) == ("fused", OK, 2000)
    assert_allclose(centers(array), [(0, 0, 1)], atol=1e-3)
    answer = node.distance([(0, 0, 0)])
    assert_allclose(answer.distances, [0.9], atol=0.01)
    assert answer.stamp == node.arrays[-2].header.stamp  # the older of the two

    assert node.send(cloud_message(np.full((5, 3), np.nan), "back_camera", next_stamp()), "back").status == FAILED
    assert not node.distance([(0, 0, 0)]).valid
