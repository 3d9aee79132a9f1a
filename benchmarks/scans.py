"""Real scans. They are not part of the checkout, so a section takes those that it finds and says what it lacked."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.offline.files import read_cloud_file

DATA_VARIABLE = "BENCHMARK_DATA"  # set by --data
DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


class Scan(NamedTuple):
    name: str
    points: Points  # valid returns only, with the sensor at the origin
    preset: str
    height: float | None = None  # of a lidar over the ground; its z is up


class Source(NamedTuple):
    file: str  # within the data folder
    preset: str
    height: float | None = None


SOURCES = {
    "Bottles, Kinect": Source("tabletop/milk_cartoon_all_small_clorox.pcd", "tabletop"),
    "Mug, stereo": Source("tabletop/table_scene_mug_stereo_textured.pcd", "tabletop"),
    "Orchard, Azure Kinect": Source("orchard/apples.npz", "tabletop"),
    "Room, 16 rings": Source("lidar_balls/example3_S1.xyz", "lidar"),
    "Street, OS0-128": Source("streets/os0_128.npy", "lidar", 1.95),
    "Street, OS1-128": Source("streets/os1_128.npy", "lidar", 2.0),
}


def path_of(name: str) -> Path:
    return Path(os.environ.get(DATA_VARIABLE, DEFAULT_FOLDER), SOURCES[name].file)


def real_scans(*names: str) -> list[Scan]:
    """Those that are present; without names, of all."""
    return [_load(name) for name in names or SOURCES if path_of(name).exists()]


def absence_note(*names: str) -> str:
    """For the page; empty if all are present."""
    absent = [f"`{SOURCES[name].file}`" for name in names or SOURCES if not path_of(name).exists()]
    return f"**Real scans were not found** and are left out: {', '.join(absent)}. See `--data`." if absent else ""


def _load(name: str) -> Scan:
    path, source = path_of(name), SOURCES[name]
    points = np.load(path)["points"] if path.suffix == ".npz" else read_cloud_file(path).points
    valid = np.isfinite(points).all(axis=1) & points.any(axis=1)
    return Scan(name, points[valid].astype(float), source.preset, source.height)
