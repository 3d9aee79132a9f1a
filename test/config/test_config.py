import dataclasses
import math
import pickle

import numpy as np
import pytest

from ellipsoid_fitter_ros import Config, ConfigError
from ellipsoid_fitter_ros.config import PARAMETERS, preset_names


def test_the_presets():
    assert preset_names() == ["lidar", "single", "tabletop"]
    assert Config.load("single") == Config.load() == Config()
    assert Config.load("tabletop").scene.enabled
    assert Config.load("lidar").scene.enabled


def test_overrides_overrule_the_source_and_leave_the_original_alone():
    config = Config.load("tabletop", {"scene.enabled": False, "bounds.margin": 0.02})
    changed = config.updated({"bounds.margin": 0.5})
    assert (config.scene.enabled, config.bounds.margin, changed.bounds.margin) == (False, 0.02, 0.5)
    assert changed.voxel == Config.load("tabletop").voxel
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.bounds.margin = 1.0


def test_survives_the_way_to_another_process_and_through_a_dict():
    config = Config.load("lidar", {"topics": ["a", "b"], "exclude.boxes": [0, 0, 0, 1, 1, 1]})
    assert pickle.loads(pickle.dumps(config)) == Config.load(None, config.as_dict()) == config


@pytest.mark.parametrize("parameter", PARAMETERS.values(), ids=PARAMETERS)
def test_every_parameter_is_described_and_refuses_what_is_out_of_range(parameter):
    assert parameter.description.endswith(".")
    assert parameter.checked(parameter.default) == parameter.default
    beyond = [limit + step for limit, step in ((parameter.minimum, -1), (parameter.maximum, 1)) if math.isfinite(limit)]
    for value in [math.nan, object(), *beyond]:
        with pytest.raises(ConfigError, match=parameter.name):
            Config.load(None, {parameter.name: value})


@pytest.mark.parametrize(
    ("name", "given", "held"),
    [
        ("bounds.margin", 1, 1.0),
        ("bounds.margin", np.float32(0.5), 0.5),
        ("scene.max_objects", 3.0, 3),
        ("scene.enabled", np.True_, True),
        ("topics", "cloud", ("cloud",)),
        ("exclude.boxes", None, ()),
        ("exclude.boxes", np.arange(6), (0.0, 1.0, 2.0, 3.0, 4.0, 5.0)),
    ],
)
def test_values_take_the_declared_type(name, given, held):
    assert repr(Config.load(None, {name: given}).as_dict()[name]) == repr(held)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"voxel.leafsize": 0.1}, "'voxel.leafsize'; did you mean voxel.leaf_size"),
        ({"crop": {"min_x": 0}}, "unknown parameter 'crop'"),
        ({"crop.min_z": 2, "crop.max_z": 1}, r"crop.min_z \(2\) is above crop.max_z \(1\)"),
        ({"crop.min_range": 2, "crop.max_range": 1}, "crop.min_range"),
        ({"bounds.margin": True}, "bounds.margin must be of type double"),
        ({"bounds.margin": "0,02"}, "bounds.margin must be of type double, not '0,02'"),
        ({"scene.enabled": 1}, "scene.enabled must be of type bool"),
        ({"scene.max_objects": 2.5}, "whole number"),
        ({"fit.method": "best"}, "one of auto, mixture"),
        ({"topics": []}, "at least one topic"),
        ({"topics": ["a", "a"]}, "each once"),
        ({"fuse": True}, "target_frame"),
        ({"sensor.frame": "camera", "sensor.unknown": True}, "contradict"),
        ({"exclude.boxes": [0, 0, 0, 1, 1]}, "six numbers"),
        ({"exclude.boxes": [0, 0, 0, 1, 1, 1, 0, 2, 0, 1, 1, 1]}, "box 2"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(overrides, cause):
    with pytest.raises(ConfigError, match=cause):
        Config.load(None, overrides)
