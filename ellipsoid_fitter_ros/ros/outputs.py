"""The node's result topics, and what it logs about results."""

import time
from typing import Any

from rclpy.exceptions import ParameterException
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from ellipsoid_fitter_ros.config import Config, ConfigError
from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.messages.detections import serialised_detections
from ellipsoid_fitter_ros.messages.fits import serialised_array
from ellipsoid_fitter_ros.messages.markers import MarkerBoard
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.availability import how_to_install
from ellipsoid_fitter_ros.ros.conversions import inlier_cloud_message
from ellipsoid_fitter_ros.ros.qos import PUBLISHER_OVERRIDES
from ellipsoid_fitter_ros.stream.dispatch import Result

try:
    from vision_msgs.msg import Detection3DArray
except ImportError:
    Detection3DArray = None

_WARNING_PERIOD_SECONDS = 5.0


def create_output(node: Node, kind: type, topic: str, depth: int) -> Any:
    """A publisher whose QoS can be overridden. Raises ConfigError."""
    try:
        return node.create_publisher(kind, topic, depth, qos_overriding_options=PUBLISHER_OVERRIDES)
    except (RuntimeError, ParameterException) as error:
        raise ConfigError(f"qos_overrides: {error}") from error


class Outputs:
    """All but the arrays are made only while someone subscribes."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._arrays = create_output(node, EllipsoidFitArray, "~/ellipsoids", 100)
        self._markers = create_output(node, MarkerArray, "~/markers", 20)
        self._inliers = create_output(node, PointCloud2, "~/inliers", 2)
        self._detections = Detection3DArray and create_output(node, Detection3DArray, "~/detections", 10)
        if not self._detections:
            self._logger.info(f"there is no ~/detections: {how_to_install('vision_msgs')}")
        self._board = MarkerBoard()
        self._quiet_until: dict[str, float] = {}

    def publish(self, result: Result, config: Config) -> None:
        self._arrays.publish(serialised_array(result))
        if self._markers.get_subscription_count():
            now = None if config.input.keep_all else time.monotonic()  # a replay shows every result
            for markers in self._board.update(result, config.input.timeout, now):
                self._markers.publish(markers)
        if self._inliers.get_subscription_count():
            self._inliers.publish(inlier_cloud_message(result))
        # Detections have no status, and an empty array would say that nothing is there.
        if self._detections and self._detections.get_subscription_count() and result.frame.status is not Status.FAILED:
            self._detections.publish(serialised_detections(result))
        self._log(result)

    def _log(self, result: Result) -> None:
        if result.frame.advice:
            self._logger.warning(f"{result.source}: {result.frame.advice}")
        # rclpy throttles by line of code, which would let one source's failures hide another's.
        now = time.monotonic()
        if result.frame.status is Status.FAILED and now >= self._quiet_until.get(result.source, 0.0):
            self._quiet_until[result.source] = now + _WARNING_PERIOD_SECONDS
            self._logger.warning(f"{result.source} FAILED: {result.frame.detail}")
