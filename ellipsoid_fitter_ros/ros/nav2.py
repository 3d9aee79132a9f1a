"""~/obstacles, for Nav2. Its collision monitor takes an empty cloud for clear, and stops the robot on silence."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.messages.obstacles import obstacle_points
from ellipsoid_fitter_ros.ros.conversions import cloud_message
from ellipsoid_fitter_ros.ros.outputs import create_output
from ellipsoid_fitter_ros.ros.worker import Answer, common_frame, oldest_stamp_ns, scenes_only
from ellipsoid_fitter_ros.stream.dispatch import Result


class ObstacleOutput:
    """Each cloud holds the latest points of every source, since a monitor keeps only the last cloud."""

    def __init__(self, node: Node, fresh_answers: Callable[[], list[Answer]]) -> None:
        self._logger, self._fresh_answers = node.get_logger(), fresh_answers
        self._publisher = create_output(node, PointCloud2, "~/obstacles", 2)
        self._points: WeakKeyDictionary[Result, Points] = WeakKeyDictionary()

    def publish(self, result: Result, config: Config) -> None:
        if result.frame.status is Status.FAILED or not self._publisher.get_subscription_count():
            return
        try:
            results = [answer.result for answer in scenes_only(self._fresh_answers())]
            frame_id = common_frame(results)
        except ValueError as error:
            self._logger.warning(f"~/obstacles is silent: {error}", throttle_duration_sec=5.0)
            return
        if result.frame.planes and not result.frame.ground.any():
            hint = "~/obstacles holds every surface, since none is ground; scene.up must point up in the output frame"
            self._logger.warning(hint, once=True)
        for each in results:
            if each not in self._points:
                self._points[each] = obstacle_points(each.frame, config)
        cloud = cloud_message(
            np.concatenate([self._points[each] for each in results]), frame_id, oldest_stamp_ns(results)
        )
        cloud.is_dense = True
        self._publisher.publish(cloud)
