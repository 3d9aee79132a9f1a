"""Replays a ROS 1 or ROS 2 bag into the node, and skips no cloud."""

import sys
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import ExecuteProcess, OpaqueFunction, Shutdown

from ellipsoid_fitter_ros.ros import launching
from ellipsoid_fitter_ros.stream.transform_buffer import frame_name

try:
    from ellipsoid_fitter_ros.offline.bags import Bag
    from ellipsoid_fitter_ros.tools import replay
except ModuleNotFoundError as error:
    command = "python3 -m pip install rosbags mcap apsw lz4 zstandard"
    raise RuntimeError(f"{error.name} is missing; to read bags: {command}") from None


def start(context: LaunchContext) -> list[Action]:
    path, rate = str(Path(launching.argument(context, "bag")).expanduser()), launching.argument(context, "rate")
    if not float(rate) > 0:
        raise ValueError(f"rate must be above 0, not {rate}")
    with Bag(path) as bag:
        topics = bag.cloud_topics(filter(None, launching.argument(context, "input_topic").split(",")))
        first = next(bag.messages(topics), None) if launching.is_on(context, "rviz") else None
        cloud_frame = frame_name(first.decoded().header.frame_id) if first else ""
    viewers = launching.viewers(context, topics[0], cloud_frame, on_exit=Shutdown(reason="RViz has ended"))
    overrides = {"topics": topics, "input.keep_all": True, "autostart": True}
    node = launching.fitter(context, {"input.timeout": replay.TIMEOUT_SECONDS}, overrides, on_exit=Shutdown())
    options = [f"--namespace={launching.argument(context, 'namespace')}", f"--rate={rate}"]
    options += ["--await-viewer"] if viewers else []
    player = ExecuteProcess(
        cmd=[sys.executable, "-m", replay.__name__, *options, "--", path, *topics],
        name="replay",
        output="screen",
        on_exit=None if viewers else Shutdown(reason="the bag has ended"),
    )
    return [node, player, *viewers]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            launching.declare("bag", None, "A bag's folder or file."),
            launching.declare("input_topic", "", "PointCloud2 topics, separated by commas; empty means all."),
            launching.declare("rate", "1.0", "Speed relative to the recording; the replay waits for a slower node."),
            *launching.shared_arguments(),
            OpaqueFunction(function=start),
        ]
    )
