"""~/obstacles, ~/detections and the example consumer."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from live_node import EMPTY, FAILED, TABLE, ball_cloud, blind_cloud, scene_cloud
from numpy.testing import assert_allclose
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from ellipsoid_fitter_ros import Ellipsoid, decode_points
from ellipsoid_fitter_ros.ros.conversions import ellipsoid_from_message, xyz
from ellipsoid_fitter_ros.tools.peer import wait_for
from ellipsoid_fitter_ros.tools.simulation import block

EXAMPLE = Path(__file__).parents[2] / "examples" / "nearest_obstacle.py"
WALL = block((-2, 0.3, 0), (2, 0.4, 2))
EGG = Ellipsoid((0.1, -0.1, 0.04), (0.07, 0.05, 0.04), np.eye(3))


def test_obstacles_hold_walls_and_things_are_empty_on_a_bare_floor_and_silent_while_blind(node):
    node.watch_a_world()
    clouds = node.collect(PointCloud2, "obstacles", qos_profile_sensor_data)

    full = node.send(scene_cloud([TABLE, WALL, EGG]))
    assert node.send(blind_cloud()).status == FAILED
    bare = node.send(scene_cloud([TABLE]))

    wait_for(lambda: clouds and clouds[-1].header == bare.header, "the cloud of the bare floor")
    assert [cloud.header for cloud in clouds] == [full.header, bare.header]
    points = decode_points(clouds[0])
    on_wall, on_egg = abs(points[:, 1] - 0.3) < 0.02, abs(EGG.distance(points)) < 0.02
    assert (on_wall.sum() > 100, on_egg.sum() > 5, (on_wall | on_egg).all()) == (True, True, True)
    assert clouds[1].width == 0


def test_obstacles_are_of_all_sources_and_silent_while_any_is_blind(node):
    node.watch_a_world({"topics": ["left", "right"]})
    clouds = node.collect(PointCloud2, "obstacles")
    first = node.send(scene_cloud([TABLE, EGG]), "left")
    node.send(blind_cloud(), "right")
    node.send(scene_cloud([TABLE]), "right")

    (cloud,) = wait_for(lambda: clouds, "a cloud")
    assert cloud.header == first.header
    assert cloud.width > 5


def test_obstacles_are_silent_for_one_object_per_cloud_and_the_log_says_why(start_node):
    node = start_node()
    clouds = node.collect(PointCloud2, "obstacles")
    node.send(ball_cloud())
    node.await_log("~/obstacles is silent: scene.enabled is off")
    assert not clouds


def test_detections_give_each_objects_box_and_id_and_nothing_while_blind(node):
    kind = pytest.importorskip("vision_msgs.msg").Detection3DArray
    node.watch_a_world()
    arrays = node.collect(kind, "detections")

    node.send(blind_cloud())
    answer = node.send(scene_cloud([TABLE, EGG, block((-0.25, 0, 0), (-0.1, 0.1, 0.1))]))

    (array,) = wait_for(lambda: arrays, "detections")
    assert [each.id for each in array.detections] == [str(fit.id) for fit in answer.ellipsoids]
    by_class = {each.results[0].hypothesis.class_id: each for each in array.detections}
    assert set(by_class) == {"ellipsoid", "obstacle"}
    (fit,), egg = (fit for fit in answer.ellipsoids if fit.is_ellipsoid), by_class["ellipsoid"]
    assert array.header == egg.header == answer.header
    assert egg.bbox.center == egg.results[0].pose.pose == fit.ellipsoid.pose
    assert_allclose(xyz(egg.bbox.size), 2 * ellipsoid_from_message(fit.ellipsoid).semi_axes)
    assert_allclose(sorted(xyz(egg.bbox.size)), (0.08, 0.1, 0.14), atol=0.01)
    assert_allclose(egg.results[0].pose.covariance.reshape(6, 6)[:3, :3], fit.covariance.reshape(9, 9)[:3, :3])


def test_the_example_knows_walls_and_stops_moveit_when_the_node_is_blind_or_silent(node, tmp_path):
    node.watch_a_world()
    command = [sys.executable, EXAMPLE, "--ros-args", "-r", f"__ns:={node.namespace}", "-p", "tool:=[0.1, 0.0, 0.5]"]
    output, events = tmp_path / "output", []

    def prints(text, make_cloud=None):
        start = len(output.read_text())
        wait_for(lambda: (not make_cloud or node.send(make_cloud())) and text in output.read_text()[start:], repr(text))

    with output.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as example:
        try:
            with node.another_peer() as peer:
                peer.listen(String, "trajectory_execution_event", events.append)
                assert node.send(scene_cloud([TABLE, WALL])).status == EMPTY
                prints("m to a surface", lambda: scene_cloud([TABLE, WALL]))
                prints("m to object", lambda: scene_cloud([TABLE, EGG]))
                prints("is stale")
                events.clear()
                prints("stop: ", blind_cloud)
                prints(f"stop: {node.send(PointCloud2()).detail}", PointCloud2)
                assert wait_for(lambda: events, "a stop")[0].data == "stop"
        finally:
            example.send_signal(signal.SIGINT)
    assert example.returncode == 0, output.read_text()
