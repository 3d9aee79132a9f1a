"""The library's settings as ROS parameters."""

import math
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from ellipsoid_fitter_ros.config import PARAMETERS, Config, ConfigError, Parameter
from ellipsoid_fitter_ros.ros.availability import how_to_install
from ellipsoid_fitter_ros.ros.qos import OVERRIDE_PREFIX

_ARRAY_TYPES = {float: RosParameter.Type.DOUBLE_ARRAY, str: RosParameter.Type.STRING_ARRAY}
Commit = Callable[[list[RosParameter]], SetParametersResult]


class NodeParameters:
    """Declares every setting, and accepts a change only if the whole Config is still valid with it.

    Raises ConfigError if the values that the node was started with are not.
    """

    def __init__(self, node: Node, on_change: Callable[[Config], None]) -> None:
        self._node = node
        self._on_change = on_change
        self.config = Config()
        self.config = self._checked(_start_values(node))
        for name, value in self.config.as_dict().items():
            _declare(node, PARAMETERS[name], value)
        node.add_on_set_parameters_callback(self._judge)
        node.add_post_set_parameters_callback(self._apply)

    def warn_about_unused(self) -> None:
        """Only a warning, since a file with the wildcard /** also holds the parameters of other nodes."""
        for name in _start_values(self._node):
            if self._node.has_parameter(name):
                continue
            if name.startswith(OVERRIDE_PREFIX):
                self._node.get_logger().warning(f"ignoring {name!r}: no topic in use has this QoS policy")
                continue
            try:
                Config().updated({name: None})
            except ConfigError as error:  # it suggests the names that were meant
                self._node.get_logger().warning(f"ignoring {error}")

    def set(self, changes: list[RosParameter], commit: Commit) -> SetParametersResult:
        """Goes ahead of rclpy's own checks, which know no conversion and whose reasons name no parameter."""
        changes = [change for change in map(_in_declared_type, changes) if not self._repeats_a_fixed_value(change)]
        return self._refusal(changes) or commit(changes)

    def _repeats_a_fixed_value(self, change: RosParameter) -> bool:
        """As a dump does."""
        node, name = self._node, change.name
        if not node.has_parameter(name) or node.get_parameter(name).value != change.value:
            return False
        return name.startswith(OVERRIDE_PREFIX) or bool(node.describe_parameter(name).read_only)

    def _refusal(self, changes: list[RosParameter]) -> SetParametersResult | None:
        try:
            Config().updated({c.name: c.value for c in changes if not self._node.has_parameter(c.name)})
        except ConfigError as error:
            return self._refuse(error)
        verdict = self._judge(changes)
        return None if verdict.successful else verdict

    def _checked(self, values: dict[str, Any]) -> Config:
        config = self.config.updated({name: value for name, value in values.items() if name in PARAMETERS})
        resolved_topics(self._node, config)
        if config.moveit.enabled and not find_spec("moveit_msgs"):
            raise ConfigError(f"moveit.enabled: {how_to_install('moveit_msgs')}")
        return config

    def _judge(self, changes: list[RosParameter]) -> SetParametersResult:
        try:
            self._checked(_values(changes))
            for name in _values(changes):
                if name.startswith(OVERRIDE_PREFIX) and self._node.has_parameter(name):
                    raise ConfigError(f"{name} can only be set when the node starts")
        except ConfigError as error:
            return self._refuse(error)
        return SetParametersResult(successful=True)

    def _refuse(self, error: ConfigError) -> SetParametersResult:
        self._node.get_logger().warning(f"refused a change: {error}")
        return SetParametersResult(successful=False, reason=str(error))

    def _apply(self, changes: list[RosParameter]) -> None:
        config = self._checked(_values(changes))
        if config != self.config:
            self.config = config
            self._on_change(config)


def resolved_topics(node: Node, config: Config) -> dict[str, str]:
    """Each of `topics` under its full name, after remapping. Raises ConfigError."""
    topics: dict[str, str] = {}
    for topic in config.topics:
        try:
            source = node.resolve_topic_name(topic)
        except (RuntimeError, ValueError):
            raise ConfigError(f"topics: {topic!r} is no valid topic name") from None
        if source in topics:
            raise ConfigError(f"topics: {topics[source]!r} and {topic!r} are both {source}")
        topics[source] = topic
    return topics


def _start_values(node: Node) -> dict[str, Any]:
    # rclpy has no public way to see the values that were given for undeclared parameters.
    return _values(list(map(_in_declared_type, node._parameter_overrides.values())))


def _values(parameters: list[RosParameter]) -> dict[str, Any]:
    return {parameter.name: parameter.value for parameter in parameters}


def _declare(node: Node, parameter: Parameter, value: Any) -> None:
    if parameter.item_type is None:
        node.declare_parameter(parameter.name, value, _descriptor(parameter), ignore_override=True)
    else:  # rclpy cannot tell an empty array's type from its value
        kind = _ARRAY_TYPES[parameter.item_type]
        node.declare_parameter(parameter.name, kind, _descriptor(parameter), ignore_override=True)
        node.set_parameters([_ros_parameter(parameter, value)])


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=parameter.description, read_only=parameter.read_only)
    low, high = parameter.minimum, parameter.maximum
    if parameter.choices:
        descriptor.additional_constraints = f"One of {', '.join(parameter.choices)}"
    elif type(parameter.default) is int:
        limit = 2**62
        descriptor.integer_range = [IntegerRange(from_value=int(max(low, -limit)), to_value=int(min(high, limit)))]
    elif math.isfinite(low) or math.isfinite(high):
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    return descriptor


def _ros_parameter(parameter: Parameter, value: Any) -> RosParameter:
    if parameter.item_type is None:
        return RosParameter(parameter.name, value=value)
    return RosParameter(parameter.name, _ARRAY_TYPES[parameter.item_type], list(value))


def _in_declared_type(change: RosParameter) -> RosParameter:
    """Turns 1 into 1.0, which rclpy would refuse for a double. What cannot be turned is left to be refused."""
    if change.name not in PARAMETERS:
        return change
    parameter, value = PARAMETERS[change.name], change.value
    if (parameter.item_type or type(parameter.default)) in (int, float):
        value = _numbers_in(value)
    try:
        return _ros_parameter(parameter, parameter.checked(value))
    except ConfigError:
        return change


def _numbers_in(value: Any) -> Any:
    """`ros2 param` sends as text what YAML 1.1 takes for no number (2e-2, -inf), and a list of mixed kinds."""
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        value = [item.strip(" '") for item in value[1:-1].split(",")]
    if isinstance(value, list):
        return [_numbers_in(item) for item in value]
    with suppress(ValueError):
        return float(value.lower().replace(".inf", "inf")) if isinstance(value, str) else value
    return value
