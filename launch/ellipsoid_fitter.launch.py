"""Starts the node on a live sensor. Other launch files can include this one."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction

from ellipsoid_fitter_ros.ros import launching


def start(context: LaunchContext) -> list[Action]:
    topic, use_sim_time = launching.argument(context, "input_topic"), launching.is_on(context, "use_sim_time")
    overrides = {"use_sim_time": True} if use_sim_time else {}
    return [
        launching.fitter(context, {}, overrides, remappings=[("points", topic)]),
        *launching.viewers(context, topic, use_sim_time=use_sim_time),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            launching.declare("input_topic", "points", "The PointCloud2 topic. For several, set the parameter topics."),
            launching.declare_switch("use_sim_time", "Follow /clock."),
            *launching.shared_arguments(),
            OpaqueFunction(function=start),
        ]
    )
