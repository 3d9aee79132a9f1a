"""The node's inputs: clouds and transforms."""

from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy, qos_policy_name_from_kind
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.ros.inbox import Inbox
from ellipsoid_fitter_ros.ros.qos import (
    cloud_qos,
    lossy_policies,
    overridden_subscription_qos,
    preview_qos,
    transform_qos,
)
from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # a colcon build on the ROS wheels, which lack it
    TFMessage = None

_MOST_AT_ONCE = 100  # transform messages


class CloudSubscriptions:
    """Feeds the inbox."""

    def __init__(self, node: Node, inbox: Inbox) -> None:
        self._node = node
        self._inbox = inbox
        self._subscriptions: dict[tuple[str, bool], Any] = {}

    def check(self, topics: dict[str, str], keep_all: bool) -> None:
        """Declares the topics' QoS overrides without subscribing. Raises ConfigError."""
        for source in topics:
            overridden_subscription_qos(self._node, source, cloud_qos(keep_all))

    def follow(self, topics: dict[str, str], keep_all: bool) -> None:
        """`topics` maps full names to the names as given, which rclpy must remap once only. Raises ConfigError."""
        wanted = [(source, keep_all) for source in topics]
        for key in self._subscriptions.keys() - wanted:
            self._node.destroy_subscription(self._subscriptions.pop(key))
        for source, topic in topics.items():
            if (source, keep_all) not in self._subscriptions:
                self._subscriptions[source, keep_all] = self._subscribe(source, topic, keep_all)

    def _subscribe(self, source: str, topic: str, keep_all: bool) -> Any:
        qos = overridden_subscription_qos(self._node, source, cloud_qos(keep_all))
        if keep_all and (lossy := lossy_policies(qos)):
            self._node.get_logger().warning(
                f"input.keep_all is on, but clouds may be lost: qos_overrides.{source}.subscription sets {lossy}; "
                "remove that, if it came with a dump of the parameters"
            )
        events = SubscriptionEventCallbacks(incompatible_qos=partial(_report_mismatch, self._node, source))
        last_number = None

        def receive(cloud: PointCloud2, info: Any) -> None:
            """The middleware drops clouds in silence, but numbers them; which tells nothing if publishers are many."""
            nonlocal last_number
            number = info["publication_sequence_number"] if subscription.get_publisher_count() == 1 else None
            if number and last_number and number > last_number and (known := self._inbox.sources.get(source)):
                known.lost += number - last_number - 1
            last_number = number
            self._receive(source, cloud)

        subscription = self._node.create_subscription(PointCloud2, topic, receive, qos, event_callbacks=events)
        self._node.get_logger().info(f"listening to {source} ({qos.reliability.name.lower()})")
        return subscription

    def _receive(self, source: str, cloud: PointCloud2) -> None:
        if not self._inbox.put(source, cloud):
            warning = f"the queue of {source} is full, so clouds are skipped; send them more slowly"
            self._node.get_logger().warning(warning, throttle_duration_sec=5.0)


class TransformListener:
    """Feeds the transform buffer from /tf and /tf_static. Raises ConfigError for a bad QoS override.

    A reliable subscription holds back all that follows a lost message until that is sent again, which with Fast DDS
    takes up to three seconds. So a best-effort subscription to /tf previews what is held back.
    """

    def __init__(self, node: Node, transforms: TransformBuffer, is_replay: Callable[[], bool]) -> None:
        self._node = node
        self._transforms = transforms
        self._is_replay = is_replay
        self._subscriptions: dict[str, Any] = {}
        self._added: deque[int] = deque(maxlen=2 * _MOST_AT_ONCE)  # the times at which the latest messages were sent
        self._qos = {
            topic: overridden_subscription_qos(node, node.resolve_topic_name(topic), transform_qos(static))
            for topic, static in (("/tf", False), ("/tf_static", True))
        }

    def start(self) -> None:
        if TFMessage is None:
            self._node.get_logger().warning("tf2_msgs is not installed, so no transform can be received")
            return
        self._subscriptions = {topic: self._subscribe(topic) for topic in self._qos}
        # It comes last, so that a publisher which waits for any subscriber has the reliable one.
        if self._qos["/tf"].reliability != ReliabilityPolicy.BEST_EFFORT:
            qos = preview_qos(self._qos["/tf"])
            self._subscriptions["preview"] = self._node.create_subscription(
                TFMessage, "/tf", self._preview, qos, raw=True
            )

    def stop(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _subscribe(self, topic: str) -> Any:
        def receive(first: Any, info: Any) -> None:
            self._add(topic, [(first, info), *self._waiting(topic)])

        report = partial(_report_mismatch, self._node, self._node.resolve_topic_name(topic))
        events = SubscriptionEventCallbacks(incompatible_qos=report)
        return self._node.create_subscription(TFMessage, topic, receive, self._qos[topic], event_callbacks=events)

    def _waiting(self, name: str) -> list[tuple[Any, Any]]:
        """The executor gives one message a round. When rounds are slow, transforms would lag for good."""
        subscription = self._subscriptions[name]
        with subscription.handle:
            take = partial(subscription.handle.take_message, TFMessage, subscription.raw)
            return list(islice(iter(take, None), _MOST_AT_ONCE))

    def _add(self, topic: str, messages: list[tuple[Any, Any]]) -> None:
        for message, info in messages:
            self._added.append(info["source_timestamp"])
            for cause in self._transforms.add_message(message, static=topic == "/tf_static"):
                self._node.get_logger().warning(cause, throttle_duration_sec=5.0)

    def _preview(self, first: bytes, info: Any) -> None:
        """Decodes only what the reliable subscription lacks, which is mostly nothing."""
        messages = [(first, info), *self._waiting("preview")]
        if self._is_replay():  # its results must not depend on what was lost
            return
        for data, info in messages:
            if info["source_timestamp"] not in reversed(self._added):
                self._transforms.preview_message(deserialize_message(data, TFMessage))


def _report_mismatch(node: Node, topic: str, event: Any) -> None:
    policy = qos_policy_name_from_kind(event.last_policy_kind).removesuffix("_QOS_POLICY").lower()
    node.get_logger().warning(
        f"a publisher of {topic} has incompatible QoS ({policy}), so none of its messages will arrive; "
        f"see the parameter qos_overrides.{topic}.subscription.{policy}"
    )
