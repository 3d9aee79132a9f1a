"""The quality of service of each topic, and its overrides."""

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from ellipsoid_fitter_ros.config import ConfigError

OVERRIDE_PREFIX = "qos_overrides."
PUBLISHER_OVERRIDES = QoSOverridingOptions(
    [QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH, QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY]
)
_CHOICES = {"history": HistoryPolicy, "reliability": ReliabilityPolicy, "durability": DurabilityPolicy}


def transform_qos(static: bool) -> QoSProfile:
    """That of tf2's listener."""
    return QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL if static else DurabilityPolicy.VOLATILE)


def preview_qos(of: QoSProfile) -> QoSProfile:
    """For a second subscription beside a reliable one, which never waits for a lost message."""
    return QoSProfile(depth=of.depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def cloud_qos(keep_all: bool) -> QoSProfile:
    """Sensor-data QoS, which matches best-effort and reliable publishers alike, unless no cloud may be lost."""
    if keep_all:
        return QoSProfile(depth=5, history=HistoryPolicy.KEEP_ALL, reliability=ReliabilityPolicy.RELIABLE)
    return QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


def lossy_policies(qos: QoSProfile) -> str:
    """Those in which it falls short of keeping every cloud; empty if none."""
    wanted = cloud_qos(keep_all=True)
    lossy = [policy for policy in ("history", "reliability") if getattr(qos, policy) != getattr(wanted, policy)]
    return " and ".join(f"{policy} to {getattr(qos, policy).name.lower()}" for policy in lossy)


def overridden_subscription_qos(node: Node, topic: str, qos: QoSProfile) -> QoSProfile:
    """Applies the standard qos_overrides parameters. Raises ConfigError.

    rclpy would declare them read-only, and so keep the first defaults when `input.keep_all` changes.
    """
    for policy in "history", "depth", "reliability", "durability":
        name = f"{OVERRIDE_PREFIX}{topic}.subscription.{policy}"
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        default = qos.depth if policy == "depth" else getattr(qos, policy).name.lower()
        descriptor = ParameterDescriptor(description=f"The {policy} of {topic}; set at start.", dynamic_typing=True)
        setattr(qos, policy, _policy_value(name, policy, node.declare_parameter(name, default, descriptor).value))
    return qos


def _policy_value(name: str, policy: str, value: object) -> object:
    if policy == "depth":
        if type(value) is not int or value < 1:
            raise ConfigError(f"{name} must be a positive whole number, not {value!r}")
        return value
    choices = {choice.name.lower(): choice for choice in _CHOICES[policy] if choice.name != "UNKNOWN"}
    if str(value).lower() not in choices:
        raise ConfigError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return choices[str(value).lower()]
