"""A consumer of ~/ellipsoids: prints how far a tool is from the nearest obstacle, and stops MoveIt if it cannot know.

python examples/nearest_obstacle.py --ros-args -p tool:="[0.0, 0.0, 0.5]"
"""

import contextlib
import time

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from std_msgs.msg import String

from ellipsoid_fitter_ros import distance_to_capsules
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import ellipsoid_from_message, slab_from_message

MAX_AGE_SECONDS = 1.0


class NearestObstacle(Node):
    def __init__(self) -> None:
        super().__init__("nearest_obstacle")
        self.tool = list(self.declare_parameter("tool", [0.0, 0.0, 0.5]).value)  # in the arrays' frame
        self.latest: dict[str, tuple[EllipsoidFitArray, float]] = {}
        self.events = self.create_publisher(String, "trajectory_execution_event", 1)  # move_group listens to it
        self.create_subscription(EllipsoidFitArray, "ellipsoid_fitter/ellipsoids", self.remember, 10)
        self.create_timer(0.2, self.check, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def remember(self, array: EllipsoidFitArray) -> None:
        self.latest[array.source] = array, time.monotonic()  # an array replaces that of its own source only

    def check(self) -> None:
        if cause := self.why_blind():
            self.events.publish(String(data="stop"))
        print(f"stop: {cause}" if cause else self.nearest(), flush=True)

    def why_blind(self) -> str:
        """Empty if every source has just looked. Otherwise the planning scene is stale too."""
        for source, (array, received) in self.latest.items():
            if array.status not in (EllipsoidFitArray.OK, EllipsoidFitArray.EMPTY):
                return array.detail or "no status"
            if time.monotonic() - received > MAX_AGE_SECONDS:  # the fitter itself may have died
                return f"{source} is stale"
        return "" if self.latest else "no result yet"

    def nearest(self) -> str:
        """For thousands of shapes, ask ~/clearance instead."""
        shapes = []
        for array, _ in self.latest.values():
            shapes += [(slab_from_message(plane), "a surface") for plane in array.planes]  # also where it is EMPTY
            for fit in array.ellipsoids:  # not fit.ellipsoid, which half of the points lie outside of
                shapes += [(ellipsoid_from_message(bound), f"object {fit.id}") for bound in fit.bounds]
        distances = [(distance_to_capsules(shape, self.tool).distance[0], name) for shape, name in shapes]
        return "{:.3f} m to {}".format(*min(distances)) if distances else "nothing is in the region"


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(NearestObstacle())
