"""Fast DDS's settings for the node, where the user has given none."""

import os
from importlib import metadata
from pathlib import Path

PROFILE = Path(__file__).with_suffix(".xml")
_USERS_VARIABLES = ("FASTDDS_", "FASTRTPS_", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE")  # by their beginnings
_USERS_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")  # in the working directory


def default_to_a_long_queue() -> None:
    """Call it before rclpy starts. Other middlewares do not read the profile."""
    if not any(name.startswith(_USERS_VARIABLES) for name in os.environ) and not any(map(os.path.exists, _USERS_FILES)):
        os.environ[profile_variable()] = str(PROFILE)


def profile_variable() -> str:
    """Jazzy knows only the old name, and Kilted complains about it."""
    is_jazzy = os.environ.get("ROS_DISTRO") == "jazzy" or any(metadata.distributions(name="ros-jazzy-rclpy"))
    return "FASTRTPS_DEFAULT_PROFILES_FILE" if is_jazzy else "FASTDDS_DEFAULT_PROFILES_FILE"
