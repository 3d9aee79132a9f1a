"""Parameters at the start and live."""

import math
from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from live_node import FAILED, OK, ball_cloud
from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data

from ellipsoid_fitter_ros.config import PARAMETERS
from ellipsoid_fitter_ros.ros.conversions import xyz
from ellipsoid_fitter_ros.tools.node_process import node_process
from ellipsoid_fitter_ros.tools.peer import running_peer


def test_every_setting_is_declared_with_its_type_description_and_range(node):
    described = node.peer.call(DescribeParameters, "ellipsoid_fitter/describe_parameters", names=list(PARAMETERS))
    descriptors = {descriptor.name: descriptor for descriptor in described.descriptors}
    for name, parameter in PARAMETERS.items():
        assert Parameter.Type(descriptors[name].type).name == parameter.type_name.upper().replace(" ", "_")
        assert descriptors[name].description == parameter.description
    assert descriptors["input.transform_wait"].floating_point_range[0].to_value == 10.0
    assert descriptors["autostart"].read_only


def test_whole_numbers_are_accepted_for_doubles_and_take_effect(node):
    node.set({"bounds.margin": 1, "exclude.boxes": [5, 5, 5, 6, 6, 6]})

    assert repr(node.get("bounds.margin")) == "1.0"
    assert repr(list(node.get("exclude.boxes"))) == "[5.0, 5.0, 5.0, 6.0, 6.0, 6.0]"
    assert min(xyz(node.send(ball_cloud()).ellipsoids[0].bounds[0].semi_axes)) >= 1.099


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("crop.min_x", 3.0),
        ("voxel.leaf_size", -0.1),
        ("voxel.leaf_size", "small"),
        ("bounds.margin", float("nan")),
        ("bounds.margin", None),
        ("fit.method", "magic"),
        ("topics", ["no spaces"]),
        ("topics", ["points", "{namespace}/points"]),
        ("fuse", True),
        ("autostart", False),
        ("qos_overrides.{namespace}/points.subscription.depth", 1),
    ],
)
def test_a_refused_change_is_named_and_leaves_the_old_value(node, name, value):
    name = name.format(namespace=node.namespace)
    value = [topic.format(namespace=node.namespace) for topic in value] if isinstance(value, list) else value
    node.set({"crop.max_x": 2.0})
    old = node.get(name)

    result = node.try_set({name: value})

    assert not result.successful
    assert name in result.reason
    assert node.get(name) == old
    assert node.send(ball_cloud()).status == OK


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("bounds.margin", "2e-2", 0.02),
        ("crop.min_x", "-inf", -math.inf),
        ("crop.max_x", ".inf", math.inf),
        ("tracking.memory", ".inf", math.inf),
        ("tracking.seen_for", "inf", math.inf),
        ("scene.up", "[0, -1.0, 1e-1]", [0.0, -1.0, 0.1]),
        ("scene.up", ["0", "-1", "1e-1"], [0.0, -1.0, 0.1]),
        ("target_frame", "1e3", "1e3"),
    ],
)
def test_numbers_that_ros2_param_sends_as_text_are_read(node, name, text, value):
    node.set({name: text})
    assert node.get(name) == value


def test_the_nodes_own_dump_loads_live(node):
    names = node.peer.call(ListParameters, "ellipsoid_fitter/list_parameters").result.names
    values = node.peer.call(GetParameters, "ellipsoid_fitter/get_parameters", names=names).values
    dump = [ParameterMessage(name=name, value=value) for name, value in zip(names, values, strict=True)]
    results = node.peer.call(SetParameters, "ellipsoid_fitter/set_parameters", parameters=dump).results
    assert [result.reason for result in results if not result.successful] == []


def test_a_misspelt_name_is_refused_live(node):
    result = node.try_set({"crop.mix_x": 1.0})
    assert not result.successful
    assert "crop.mix_x" in result.reason


def test_a_topic_that_is_dropped_gets_a_last_failed_array(node):
    source = node.send(ball_cloud()).source
    node.set({"topics": ["other"]})
    assert node.await_array(lambda array: array.status == FAILED).source == source
    assert node.send(ball_cloud(), "other").status == OK


def test_files_remaps_qos_overrides_and_simulated_time_apply_at_the_start(start_node, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text(
        """
/**:
  ros__parameters:
    bounds: {margin: 1}
    crop: {min_x: -3, max_y: .inf, mix_z: 2.0}
    input: {keep_all: true}
    tracking: {memory: .inf}
    qos_overrides:
      /depth:
        subscription: {reliability: best_effort}
      /results:
        publisher: {durability: transient_local}
"""
    )
    settings = {"use_sim_time": True, "input.timeout": 0.2, "crop.max_x": 3, "tracking.seen_for": math.inf}
    node = start_node(
        settings, arguments=["--params-file", str(file), "-r", "points:=/depth", "-r", "~/markers:=/results"]
    )

    # There is no /clock, and yet time is seen to pass.
    silence = node.await_array(lambda array: array.status == FAILED)
    assert (silence.source, silence.header.stamp.sec) == ("/depth", 0)
    node.await_log("no cloud on /depth")
    node.await_diagnostics(lambda status, _: status.level == DiagnosticStatus.STALE)

    assert [node.get(name) for name in ("bounds.margin", "crop.min_x", "crop.max_x")] == [1.0, -3.0, 3.0]
    assert node.get("tracking.memory") == node.get("tracking.seen_for") == math.inf
    assert "'crop.mix_z'; did you mean" in node.log()
    node.publisher("/depth", qos_profile_sensor_data)
    assert node.send(ball_cloud(), "/depth").status == OK
    (subscription,) = node.peer.node.get_subscriptions_info_by_topic("/depth")
    assert subscription.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    assert node.peer.node.get_publishers_info_by_topic("/results")[0].qos_profile.durability.name == "TRANSIENT_LOCAL"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p", "crop.min_z:=2", "-p", "crop.max_z:=1"], "crop.min_z"),
        (["-p", "qos_overrides./points.subscription.reliability:=sure"], "best_effort"),
        (["-p", "qos_overrides./ellipsoid_fitter/markers.publisher.depth:=deep"], "markers.publisher.depth"),
        (["--params-file", "absent.yaml"], "absent.yaml"),
    ],
)
def test_a_bad_start_ends_with_the_cause_and_no_traceback(confined, tmp_path, arguments, cause):
    with (tmp_path / "log").open("w") as log, node_process(ros_arguments=arguments, log=log) as process:
        assert process.wait(60) == 2
    assert cause in (tmp_path / "log").read_text()
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.usefixtures("confined")
def test_the_node_starts_from_a_dump_of_the_release():
    dump = Path(__file__).parents[1] / "release" / "parameters" / "dump.yaml"
    with node_process(ros_arguments=["--params-file", str(dump)]), running_peer("reader") as peer:
        peer.await_fitter()
        answer = peer.call(GetParameters, "ellipsoid_fitter/get_parameters", names=["bounds.detail", "crop.max_range"])
    assert [value.double_value for value in answer.values] == [0.3, 25.0]
