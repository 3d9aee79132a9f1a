"""Presets and ROS parameter files."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ellipsoid_fitter_ros.config.parameter import ConfigError

# An install carries the presets beside this file; a checkout has them at its top.
_PRESET_FOLDERS = (Path(__file__).parent / "presets", Path(__file__).resolve().parents[2] / "config")


def preset_names() -> list[str]:
    return sorted(path.stem for path in _preset_folder().glob("*.yaml"))


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise ConfigError(f"unknown preset {name!r}; choose from {', '.join(preset_names())}")
    return _preset_folder() / f"{name}.yaml"


def read_parameters(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The values that a preset or parameter file gives the node, under their dotted names."""
    path = preset_path(str(source)) if source in preset_names() else Path(source)
    return dict(_flattened(yaml.safe_load(path.read_bytes())["/**"]["ros__parameters"]))


def _preset_folder() -> Path:
    return next(folder for folder in _PRESET_FOLDERS if folder.is_dir())


def _flattened(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
