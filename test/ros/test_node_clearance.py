"""~/clearance, in scenes that move, hide things and go blind."""

import math

import numpy as np
import pytest
from live_node import FAILED, OK, TABLE, ball_cloud, blind_cloud, scene_cloud
from numpy.testing import assert_allclose
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from ellipsoid_fitter_ros import Ellipsoid
from ellipsoid_fitter_ros.ros.conversions import xyz
from ellipsoid_fitter_ros.tools.peer import wait_for
from ellipsoid_fitter_ros.tools.simulation import block


def ball(x, y=0.0, z=0.05):
    return Ellipsoid((x, y, z), (0.05, 0.05, 0.05), np.eye(3))


def test_it_gives_the_way_out_and_tells_seen_from_hidden_and_out_of_view(node):
    node.watch_a_world()
    node.send(scene_cloud([TABLE, ball(0.25), block((-0.3, 0, 0), (0, 0.02, 0.25))]))
    over_the_ball, behind_the_board, out_of_view = (0.25, 0, 0.16), (-0.15, 0.12, 0.06), (0, -1.5, 0.3)

    answer = node.clearance([over_the_ball, behind_the_board, out_of_view], radii=[0.02] * 3)

    assert (answer.valid, list(answer.seen)) == (True, [True, False, False])
    assert min(answer.distances) > 0
    assert answer.distances[0] == pytest.approx(0.04, abs=0.01)
    assert_allclose(xyz(answer.directions[0]), (0, 0, 1), atol=0.1)


def test_directions_are_in_the_frame_of_the_query(node):
    node.watch_a_world()
    node.send(scene_cloud([TABLE]))
    node.broadcast("world", "tilted", (0, 0, 0.2), static=True, xyzw=(math.sqrt(0.5), 0, 0, math.sqrt(0.5)))
    wait_for(lambda: node.clearance([(0, 0, 0)], frame_id="tilted").valid, "the transform")
    answer = node.clearance([(0, 0, 0)], frame_id="tilted")
    assert_allclose(xyz(answer.directions[0]), (0, 1, 0), atol=0.01)
    assert_allclose(xyz(answer.closest[0]), (0, -0.2, 0), atol=0.01)


def test_a_rolling_ball_blocks_its_way_ahead_and_not_the_way_behind(node):
    node.watch_a_world()
    for step in range(8):  # at 0.2 m/s
        array = node.send(scene_cloud([TABLE, ball(-0.14 + 0.02 * step)]))
    before, behind = (0.35, 0, 0.05), (-0.25, 0, 0.05)

    later = node.clearance([before, behind], ahead=2.0)

    assert later.distances[0] < 0 < later.distances[1]
    assert later.ids[0] == array.ellipsoids[0].id
    assert node.distance([before]).distances[0] > 0.03


def test_the_age_of_the_cloud_counts(node):
    node.watch_a_world()
    for step in range(8):
        node.send(scene_cloud([TABLE, ball(-0.14 + 0.02 * step)]))
    wait_for(lambda: node.clearance([(0.12, 0, 0.05)]).distances[0] < 0, "the ball to be taken to have rolled on", 10)


def test_a_hidden_thing_is_kept_and_a_blind_sensor_answers_nothing(node):
    node.watch_a_world({"tracking.memory": 5.0})
    markers, inliers = node.collect(MarkerArray, "markers"), node.collect(PointCloud2, "inliers")
    hidden, screen = ball(0, 0.1), block((-0.12, -0.22, 0.36), (0.12, -0.08, 0.38))
    for _ in range(3):
        (seen,) = node.send(scene_cloud([TABLE, hidden])).ellipsoids

    array = node.send(scene_cloud([TABLE, hidden, screen]))
    answer = node.clearance([hidden.center])

    (remembered,) = (fit for fit in array.ellipsoids if fit.id == seen.id)
    assert (array.status, remembered.point_count, remembered.inlier_count) == (OK, 0, 0)
    assert (list(answer.ids), list(answer.seen)) == ([seen.id], [False])
    assert answer.distances[0] < 0
    wait_for(lambda: len(markers) == 4 and inliers and inliers[-1].header.stamp == array.header.stamp, "all outputs")
    assert any((m.id, m.action) == (seen.id, Marker.ADD) for m in markers[-1].markers if m.ns.endswith("fits"))

    assert node.send(blind_cloud()).status == FAILED
    blind = node.clearance([hidden.center])
    assert (blind.valid, len(blind.distances), len(blind.directions), len(blind.seen)) == (False, 0, 0, 0)
    assert "FAILED" in blind.detail

    node.send(scene_cloud([TABLE]))
    taken_away = node.clearance([hidden.center])
    assert (taken_away.distances[0] > 0.03, list(taken_away.seen)) == (True, [True])


@pytest.mark.parametrize("scene_since", [False, True])
def test_it_refuses_to_answer_from_one_object_per_cloud(node, scene_since):
    node.send(ball_cloud())
    node.set({"scene.enabled": scene_since})
    answer = node.clearance([(0, 0, 0)])
    assert (answer.valid, "scene.enabled" in answer.detail) == (False, True)


@pytest.mark.parametrize("ahead", [-0.1, math.nan, math.inf, 1e6])
def test_a_time_that_is_none_is_refused(node, ahead):
    node.watch_a_world()
    node.send(scene_cloud([TABLE]))
    answer = node.clearance([(0, 0, 0.2)], ahead=ahead)
    assert (answer.valid, "ahead" in answer.detail) == (False, True)
