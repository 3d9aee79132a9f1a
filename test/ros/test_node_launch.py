"""The launch files, run by the real launch and launch_ros."""

import math
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from ament_index_python.resources import has_resource
from live_node import OK, ball_cloud
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.tools.exchange import Exchanger
from ellipsoid_fitter_ros.tools.peer import running_peer

pytest.importorskip("launch_ros")

FOLDER = Path(__file__).parents[2] / "launch"
# As `ros2 launch` and a robot's own launch file do it.
INCLUDING = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
arguments = [word.split(":=") for word in sys.argv[2:]]
included = IncludeLaunchDescription(PythonLaunchDescriptionSource(sys.argv[1]), launch_arguments=arguments)
service = LaunchService(noninteractive=True)
service.include_launch_description(LaunchDescription([included]))
sys.exit(service.run())
"""
SLOW_VIEWER = f"""#!{sys.executable}
import pathlib, time
from visualization_msgs.msg import MarkerArray
from ellipsoid_fitter_ros.tools.peer import running_peer, wait_for
time.sleep(4)
with running_peer("viewer", "late") as peer:
    arrays = []
    peer.listen(MarkerArray, "ellipsoid_fitter/markers", arrays.append)
    wait_for(lambda: arrays, "markers", 30)
pathlib.Path("viewed").touch()
"""


@contextmanager
def launched(folder, name, prefixes=(), **arguments):
    command = [sys.executable, "-c", INCLUDING, FOLDER / name, *(f"{key}:={value}" for key, value in arguments.items())]
    environment = {"AMENT_PREFIX_PATH": sys.prefix, **os.environ, "ROS_LOG_DIR": str(folder)}
    environment["AMENT_PREFIX_PATH"] = os.pathsep.join([*map(str, prefixes), environment["AMENT_PREFIX_PATH"]])
    with (
        (folder / "output").open("w") as output,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output) as process,
    ):
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.wait(60)
            print((folder / "output").read_text())


def test_the_main_file_applies_topic_namespace_preset_file_and_time(confined, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("/arm/ellipsoid_fitter:\n  ros__parameters:\n    bounds: {margin: 1}\n    target_frame: old\n")
    arguments = {"input_topic": "/depth", "preset": "tabletop", "params_file": file, "target_frame": "camera"}
    expected = {"scene.enabled": True, "bounds.margin": 1.0, "use_sim_time": True, "target_frame": "camera"}

    with (
        launched(tmp_path, "ellipsoid_fitter.launch.py", namespace="arm", use_sim_time="true", **arguments),
        running_peer("test", "arm") as peer,
    ):
        answer = Exchanger(peer, ["/depth"]).exchange("/depth", ball_cloud()).answer
        values = peer.call(GetParameters, "ellipsoid_fitter/get_parameters", names=list(expected)).values

    assert (answer.source, answer.status) == ("/depth", OK)
    assert [parameter_value_to_python(value) for value in values] == list(expected.values())
    assert "process has finished cleanly" in (tmp_path / "output").read_text()


def test_the_replay_file_has_every_cloud_answered_and_ends(confined, tmp_path):
    from test_node_recordings import write_two_camera_bag

    bag = write_two_camera_bag(tmp_path / "a bag")
    file = tmp_path / "live.yaml"
    file.write_text(
        "/lab/ellipsoid_fitter:\n  ros__parameters:\n    topics: [elsewhere]\n    input: {keep_all: false}\n"
    )
    arguments = {"bag": bag, "namespace": "lab", "preset": "tabletop", "target_frame": "field", "params_file": file}
    arrays = []

    with running_peer("test", "lab") as peer, launched(tmp_path, "replay.launch.py", **arguments) as process:
        peer.listen(EllipsoidFitArray, "ellipsoid_fitter/ellipsoids", arrays.append)
        assert process.wait(120) == 0

    assert "replayed 8 clouds, and each was answered" in (tmp_path / "output").read_text()
    assert {(array.status, array.header.frame_id) for array in arrays} == {(OK, "field")}


def test_one_argument_each_switches_on_moveit_the_self_filter_and_the_fixed_frame(confined, tmp_path):
    pytest.importorskip("moveit_msgs")
    expected = {"moveit.enabled": True, "scene.enabled": True, "robot.enabled": True, "tracking.fixed_frame": "odom"}
    arguments = {"namespace": "picker", "moveit": "true", "self_filter": "true", "fixed_frame": "odom"}
    with launched(tmp_path, "ellipsoid_fitter.launch.py", **arguments), running_peer("test", "picker") as peer:
        values = peer.call(GetParameters, "ellipsoid_fitter/get_parameters", names=list(expected)).values
    assert [parameter_value_to_python(value) for value in values] == list(expected.values())


@pytest.mark.parametrize(
    ("arguments", "memory"),
    [
        ({"fixed_frame": "odom"}, math.inf),
        ({"moveit": "true"}, math.inf),
        ({"fixed_frame": "odom", "params_file": "robot.yaml"}, 7.0),
        ({"fixed_frame": "odom", "params_file": "robot.yaml", "memory": "0"}, 0.0),
        ({"memory": ".inf"}, math.inf),
        ({}, 0.0),
    ],
)
def test_the_memory_is_endless_where_a_frame_stands_still_unless_it_is_given(confined, tmp_path, arguments, memory):
    if "moveit" in arguments:
        pytest.importorskip("moveit_msgs")
    (tmp_path / "robot.yaml").write_text("/**:\n  ros__parameters:\n    tracking: {memory: 7.0}\n")
    with (
        launched(tmp_path, "ellipsoid_fitter.launch.py", namespace="rover", **arguments),
        running_peer("test", "rover") as peer,
    ):
        (value,) = peer.call(GetParameters, "ellipsoid_fitter/get_parameters", names=["tracking.memory"]).values
    assert value.double_value == memory


def test_moveit_never_runs_on_the_single_preset(confined, tmp_path):
    with launched(tmp_path, "ellipsoid_fitter.launch.py", moveit="true", preset="single") as process:
        process.wait(60)
    assert "moveit.enabled needs scene.enabled" in (tmp_path / "output").read_text()


def test_without_rviz_nothing_is_started(confined, tmp_path):
    if os.environ.get("AMENT_PREFIX_PATH") and has_resource("packages", "rviz2"):
        pytest.skip("RViz is installed")
    with launched(tmp_path, "ellipsoid_fitter.launch.py", rviz="true") as process:
        assert process.wait(60) == 1
    assert "rviz2 is missing" in (tmp_path / "output").read_text()
    assert "process started" not in (tmp_path / "output").read_text()


def test_a_replay_waits_for_a_slow_viewer_and_ends_with_it(confined, tmp_path):
    from test_node_recordings import write_two_camera_bag

    files = {"share/ament_index/resource_index/packages/rviz2": "", "lib/rviz2/rviz2": SLOW_VIEWER}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    arguments = {"bag": write_two_camera_bag(tmp_path / "bag"), "namespace": "late", "rviz": "true"}
    with launched(tmp_path, "replay.launch.py", [tmp_path], **arguments) as process:
        assert process.wait(120) == 0
    assert (tmp_path / "viewed").exists()


def test_a_missing_parameter_file_stops_the_launch(confined, tmp_path):
    with launched(tmp_path, "ellipsoid_fitter.launch.py", params_file="absent.yaml") as process:
        assert process.wait(60) == 1
    assert "absent.yaml does not exist" in (tmp_path / "output").read_text()
