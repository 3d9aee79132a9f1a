"""~/fit and ~/distance."""

import math

import numpy as np
import pytest
from live_node import EMPTY, FAILED, OK, SECOND, ball_cloud, centers, next_stamp
from numpy.testing import assert_allclose
from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.ros.conversions import cloud_message, xyz
from ellipsoid_fitter_ros.srv import FitCloud
from ellipsoid_fitter_ros.tools.peer import wait_for
from ellipsoid_fitter_ros.tools.simulation import TABLE2CAMERA, tabletop_view

ORIGIN = [(0, 0, 0)]


def assert_refused(answer, cause):
    assert not answer.valid
    assert cause in answer.detail
    assert (len(answer.distances), len(answer.closest), len(answer.ids)) == (0, 0, 0)


def test_fit_answers_with_the_settings_and_leaves_tracks_and_topics_alone(node):
    node.set({"bounds.margin": 0.05})
    before = node.send(ball_cloud())

    result = node.fit(ball_cloud((3, 0, 1), stamp_ns=SECOND))
    after = node.send(ball_cloud())

    assert_allclose(centers(result), [(3, 0, 1)], atol=1e-3)
    assert min(xyz(result.ellipsoids[0].bounds[0].semi_axes)) >= 0.149
    assert len(node.arrays) == 2
    assert (after.ellipsoids[0].id, after.ellipsoids[0].has_velocity) == (before.ellipsoids[0].id, True)
    assert node.fit(PointCloud2()).status == FAILED


def test_a_fit_request_holds_up_neither_transforms_nor_other_services(node):
    node.set({"target_frame": "map", "input.transform_wait": 10})
    stamp = next_stamp()
    pending = node.peer.ask(FitCloud, "ellipsoid_fitter/fit", cloud=ball_cloud(stamp_ns=stamp))

    assert not node.distance(ORIGIN).valid
    node.broadcast("map", "camera", (1, 0, 0), stamp)

    wait_for(pending.done, "the fit")
    assert_allclose(centers(pending.result().result), [(1, 0, 1)], atol=1e-3)


def test_distances_of_points_spheres_and_capsules_are_to_the_bounds(node):
    node.set({"bounds.margin": 0.1})
    array = node.send(ball_cloud())

    points = node.distance([(0, 0, 0), (0, 0, 1.05)])
    capsule = node.distance([(-1, 0.5, 1)], [(1, 0.5, 1)], [0.1])

    assert (points.valid, points.stamp, list(points.ids)) == (True, array.header.stamp, [array.ellipsoids[0].id] * 2)
    assert_allclose(points.distances, [0.8, -0.15], atol=0.01)
    assert_allclose(xyz(points.closest[0]), (0, 0, 0.8), atol=0.01)
    assert_allclose(node.distance(ORIGIN, radii=[0.3]).distances, [0.5], atol=0.01)
    assert_allclose(capsule.distances, [0.2], atol=0.01)
    assert node.distance([]).valid


def test_the_table_is_an_obstacle_too(node):
    node.set({"scene.enabled": True})
    view = tabletop_view(0.0, np.random.default_rng(0), 320, 240)
    assert node.send(cloud_message(view.points, "camera", next_stamp())).planes

    answer = node.distance([TABLE2CAMERA.apply((0.0, 0.07, 0.03))])

    assert list(answer.ids) == [0]
    assert 0.0 < answer.distances[0] <= 0.03


def test_only_a_scene_seen_to_be_empty_is_infinitely_far(node):
    assert_refused(node.distance(ORIGIN), "no result yet")
    node.set({"crop.max_z": 0.5})
    assert node.send(ball_cloud()).status == EMPTY
    assert list(node.distance(ORIGIN).distances) == [math.inf]

    node.send(PointCloud2())
    assert_refused(node.distance(ORIGIN), "FAILED")


def test_a_result_goes_stale_even_while_newer_clouds_wait(node):
    node.set({"target_frame": "map", "input.transform_wait": 10})
    stamp = next_stamp()
    node.broadcast("map", "camera", (0, 0, 0), stamp)
    assert node.send(ball_cloud(stamp_ns=stamp)).status == OK
    node.publisher().publish(ball_cloud())  # its transform never comes, so neither does a FAILED array
    node.await_diagnostics(lambda _, values: values.get("queued") == "1")
    assert node.distance(ORIGIN).valid

    node.set({"input.timeout": 0.01})

    wait_for(lambda: not node.distance(ORIGIN).valid, "the result to age", seconds=5)
    assert_refused(node.distance(ORIGIN), "stale")


def test_every_source_must_have_looked_and_the_nearest_wins_across_frames(node):
    node.set({"topics": ["near", "far"]})
    node.broadcast("room", "near_camera", (1, 0, 0), static=True, xyzw=(0, 1, 0, 0))
    node.broadcast("room", "far_camera", (5, 0, 0), static=True)
    near = node.send(ball_cloud(frame_id="near_camera"), "near")
    assert_refused(node.distance(ORIGIN), f"{node.namespace}/far")
    far = node.send(ball_cloud(frame_id="far_camera"), "far")

    assert_refused(node.distance(ORIGIN), "different frames")
    assert_refused(node.distance(ORIGIN, frame_id="nowhere"), "'nowhere'")
    wait_for(lambda: node.distance(ORIGIN, frame_id="room").valid, "the transforms")
    answer = node.distance([(1, 0, 0), (5, 0, 3)], frame_id="/room")

    assert (answer.stamp, list(answer.ids)) == (near.header.stamp, [near.ellipsoids[0].id, far.ellipsoids[0].id])
    assert_allclose(answer.distances, [0.9, 1.9], atol=0.01)
    assert_allclose([xyz(point) for point in answer.closest], [(1, 0, -0.9), (5, 0, 1.1)], atol=0.02)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"starts": [(0, math.nan, 0)]}, "finite"),
        ({"starts": ORIGIN * 2, "ends": ORIGIN}, "ends"),
        ({"starts": ORIGIN * 2, "radii": [1.0]}, "radii"),
        ({"starts": ORIGIN, "radii": [-1.0]}, "radii"),
        ({"starts": ORIGIN * 20_001}, "limit"),
    ],
)
def test_a_malformed_query_is_refused(node, query, cause):
    node.send(ball_cloud())
    assert_refused(node.distance(**query), cause)
