"""Real drives, with the sensor's poses from KISS-ICP. They may not be redistributed, so the user fetches them."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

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
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.data.deskew, config.data.min_range, config.mapping.voxel_size = False, 3.0, 0.5
    config.registration.max_num_threads = 1
    odometry, drive = KissICP(config), Drive(name, [], [])
    for path in paths:
        points = np.ascontiguousarray(read_cloud_file(path).points, float)
        odometry.register_frame(points, np.empty(0))
        drive.clouds.append(points)
        drive.poses.append(np.array(odometry.last_pose))
    return drive
