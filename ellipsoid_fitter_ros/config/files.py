"""Presets, ROS parameter files and `name:=value` assignments."""

import os
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ellipsoid_fitter_ros.config.parameter import ConfigError
from ellipsoid_fitter_ros.config.rcl_yaml import Sections, parse_sections, parse_value

NODE_NAME = "ellipsoid_fitter"
MAX_FILE_BYTES = 4 * 2**20

# An install carries the presets beside this file; a checkout has them at its top.
_PRESET_FOLDERS = (Path(__file__).parent / "presets", Path(__file__).resolve().parents[2] / "config")
_READ_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


def preset_names() -> list[str]:
    return sorted(path.stem for path in _preset_folder().glob("*.yaml"))


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise ConfigError(f"unknown preset {name!r}; choose from {', '.join(preset_names())}")
    return _preset_folder() / f"{name}.yaml"


def read_parameters(source: str | os.PathLike[str], known: Collection[str] | None = None) -> dict[str, Any]:
    """The values that a preset or parameter file gives the node, under their dotted names.

    `known` names the node's parameters. It finds the section of a renamed node, and tells which of the values under a
    wildcard are meant for the file's other nodes.
    """
    path = preset_path(str(source)) if source in preset_names() else Path(source).expanduser()
    try:
        sections = parse_sections(_content(path))
        return _values_for(_node_in(sections, known or ()), sections, known)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def parse_assignment(text: str) -> tuple[str, Any]:
    """The name and value of `name:=value`, as ROS reads it after `-p`."""
    name, separator, value = text.partition(":=")
    name = name.strip().removeprefix(f"{NODE_NAME}:")
    if not separator or not name:
        raise ConfigError(f"a parameter is set as name:=value, not {text!r}")
    try:
        return name, parse_value(value)
    except ConfigError as error:
        raise ConfigError(f"cannot read {value!r} for {name}: {str(error).split(': ', 1)[-1]}") from None


def _preset_folder() -> Path:
    return next(folder for folder in _PRESET_FOLDERS if folder.is_dir())


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise ConfigError(f"no such file, and not one of the presets {', '.join(preset_names())}") from None
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise ConfigError(f"larger than the limit of {MAX_FILE_BYTES >> 20} MiB for a parameter file")
    return content


def _node_in(sections: Sections, known: Collection[str]) -> str:
    """The full name under which the file expects the node to run."""
    default = f"/{NODE_NAME}"
    ours = [pattern for pattern in sections if pattern.endswith(default)]
    ours = ours or [p for p, values in sections.items() if not _matches(p, default) and _mostly_in(values, known)]
    if not ours and any(_matches(pattern, default) for pattern in sections):
        return default
    if not sections:
        raise ConfigError("no parameters; they must stand under a node's name, or '/**', and then 'ros__parameters'")
    ours = ours or list(sections)
    named = [pattern for pattern in ours if "*" not in pattern] or ours
    nodes = sorted({_example_of(pattern) for pattern in named})
    if len(nodes) > 1 and default not in nodes:
        raise ConfigError(f"cannot tell which of {', '.join(named[:10])} to use; name that one /{NODE_NAME}")
    return default if default in nodes else nodes[0]


def _mostly_in(names: Collection[str], known: Collection[str]) -> bool:
    names = [name for name in names if not _is_read_by_ros(name)]
    return 2 * sum(name in known for name in names) > len(names)


def _example_of(pattern: str) -> str:
    """The shortest name that the pattern matches, with `*` left standing for any one part."""
    return pattern.replace("/**", "") + (f"/{NODE_NAME}" if pattern.endswith("/**") else "")


def _matches(pattern: str, node: str) -> bool:
    """`*` stands for one part of the name and `**` for any number. A regular expression could take for ever."""
    parts = node.split("/")
    matched = {0}  # the numbers of parts that the pattern so far can stand for
    for token in pattern.split("/"):
        if token == "**" and matched:
            matched = set(range(min(matched), len(parts) + 1))
        else:
            matched = {count + 1 for count in matched if count < len(parts) and token in ("*", parts[count])}
    return len(parts) in matched


def _is_read_by_ros(name: str) -> bool:
    return name.partition(".")[0] in _READ_BY_ROS


def _values_for(node: str, sections: Sections, known: Collection[str] | None) -> dict[str, Any]:
    """A later section overrules an earlier one, wildcard or not."""
    values: dict[str, Any] = {}
    for pattern, section in sections.items():
        if not _matches(pattern, node):
            continue
        names = [name for name in section if not _is_read_by_ros(name)]
        shared = pattern.endswith("*") and len(sections) > 1
        if shared and known is not None and (unknown := [name for name in names if name not in known]):
            warnings.warn(f"ignoring {', '.join(unknown)} under {pattern}: not known to {NODE_NAME}", stacklevel=4)
            names = [name for name in names if name in known]
        values.update((name, section[name]) for name in names)
    return values
