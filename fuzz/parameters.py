"""Damaged parameter files and assignments: ConfigError is the only way to fail."""

import json
import warnings
from pathlib import Path

from numpy.random import Generator

from ellipsoid_fitter_ros import Config, ConfigError
from ellipsoid_fitter_ros.config import PARAMETERS, preset_names, preset_path
from ellipsoid_fitter_ros.config.files import parse_assignment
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


def run_case(rng: Generator, folder: Path) -> str:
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
