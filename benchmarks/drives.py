"""Real drives, with the sensor's poses from KISS-ICP. They may not be redistributed, so the user fetches them."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Matrix, Points
from ellipsoid_fitter_ros.offline.files import read_cloud_file

DRIVES_VARIABLE = "BENCHMARK_DRIVES"  # set by --drives
PERIOD_NS = 10**8
HEIGHT = 1.73
SOURCES = {"Suburb, 64 rings": "patchwork-plusplus/*.bin", "Town, 64 rings": "data_1/*.pcd"}


class Drive(NamedTuple):
    name: str
    clouds: list[Points]
    poses: list[Matrix]  # sensor2world


def real_drives() -> list[Drive]:
    """Those that are present."""
    return [_load(name, paths) for name in SOURCES if (paths := _paths(name))]


def absence_note() -> str:
    absent = [f"`{pattern}`" for name, pattern in SOURCES.items() if not _paths(name)]
    return f"**Real drives were not found** and are left out: {', '.join(absent)}. See `--drives`." if absent else ""


def _paths(name: str) -> list[Path]:
    return sorted(Path(os.environ[DRIVES_VARIABLE]).glob(SOURCES[name])) if DRIVES_VARIABLE in os.environ else []


def _load(name: str, paths: list[Path]) -> Drive:
    clouds = [np.ascontiguousarray(read_cloud_file(path).points, float) for path in paths]
    return Drive(name, clouds, odometry(clouds))


def odometry(clouds: Iterable[ArrayLike]) -> list[Matrix]:
    """From each cloud's frame to the first one's."""
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.data.deskew, config.data.min_range, config.mapping.voxel_size = False, 3.0, 0.5
    config.registration.max_num_threads = 1
    icp, poses = KissICP(config), []
    for points in clouds:
        icp.register_frame(np.ascontiguousarray(points, float), np.empty(0))
        poses.append(np.array(icp.last_pose))
    return poses
