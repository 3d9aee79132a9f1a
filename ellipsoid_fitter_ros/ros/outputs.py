"""The node's result topics, and what it logs about results."""

import time

from rclpy.exceptions import ParameterException
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from ellipsoid_fitter_ros.config import Config, ConfigError
from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.messages.fits import serialised_array
from ellipsoid_fitter_ros.messages.markers import MarkerBoard
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import inlier_cloud_message
from ellipsoid_fitter_ros.ros.qos import PUBLISHER_OVERRIDES
from ellipsoid_fitter_ros.stream.dispatch import Result

_WARNING_PERIOD_SECONDS = 5.0


class Outputs:
    """Markers and inliers cost time, so they are made only while someone subscribes."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        overrides = {"qos_overriding_options": PUBLISHER_OVERRIDES}
        try:
            self._arrays = node.create_publisher(EllipsoidFitArray, "~/ellipsoids", 100, **overrides)
            self._markers = node.create_publisher(MarkerArray, "~/markers", 10, **overrides)
            self._inliers = node.create_publisher(PointCloud2, "~/inliers", 2, **overrides)
        except (RuntimeError, ParameterException) as error:
            raise ConfigError(f"qos_overrides: {error}") from error
        self._board = MarkerBoard()
        self._quiet_until: dict[str, float] = {}

    def publish(self, result: Result, config: Config) -> None:
        self._arrays.publish(serialised_array(result))
        if self._markers.get_subscription_count():
            self._markers.publish(self._board.update(result, config.input.timeout))
        if self._inliers.get_subscription_count():
            self._inliers.publish(inlier_cloud_message(result))
        self._log(result)

    def _log(self, result: Result) -> None:
        if result.frame.advice:
            self._logger.warning(f"{result.source}: {result.frame.advice}")
        # rclpy throttles by line of code, which would let one source's failures hide another's.
        now = time.monotonic()
        if result.frame.status is Status.FAILED and now >= self._quiet_until.get(result.source, 0.0):
            self._quiet_until[result.source] = now + _WARNING_PERIOD_SECONDS
            self._logger.warning(f"{result.source} FAILED: {result.frame.detail}")
