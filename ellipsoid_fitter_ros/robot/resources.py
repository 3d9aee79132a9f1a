"""The files that a description names, and the optional libraries that read them."""

import importlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ellipsoid_fitter_ros.robot.shapes import RobotError

MAX_FILE_BYTES = 2**28


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise RobotError(f"the self filter needs {name}: pip install yourdfpy trimesh pycollada ({error})") from None


def read_file(path: Path, what: str) -> bytes:
    try:
        if not path.is_file():
            raise RobotError(f"cannot read {what}: there is no file {path}")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise RobotError(f"cannot read {what}: {path} is larger than {MAX_FILE_BYTES >> 20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise RobotError(f"cannot read {what}: {error}") from None


def resolved(address: str, folder: Path | None) -> Path:
    """`folder` is that of the description, if it came from a file."""
    scheme, is_url, rest = address.partition("://")
    if not is_url:
        return (folder or Path()) / address
    if scheme == "file":
        return (folder or Path()) / unquote(rest)
    if scheme != "package":
        raise RobotError(f"cannot read {address}: only package://, file:// and paths are supported")
    package, _, inner = rest.partition("/")
    for root in _roots(package, folder):
        if os.path.isfile(root / inner):
            return root / inner
    raise RobotError(f"cannot find {address}; source the workspace of {package}, or add its folder to ROS_PACKAGE_PATH")


def _roots(package: str, folder: Path | None) -> Iterator[Path]:
    """Where the package may be: installed, on ROS 1's path, or around the description."""
    for prefix in *_paths("AMENT_PREFIX_PATH"), Path(sys.prefix):
        yield prefix / "share" / package
    for place in *_paths("ROS_PACKAGE_PATH"), *((folder, *folder.parents) if folder else ()):
        yield place if place.name == package else place / package


def _paths(variable: str) -> list[Path]:
    return [Path(path) for path in os.environ.get(variable, "").split(os.pathsep) if path]
