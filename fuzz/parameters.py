"""Damaged parameter files, assignments and URDFs: ConfigError and RobotError are the only ways to fail."""

import json
import warnings
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ellipsoid_fitter_ros import Config, ConfigError
from ellipsoid_fitter_ros.config import PARAMETERS, preset_names, preset_path
from ellipsoid_fitter_ros.config.files import parse_assignment
from ellipsoid_fitter_ros.robot.model import Robot
from ellipsoid_fitter_ros.robot.shapes import RobotError
from fuzz.mutations import mutated, pick

_SEVERAL_NODES = """\
/**:
  ros__parameters: {use_sim_time: true, target_frame: 'map', robot: 3}
robot:
  ellipsoid_fitter:
    ros__parameters:
      crop: {min_x: -1, max_range: 2.5e0}
      scene.max_objects: 12
      exclude:
        boxes: [0, 0, 0, 1.0, 1.0, .inf]
  /*/other:
    ros__parameters:
      topics:
      - "scan"
"""
_SAMPLES = [
    *(preset_path(name).read_bytes() for name in preset_names()),
    *(_SEVERAL_NODES.encode(codec) for codec in ("utf-8", "utf-8", "utf-8-sig", "utf-16")),
]
_ASSIGNMENTS = [f"{name}:={json.dumps(parameter.default)}".encode() for name, parameter in PARAMETERS.items()]


_URDF = b"""<robot name="r"><link name="a"><collision><origin xyz="0 0 0.1" rpy="0 1.5 0"/>
<geometry><box size="0.1 0.2 0.3"/></geometry></collision>
<collision><geometry><cylinder radius="0.1" length="1"/></geometry></collision></link>
<link name="b"><collision><geometry><sphere radius="0.2"/></geometry></collision></link></robot>"""


def urdf(rng: Generator, folder: Path) -> str:
    try:
        robot = Robot.from_urdf(mutated(rng, _URDF).decode("latin-1"))
        robot.placed(dict.fromkeys(robot.links, np.eye(4))).owns(rng.normal(size=(9, 3)), 0.02)
    except RobotError:
        return "refused"
    return "read"


def parameters(rng: Generator, folder: Path) -> str:
    warnings.simplefilter("ignore", UserWarning)
    try:
        if rng.random() < 0.3:
            text = mutated(rng, pick(rng, _ASSIGNMENTS)).decode(errors="surrogateescape")
            Config.load(None, dict([parse_assignment(text)]))
        else:
            (folder / "parameters.yaml").write_bytes(mutated(rng, pick(rng, _SAMPLES)))
            Config.load(folder / "parameters.yaml")
    except ConfigError:
        return "refused"
    return "read"
