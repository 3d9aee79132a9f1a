"""What the node's world outlasts, and how it is forgotten."""

import math

import numpy as np
import pytest
from live_node import FAILED, OK, TABLE, blind_cloud, scene_cloud
from visualization_msgs.msg import Marker, MarkerArray

from ellipsoid_fitter_ros.tools.peer import wait_for
from ellipsoid_fitter_ros.tools.simulation import block

CARTON = block((-0.05, 0.1, 0), (0.05, 0.2, 0.08))
SCREEN = block((-0.15, -0.15, 0), (0.15, -0.1, 0.45))  # hides the carton
ON_THE_CARTON = (0, 0.15, 0.079)


@pytest.fixture
def remembering(node):
    """The node knows of a carton that it no longer sees."""
    node.watch_a_world({"tracking.memory": math.inf})
    for solids in [[TABLE, CARTON]] * 3 + [[TABLE, CARTON, SCREEN]]:
        node.send(scene_cloud(solids))
    return node


def knows_the_carton(node):
    assert node.send(scene_cloud([TABLE, CARTON, SCREEN])).status == OK
    answer = node.clearance([ON_THE_CARTON])
    assert answer.valid
    return bool(np.asarray(answer.distances)[0] <= 0)


def test_a_reset_forgets_and_nothing_reads_as_clear_before_the_next_cloud(remembering):
    node, markers = remembering, remembering.collect(MarkerArray, "markers")
    assert knows_the_carton(node)

    assert node.forget().success

    assert not node.clearance([ON_THE_CARTON]).valid
    assert not node.distance([ON_THE_CARTON]).valid
    assert node.await_array(lambda array: "~/reset" in array.detail).status == FAILED
    wait_for(lambda: len(markers) == 2, "the markers to go")
    drawn, deleted = ({(marker.ns, marker.id, marker.action) for marker in each.markers} for each in markers)
    assert deleted == {(group, number, Marker.DELETE) for group, number, action in drawn if action == Marker.ADD}
    assert not knows_the_carton(node)
    node.await_log("the world was forgotten, since ~/reset was called")


def test_the_world_outlasts_settings_another_topic_a_failure_and_a_deactivation(remembering):
    node = remembering
    node.set({"topics": ["points", "other"]})
    node.set({"topics": ["points"], "bounds.margin": 0.002})
    assert node.send(blind_cloud()).status == FAILED
    for label in "deactivate", "activate":
        node.transition(label)
    wait_for(node.publisher().get_subscription_count, "the subscription")
    node.peer.await_fitter()
    assert knows_the_carton(node)
    assert "forgotten" not in node.log()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fuse": True}, "it is no longer a source"),
        ({"tracking.fixed_frame": "world"}, "tracking.fixed_frame changed"),
    ],
)
def test_the_log_tells_when_a_setting_ends_the_world(remembering, changes, cause):
    remembering.set(changes)
    assert not knows_the_carton(remembering)
    remembering.await_log(f"the world was forgotten, since {cause}")
