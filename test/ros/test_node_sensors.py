"""Sweeps, labels, the robot itself and the inputs' QoS, over DDS."""

import time

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from live_node import EMPTY, FAILED, OK, SECOND, ball_cloud, ball_points, centers, next_stamp, running_node
from moveit_msgs.msg import AttachedCollisionObject, CollisionObject, PlanningScene
from moveit_msgs.srv import GetPlanningScene
from numpy.testing import assert_allclose
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointField
from shape_msgs.msg import SolidPrimitive
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from ellipsoid_fitter_ros.ros.conversions import cloud_message, header_message
from ellipsoid_fitter_ros.ros.robot_listener import DESCRIPTION_QOS
from ellipsoid_fitter_ros.tools.peer import wait_for

PATIENT = {"input.transform_wait": 10.0}
URDF = """<robot name="r"><link name="hand"><collision>
  <geometry><sphere radius="0.1"/></geometry></collision></link></robot>"""


def cloud_with(points, name, values, stamp_ns):
    cloud = cloud_message(points, "camera", stamp_ns)
    cloud.fields = [PointField(name=field, offset=4 * k, datatype=7, count=1) for k, field in enumerate((*"xyz", name))]
    cloud.point_step, cloud.row_step = 16, 16 * len(points)
    cloud.data = np.c_[points, values].astype("<f4").tobytes()
    return cloud


def test_a_sweep_waits_for_its_transforms_and_is_deskewed_in_the_fixed_frame(node):
    node.set({**PATIENT, "input.deskew": True, "tracking.fixed_frame": "odom"})
    stamp, points = next_stamp(), ball_points()
    seconds = np.linspace(0, 0.1, len(points))
    node.broadcast("odom", "camera", (5, 0, 0), stamp)

    def broadcast_late():
        time.sleep(0.05)
        node.broadcast("odom", "camera", (7, 0, 0), stamp + SECOND // 5)

    array = node.send(
        cloud_with(points - np.outer(seconds, (10, 0, 0)), "time", seconds, stamp), meanwhile=broadcast_late
    )
    assert array.header.frame_id == "camera"
    assert_allclose(centers(array), [(0, 0, 1)], atol=1e-3)
    assert "no time field" in node.send(ball_cloud()).detail


def test_the_label_field_parts_touching_balls(node):
    node.set({"scene.enabled": True, "scene.max_planes": 0, "scene.label_field": "instance", "sensor.unknown": True})
    points = np.r_[ball_points(), ball_points((0.19, 0, 1))]
    array = node.send(cloud_with(points, "instance", np.repeat([3, 4], 600), next_stamp()))
    assert_allclose(centers(array), [(0, 0, 1), (0.19, 0, 1)], atol=2e-3)
    assert "no field 'instance'" in node.send(ball_cloud()).detail


def test_a_repeated_cloud_makes_the_distance_invalid(node):
    node.set({"input.timeout": 0.5})
    cloud = ball_cloud()
    wait_for(lambda: "one stamp" in node.send(cloud).detail, "the repeats to be noticed")
    assert not node.distance([(0, 0, 0)]).valid
    assert node.send(ball_cloud()).status == OK


def test_the_arm_and_what_it_holds_are_dropped(start_node):
    pytest.importorskip("yourdfpy")
    node = start_node({"robot.enabled": True})
    peer, apple = node.peer.node, AttachedCollisionObject(link_name="hand")
    apple.object.id, apple.object.pose.position.x = "apple", 0.3
    apple.object.primitives = [SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[0.1])]

    def cloud():
        return cloud_message(np.r_[ball_points(), ball_points((0.3, 0, 1))], "camera", next_stamp())

    def await_answer(status, text=""):
        def matching():
            array = node.send(cloud())
            return array.status == status and text in array.detail and array

        return wait_for(matching, f"status {status} with {text!r}")

    def describe_scene(request, response):
        response.scene.robot_state.attached_collision_objects = [apple]
        return response

    await_answer(FAILED, "robot_description")
    peer.create_publisher(String, "robot_description", DESCRIPTION_QOS).publish(String(data=URDF))
    await_answer(FAILED, "'hand'")
    node.broadcast("camera", "hand", (0, 0, 1), static=True)
    assert_allclose(centers(await_answer(OK)), [(0.3, 0, 1)], atol=1e-3)
    assert_allclose(centers(node.fit(cloud())), [(0.3, 0, 1)], atol=1e-3)

    peer.create_service(GetPlanningScene, "get_planning_scene", describe_scene)
    await_answer(EMPTY)
    scenes = peer.create_publisher(PlanningScene, "monitored_planning_scene", 10)
    attachments = peer.create_publisher(AttachedCollisionObject, "attached_collision_object", 10)
    wait_for(lambda: scenes.get_subscription_count() and attachments.get_subscription_count(), "the node to listen")
    scenes.publish(PlanningScene())
    await_answer(OK)
    attachments.publish(apple)
    await_answer(EMPTY)
    attachments.publish(AttachedCollisionObject(object=CollisionObject(id="apple", operation=CollisionObject.REMOVE)))
    await_answer(OK)

    node.set({"robot.enabled": False})
    assert node.send(cloud()).ellipsoids[0].point_count == 1200
    node.set({"robot.enabled": True})
    await_answer(EMPTY)


def test_qos_overrides_apply_to_transforms_and_are_named_where_they_defeat_keep_all(confined, tmp_path):
    names = (f"qos_overrides./overridden/{topic}.subscription.reliability" for topic in ("tf", "points"))
    settings = {**dict.fromkeys(names, "best_effort"), "input.keep_all": True, "target_frame": "map"}
    with running_node("/overridden", tmp_path, settings) as node:
        node.await_log("input.keep_all is on, but clouds may be lost")
        broadcaster = node.peer.node.create_publisher(TFMessage, "/tf", qos_profile_sensor_data)

        def is_placed():
            entry = TransformStamped(header=header_message("map", stamp := next_stamp()), child_frame_id="camera")
            broadcaster.publish(TFMessage(transforms=[entry]))
            return node.send(ball_cloud(stamp_ns=stamp)).status == OK

        wait_for(is_placed, "a best-effort transform")
        assert "ignoring" not in node.log()
