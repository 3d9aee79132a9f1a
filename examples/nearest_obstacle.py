"""A consumer of ~/ellipsoids: prints how far a tool is from the nearest object, and says so when it cannot know.

python examples/nearest_obstacle.py --ros-args -p tool:="[0.0, 0.0, 0.5]"
"""

import contextlib
import time

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import ellipsoid_from_message

MAX_AGE_SECONDS = 1.0


class NearestObstacle(Node):
    def __init__(self) -> None:
        super().__init__("nearest_obstacle")
        self.tool = list(self.declare_parameter("tool", [0.0, 0.0, 0.5]).value)  # in the arrays' frame
        self.latest: dict[str, tuple[EllipsoidFitArray, float]] = {}
        self.create_subscription(EllipsoidFitArray, "ellipsoid_fitter/ellipsoids", self.remember, 10)
        self.create_timer(0.2, lambda: print(self.verdict(), flush=True), clock=Clock(clock_type=ClockType.STEADY_TIME))

    def remember(self, array: EllipsoidFitArray) -> None:
        self.latest[array.source] = array, time.monotonic()  # an array replaces that of its own source only

    def verdict(self) -> str:
        if not self.latest:
            return "stop: no result yet"
        for source, (array, received) in self.latest.items():
            if array.status not in (EllipsoidFitArray.OK, EllipsoidFitArray.EMPTY):
                return f"stop: {array.detail}"
            if time.monotonic() - received > MAX_AGE_SECONDS:  # the fitter itself may have died
                return f"stop: {source} is stale"
        distances = [
            (float(ellipsoid_from_message(bound).distance(self.tool)), fit.id)
            for array, _ in self.latest.values()
            for fit in array.ellipsoids
            for bound in fit.bounds  # not fit.ellipsoid, which half of the points lie outside of
        ]
        return "{:.3f} m to object {}".format(*min(distances)) if distances else "no object"


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(NearestObstacle())
