"""From a URDF to the returns that are the robot's own."""

from ellipsoid_fitter_ros.robot.model import PlacedRobot, Robot
from ellipsoid_fitter_ros.robot.shapes import Mesh, Part, Primitive, RobotError

__all__ = ["Mesh", "Part", "PlacedRobot", "Primitive", "Robot", "RobotError"]
