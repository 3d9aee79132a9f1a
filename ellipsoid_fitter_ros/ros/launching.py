"""What the launch files share."""

import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix, get_package_share_directory
from launch import Action, LaunchContext
from launch.actions import DeclareLaunchArgument
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ellipsoid_fitter_ros.config import Config, preset_names, preset_path
from ellipsoid_fitter_ros.config.files import parse_assignment
from ellipsoid_fitter_ros.ros.availability import how_to_install

PACKAGE = "ellipsoid_fitter_ros"
# The parameter that each argument overrules, unless it is false or empty.
_SWITCHES = {"moveit": "moveit.enabled", "self_filter": "robot.enabled"}
_FRAMES = {"target_frame": "target_frame", "fixed_frame": "tracking.fixed_frame"}


def shared_arguments() -> list[DeclareLaunchArgument]:
    return [
        declare("namespace", "", "Namespace of the node."),
        declare("preset", "auto", "auto is single, or with moveit tabletop.", choices=["auto", *preset_names()]),
        declare("params_file", "", "A ROS parameter file, applied on top of the preset."),
        declare("target_frame", "", "Frame for cropping and output; empty leaves it to the parameters."),
        declare("fixed_frame", "", "A frame that stands still, such as odom, if target_frame rides on the robot."),
        declare("memory", "", "Seconds for which what is out of view is kept; .inf with moveit or a fixed_frame."),
        declare_switch("self_filter", "Drop the returns on the robot that robot_description describes."),
        declare_switch("moveit", "Publish the obstacles into MoveIt's planning scene."),
        declare_switch("rviz", "Start RViz too."),
        declare("rviz_frame", "", "RViz's fixed frame; empty means target_frame, else a replayed cloud's, else map."),
    ]


def declare(name: str, default: str | None, description: str, **options: Any) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=description, **options)


def declare_switch(name: str, description: str) -> DeclareLaunchArgument:
    return declare(name, "false", description, choices=["true", "false", "True", "False"])


def argument(context: LaunchContext, name: str) -> str:
    return str(LaunchConfiguration(name).perform(context))


def is_on(context: LaunchContext, name: str) -> bool:
    return argument(context, name).lower() == "true"


def fitter(context: LaunchContext, defaults: dict[str, Any], overrides: dict[str, Any], **options: Any) -> Action:
    """The user's parameter file overrules `defaults`, and is overruled by `overrides`."""
    if is_on(context, "moveit") or argument(context, "fixed_frame"):  # then the world has a frame that stands still
        defaults = defaults | {"tracking.memory": math.inf}
    files = [str(preset_path(_preset(context))), *_parameter_files("/**", defaults)]
    if file := argument(context, "params_file"):
        if not Path(file).expanduser().is_file():  # launch_ros would only warn, and start without it
            raise FileNotFoundError(f"params_file {file} does not exist")
        files.append(str(Path(file).expanduser()))
    overrides = overrides | {parameter: True for name, parameter in _SWITCHES.items() if is_on(context, name)}
    overrides |= {parameter: frame for name, parameter in _FRAMES.items() if (frame := argument(context, name))}
    if memory := argument(context, "memory"):
        name, value = parse_assignment(f"tracking.memory:={memory}")
        overrides[name] = Config().updated({name: value}).tracking.memory
    # ROS applies sections in the order in which their names first occur. Under /**, where launch_ros would put
    # them, the overrides would lose to a section of the user's that names the node.
    files += _parameter_files("/**/ellipsoid_fitter", overrides)
    return Node(
        package=PACKAGE,
        executable="ellipsoid_fitter_node",
        namespace=argument(context, "namespace") or None,
        parameters=files,
        additional_env={"PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])},  # a venv's
        output="screen",
        **options,
    )


def viewers(
    context: LaunchContext, topic: str, cloud_frame: str = "", use_sim_time: bool = False, **options: Any
) -> list[Action]:
    if not is_on(context, "rviz"):
        return []
    try:  # launch would find out only after starting the node, and would then leave it running
        get_package_prefix("rviz2")
    except PackageNotFoundError:
        raise FileNotFoundError(f"rviz:=true, but {how_to_install('rviz2')}") from None
    frame = argument(context, "rviz_frame") or argument(context, "target_frame") or cloud_frame or "map"
    layout = Path(get_package_share_directory(PACKAGE), "config", "ellipsoid_fitter.rviz")
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=argument(context, "namespace") or None,
            arguments=["--display-config", str(layout), "--fixed-frame", frame],
            parameters=[{"use_sim_time": use_sim_time}],
            remappings=[("points", topic)],
            **options,
        )
    ]


def _preset(context: LaunchContext) -> str:
    chosen = argument(context, "preset")
    return chosen if chosen != "auto" else "tabletop" if is_on(context, "moveit") else "single"


def _parameter_files(section: str, values: dict[str, Any]) -> list[str]:
    """One file, kept with the launch's logs; or none, since ROS refuses a section without values."""
    if not values:
        return []
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", dir=launch_config.log_dir, delete=False) as file:
        yaml.safe_dump({section: {"ros__parameters": values}}, file)
    return [file.name]
