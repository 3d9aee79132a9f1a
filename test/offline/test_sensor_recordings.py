"""What a bag gives the dispatcher besides clouds: the fixed frame, the robot, and the time of recording."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import RECORD_NS, SECOND, TICK, TYPES, Written, cloud, surface, transform, write_mcap

from ellipsoid_fitter_ros import Config, Status
from ellipsoid_fitter_ros.offline import RecordingError, fit_recording

URDF = """<robot name="r"><link name="hand"><collision>
  <geometry><sphere radius="0.4"/></geometry></collision></link></robot>"""
FILTER = {"robot.enabled": True}
HAND = transform(0, (0, 0, 2), "camera", "hand", "/tf_static")


def frames(tmp_path, messages, settings, **selection):
    path = write_mcap(tmp_path / "a.mcap", sorted(messages, key=lambda message: message.record_ns))
    return [result.frame for result in fit_recording(path, Config.load(None, settings), **selection)]


def description(topic, offset_ns):
    kind = "std_msgs/msg/String"
    return Written(topic, kind, RECORD_NS + offset_ns, bytes(TYPES.serialize_cdr(TYPES.types[kind](URDF), kind)))


def test_the_fixed_frame_alone_makes_the_transforms_count(tmp_path):
    clouds = [cloud(k * TICK, surface((-k / 20, 0, 2), seed=k)) for k in range(6)]
    poses = [transform(k * TICK, (k / 20, 0, 0), "odom") for k in range(6)]
    (found,) = frames(tmp_path, clouds + poses, {"tracking.fixed_frame": "odom"})[-1].objects
    assert_allclose(found.fit.ellipsoid.center, (-0.25, 0, 2), atol=0.01)
    assert_allclose(found.velocity, 0, atol=0.02)


@pytest.mark.parametrize(
    ("topic", "offset_ns", "start"), [("/robot_description", 2 * SECOND, 0), ("/arm/robot_description", 0, 90)]
)
def test_the_description_holds_from_before_it_was_recorded_to_the_end(tmp_path, topic, offset_ns, start):
    found = frames(tmp_path, [cloud(0), cloud(100 * SECOND), HAND, description(topic, offset_ns)], FILTER, start=start)
    assert {frame.status for frame in found} == {Status.EMPTY}


def test_without_a_description_every_cloud_fails(tmp_path):
    (frame,) = frames(tmp_path, [cloud(0), HAND], FILTER)
    assert (frame.status, "robot_description" in frame.detail) == (Status.FAILED, True)


def test_attached_objects_are_read_as_ros_wrote_them(tmp_path):
    messages = pytest.importorskip("moveit_msgs.msg")
    from rclpy.serialization import serialize_message
    from shape_msgs.msg import SolidPrimitive

    def written(topic, offset_ns, message):
        return Written(
            topic, f"moveit_msgs/msg/{type(message).__name__}", RECORD_NS + offset_ns, serialize_message(message)
        )

    held = messages.AttachedCollisionObject(link_name="hand")
    held.object.id, held.object.pose.position.x = "melon", 1.0
    held.object.primitives = [SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[0.35])]
    holding, empty = messages.PlanningScene(), messages.PlanningScene()
    holding.robot_state.attached_collision_objects = [held]
    changes = [
        written("/attached_collision_object", TICK // 2, held),
        written("/monitored_planning_scene", 3 * TICK // 2, empty),
        written("/monitored_planning_scene", 5 * TICK // 2, holding),
    ]
    points = np.r_[surface(), surface((1, 0, 2))]
    recorded = [*(cloud(k * TICK, points) for k in range(4)), HAND, description("/robot_description", 0), *changes]
    assert [len(frame.points) for frame in frames(tmp_path, recorded, FILTER)] == [300, 0, 300, 0]
    assert [len(frame.points) for frame in frames(tmp_path, recorded, FILTER, start=0.29)] == [0]
    with pytest.raises(RecordingError, match="cannot read /monitored_planning_scene"):
        frames(tmp_path, [*recorded, changes[2]._replace(data=changes[2].data[:40])], FILTER)


def test_a_repeated_stamp_ages_by_the_time_of_recording(tmp_path):
    repeats = [cloud(0)._replace(record_ns=RECORD_NS + k * 9 * TICK) for k in range(5)]
    assert [frame.status for frame in frames(tmp_path, repeats, {})] == [Status.OK] * 3 + [Status.FAILED] * 2
