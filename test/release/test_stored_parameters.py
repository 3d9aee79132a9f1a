"""parameters/ holds the presets of release 1.0 and a dump of its node. Those files never change."""

from pathlib import Path

import pytest
import yaml

from ellipsoid_fitter_ros import Config

STORED = Path(__file__).with_name("parameters")
OF_ROS = ("qos_overrides.", "use_sim_time", "start_type_description_service")


def flattened(group, prefix=""):
    for name, value in group.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, tuple(value) if isinstance(value, list) else value


@pytest.mark.parametrize(("name", "count"), [("single", 1), ("tabletop", 2), ("lidar", 11), ("dump", 36)])
def test_every_value_of_a_released_file_is_read(name, count):
    path = STORED / f"{name}.yaml"
    (section,) = yaml.safe_load(path.read_text()).values()
    stored = {key: value for key, value in flattened(section["ros__parameters"]) if not key.startswith(OF_ROS)}
    assert len(stored) == count
    assert stored.items() <= Config.load(path).as_dict().items()
