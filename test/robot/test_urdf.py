"""Descriptions and meshes as robots have them."""

import sys

import numpy as np
import pytest
import trimesh

from ellipsoid_fitter_ros.robot import Robot, RobotError

BRICK = trimesh.creation.box((0.2, 0.4, 0.6))
ON_BRICK, OFF_BRICK = [(0.1, 0, 0), (0, 0.2, 0), (0, 0, 0.3)], [(0.13, 0, 0), (0, 0.23, 0), (0, 0, 0.33)]


def urdf(geometry, origin="", rest=""):
    collision = f"<collision>{origin}<geometry>{geometry}</geometry></collision>"
    return f'<?xml version="1.0"?><robot name="r"><link name="world"/><link name="arm">{collision}{rest}</link></robot>'


def owns(robot, points):
    return robot.placed({"arm": np.eye(4)}).owns(points, 0.02).tolist()


def is_brick(robot):
    return owns(robot, ON_BRICK + OFF_BRICK) == [True] * 3 + [False] * 3


def test_origins_turn_by_roll_pitch_and_yaw_and_a_link_may_have_many_shapes():
    origin = '<origin xyz="1 0 0" rpy="1.5707963 0 1.5707963"/>'
    rest = '<!-- a --><collision><geometry><sphere radius="0.1"/></geometry></collision><visual><geometry/></visual>'
    robot = Robot.from_urdf("\n " + urdf('<cylinder radius="0.05" length="0.6"/>', origin, rest))
    assert robot.links == ("arm",)
    assert owns(robot, [(1.3, 0, 0), (0, 0.1, 0), (1, 0.3, 0), (1, 0, 0.3)]) == [True, True, False, False]
    assert is_brick(Robot.from_urdf(urdf('<box size="0.2 0.4 0.6"/>')))


@pytest.mark.parametrize(
    ("name", "kind"), [("a.stl", "stl"), ("a b.STL", "stl_ascii"), ("a.obj", "obj"), ("a.dae", "dae")]
)
def test_mesh_formats_and_scales(tmp_path, name, kind):
    BRICK.copy().apply_scale((1000, 500, 100)).export(tmp_path / name, kind)
    assert is_brick(Robot.from_urdf(urdf(f'<mesh filename="{(tmp_path / name).as_uri()}" scale="1e-3 -2e-3 1e-2"/>')))


def test_a_collada_file_has_its_own_unit(tmp_path):
    text = BRICK.copy().apply_scale(1000).export(file_type="dae").decode()
    (tmp_path / "a.dae").write_text(text.replace("<up_axis>", '<unit name="mm" meter="0.001"/><up_axis>'))
    assert is_brick(Robot.from_urdf(urdf(f'<mesh filename="{tmp_path}/a.dae"/>')))


@pytest.mark.parametrize(
    ("address", "variable", "folder"),
    [
        ("package://arm_description/meshes/a.stl", "AMENT_PREFIX_PATH", ""),
        ("package://arm_description/meshes/a.stl", "ROS_PACKAGE_PATH", "share"),
        ("package://arm_description/meshes/a.stl", None, None),
        ("../meshes/a.stl", None, None),
    ],
)
def test_where_a_mesh_is_looked_for(tmp_path, monkeypatch, address, variable, folder):
    package = tmp_path / "share" / "arm_description"
    for name in "meshes", "urdf":
        (package / name).mkdir(parents=True)
    BRICK.export(package / "meshes" / "a.stl")
    (package / "urdf" / "arm.urdf").write_text(text := urdf(f'<mesh filename="{address}"/>'))
    if variable:
        monkeypatch.setenv(variable, f"{tmp_path}/other:{tmp_path / folder}")
    assert is_brick(Robot.from_urdf(text) if variable else Robot.load(package / "urdf" / "arm.urdf"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not XML"),
        (urdf('<sphere radius="1"/>')[:-8], "not XML"),
        ("<sdf/>", "no URDF"),
        ('<robot xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:arm/></robot>', "xacro"),
        ('<robot name="r"><link name="a"/></robot>', "no link with a collision shape"),
        (urdf("<torus/>"), "link 'arm'.*torus"),
        (urdf(""), "link 'arm'.*malformed"),
        (urdf('<box size="1 2"/>'), "link 'arm'.*malformed"),
        (urdf('<sphere radius="nan"/>'), "link 'arm'.*sizes"),
        (urdf('<sphere radius="1"/>', '<origin xyz="a b c"/>'), "link 'arm'.*malformed"),
        (urdf('<mesh filename="package://absent/a.stl"/>'), "link 'arm'.*package://absent/a.stl; source"),
        (urdf('<mesh filename="model://arm/a.stl"/>'), "model://arm/a.stl: only"),
        (urdf('<mesh filename="absent.stl"/>'), "no file .*absent.stl"),
        (urdf('<mesh filename="."/>'), "no file"),
        (urdf('<mesh filename="junk.stl"/>'), "mesh junk.stl"),
        (urdf('<mesh filename="junk.xyzzy"/>'), "mesh junk.xyzzy"),
    ],
)
def test_a_bad_description_is_refused_with_the_cause(tmp_path, text, cause):
    for name in "junk.stl", "junk.xyzzy":
        (tmp_path / name).write_bytes(bytes(range(200)))
    (tmp_path / "a.urdf").write_text(text)
    with pytest.raises(RobotError, match=cause):
        Robot.load(tmp_path / "a.urdf")


def test_a_missing_library_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "yourdfpy", None)
    with pytest.raises(RobotError, match="pip install yourdfpy"):
        Robot.from_urdf(urdf('<sphere radius="1"/>'))
