"""The robot's own returns, and those of what it holds, are no obstacle."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest
from sensing import CAMERA_POSE, FLOOR, at, dispatcher_for, failure, message, ns, photo, post

from ellipsoid_fitter_ros import Config, Ellipsoid, Pipeline, Status, clearance
from ellipsoid_fitter_ros.robot import Robot

URDF = """<robot name="r"><link name="hand"><collision>
  <geometry><sphere radius="0.05"/></geometry></collision></link></robot>"""
HAND, HELD, CAN = (0.3, 0, 0.3), (0.3, 0.1, 0.3), post(0.6, -0.15, 0.03, 0.12)
CORE = (0.59, -0.15, 0.08)


def ball(center, radius=0.05):
    return Ellipsoid(center, [radius] * 3)


def arm(settings=None, described=True):
    dispatcher = dispatcher_for("tabletop", {"robot.enabled": True, "target_frame": "base", **(settings or {})})
    dispatcher.transforms.add("base", "camera", 0, CAMERA_POSE, static=True)
    for time, y in (-1, -0.2), (1, 0.2):
        dispatcher.transforms.add("base", "hand", ns(time), at(0.3, y, 0.3))
    if described:
        dispatcher.robot.describe(URDF)
    return dispatcher


def look(dispatcher, *things, time=0):
    return dispatcher.process("a", message(time, photo([FLOOR, CAN, ball(HAND), *things]), "camera"))


def taken(result, *places):
    return (clearance(result.frame, places).distances <= 0).tolist()


def test_the_link_is_dropped_at_the_clouds_stamp_and_still_hides_what_is_behind_it():
    assert taken(look(arm({"robot.enabled": False})), HAND, CORE) == [True, True]
    result = look(arm())
    assert taken(result, HAND, CORE) == [False, True]
    assert clearance(result.frame, [(0.2, 0, 0.4), (0.45, 0, 0.15)]).seen.tolist() == [True, False]
    assert taken(look(arm(), time=0.9), HAND) == [True]


def test_from_python():
    pipeline, points = Pipeline(Config.load("tabletop", {"robot.enabled": True})), photo([FLOOR, ball(HAND)])
    robot = Robot.from_urdf(URDF).placed({"hand": CAMERA_POSE.inverse() @ at(*HAND)})
    assert pipeline.process(points, 0, (0, 0, 0), CAMERA_POSE, robot=robot).status is Status.EMPTY
    assert "robot's pose" in pipeline.process(points).detail


def test_what_is_missing_is_awaited_and_named():
    dispatcher, cloud = arm(described=False), message(0, photo([FLOOR]), "camera")
    for urdf, awaits, cause in (
        (None, True, "robot_description"),
        (URDF.replace('"hand"', '"finger"'), True, "'finger'"),
        (URDF.replace('sphere radius="0.05"', 'mesh filename="package://lost/a.stl"'), False, "package://lost/a.stl"),
    ):
        if urdf:
            dispatcher.robot.describe(urdf)
        assert dispatcher.awaits_transform(cloud) == awaits
        assert cause in failure(dispatcher.process("a", cloud))
    dispatcher.robot.describe(URDF)
    assert taken(look(dispatcher), HAND) == [False]


def test_a_description_file_overrules_the_topic_and_may_come_late(tmp_path):
    dispatcher = arm({"robot.description_file": str(tmp_path / "arm.urdf")})
    assert "arm.urdf" in failure(look(dispatcher))
    (tmp_path / "arm.urdf").write_text(URDF.replace("0.05", "0.5"))
    assert taken(look(dispatcher), CORE) == [False]


def test_an_arm_that_fills_the_view_blinds_the_sensor():
    dispatcher = arm()
    look(dispatcher)
    dispatcher.transforms.add("base", "hand", ns(2), at(0.045, 0, 0.545))
    cloud = message(2, photo([FLOOR, ball((0.045, 0, 0.545))]), "camera")
    assert "the robot itself" in failure(dispatcher.process("a", cloud))


def pose(x=0.0, y=0.0, z=0.0):
    return Fields(position=Fields(x=x, y=y, z=z), orientation=Fields(x=0.0, y=0.0, z=0.0, w=1.0))


def attached(operation=0, name="apple", link="hand", frame_id="hand", place=(0, 0.06, 0), kind=2, sizes=(0.03,)):
    primitives = [Fields(type=kind, dimensions=sizes)] if sizes else []
    thing = Fields(id=name, operation=bytes([operation]), header=Fields(frame_id=frame_id), pose=pose(*place))
    vars(thing).update(primitives=primitives, primitive_poses=[pose(y=0.04)], meshes=[], mesh_poses=[])
    return Fields(link_name=link, object=thing)


def scene(*things, is_diff=True, state_is_diff=True, joints=()):
    state = Fields(joint_state=Fields(name=joints), multi_dof_joint_state=Fields(joint_names=()), is_diff=state_is_diff)
    state.attached_collision_objects = things
    return Fields(robot_state=state, is_diff=is_diff)


def is_own(dispatcher):
    return len(look(dispatcher, ball(HELD, 0.03)).frame.objects) == 1


@pytest.mark.parametrize(
    "thing",
    [
        attached(),
        attached(kind=1, sizes=(0.06, 0.06, 0.06)),
        attached(kind=3, sizes=(0.06, 0.03)),
        attached(kind=4, sizes=(0.12, 0.06)),
        attached(frame_id="base", place=(0.3, 0.26, 0.3)),  # where it is by the latest transform
    ],
)
def test_what_the_robot_holds_is_its_own(thing):
    assert not is_own(arm())
    dispatcher = arm()
    assert dispatcher.robot.note_attached(thing) == []
    assert is_own(dispatcher)


def test_a_thing_that_is_grasped_is_not_remembered():
    dispatcher = arm()
    for step in range(3):
        assert taken(look(dispatcher, ball(HELD, 0.03), time=step / 300), HELD) == [True]
    dispatcher.robot.note_attached(attached())
    assert taken(look(dispatcher, ball(HELD, 0.03), time=0.01), HELD, CORE) == [False, True]


@pytest.mark.parametrize(
    ("change", "stays"),
    [
        (scene(), True),
        (scene(state_is_diff=False), True),  # a diff that says nothing about the robot
        (scene(joints=["elbow"]), True),
        (scene(attached(sizes=())), True),
        (scene(attached(1, "pear")), True),
        (scene(attached(1, "", "foot")), True),
        (scene(attached(2, place=(1, 1, 1))), True),
        (scene(attached(0, place=(1, 1, 1))), False),
        (scene(attached(1)), False),
        (scene(attached(1, "")), False),
        (scene(attached(1, "", "")), False),
        (scene(state_is_diff=False, joints=["elbow"]), False),
        (scene(is_diff=False), False),
    ],
)
def test_changes_are_applied_as_moveit_applies_them(change, stays):
    dispatcher = arm()
    dispatcher.robot.note_scene(scene(attached()))
    dispatcher.robot.note_scene(change)
    assert is_own(dispatcher) == stays


@pytest.mark.parametrize("thing", [attached(kind=5), attached(frame_id="moon"), attached(sizes=(np.nan,))])
def test_what_cannot_be_understood_stays_an_obstacle(thing):
    dispatcher = arm()
    (cause,) = dispatcher.robot.note_attached(thing)
    assert "'apple' stays an obstacle" in cause
    assert not is_own(dispatcher)
