"""Whether this install can run the node. Importable without ROS."""

import os
from importlib.util import find_spec


def why_ros_is_missing() -> str:
    """Empty if it is not."""
    if find_spec("rclpy") is None:
        return "rclpy is not installed: source a ROS 2 installation, or install the extra 'kilted' or 'jazzy'"
    if find_spec("ellipsoid_fitter_ros.msg") is None:
        return (
            "this copy of the package has no generated messages: it was built without ROS, "
            "or a checkout in the current folder hides the install"
        )
    return ""


def how_to_install(package: str) -> str:
    """For an optional ROS package."""
    return f"{package} is missing; apt install ros-{os.environ.get('ROS_DISTRO', 'DISTRO')}-{package.replace('_', '-')}"
