"""The node and a sensor as two processes that talk over DDS on this machine. Importable without ROS."""

import sys
from pathlib import Path

from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing


def run_demo(bag: Path | None = None, seconds: float = 6.0, picture: Path = Path("demo.png")) -> int:
    """Replays the bag, or simulates a depth camera for that long. Returns the exit status."""
    if cause := why_ros_is_missing():
        print(f"the demo needs ROS, but {cause}", file=sys.stderr)
        return 2
    from ellipsoid_fitter_ros.tools.loopback import run_module

    try:
        return run_module(f"{__name__}.session", seconds, picture, *([bag] if bag else []))[0]
    except KeyboardInterrupt:
        return 130
