"""Real sensors that move. Their licences differ, so they are read from the user's own git copies of their sources."""

import io
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from benchmarks.drives import HEIGHT, odometry
from ellipsoid_fitter_ros import RigidTransform
from ellipsoid_fitter_ros.arrays import Singles
from ellipsoid_fitter_ros.offline.files import read_cloud_file

SEQUENCES_VARIABLE = "SNAPSHOTS"  # set by --sequences
OFFICE, HALL, TOWN = "Office, Kinect", "Hall, 64 rings", "Town, 64 rings"
KINECT = np.array([[525.0, 0, 319.5], [0, 525.0, 239.5], [0, 0, 1]])
_KINECT_STEPS = 5000  # of its depth images, in a metre
_CAR = (-1.6, -1.65, -1.3), (2.7, 1.65, 0.1)  # the box of the returns on the sensor's own car
_CARRIER = 1.0  # metres, within which returns are of the person who carries the sensor

Reader = Callable[[str], bytes]


class Shot(NamedTuple):
    stamp_ns: int
    sensor2world: RigidTransform
    points: Singles  # in the sensor's frame; a camera's are one for each pixel, NaN where there is no return

    @property
    def returns(self) -> Singles:
        return self.points[np.isfinite(self.points[:, 2])]


class Sequence(NamedTuple):
    name: str
    preset: str
    rate: float  # of the sensor, in Hz
    shots: list[Shot]
    height: float | None = None  # of a lidar over the ground


def real_sequences(*names: str, most: int | None = None) -> Iterator[Sequence]:
    """Those that are present; without names, of all. `most` cuts each short."""
    for name in names or _SOURCES:
        if folder := _folder(name):
            source = _SOURCES[name]

            def read(path: str, folder: Path = folder, commit: str = source.commit) -> bytes:
                return subprocess.check_output(["git", "-C", folder, "show", f"{commit}:{path}"])

            shots = list(source.load(read, min(source.count, most or source.count)))
            yield Sequence(name, source.preset, source.rate, shots, source.height)


def absence_note(*names: str) -> str:
    """For the page; empty if all are present."""
    absent = [_SOURCES[name].repository for name in names or _SOURCES if not _folder(name)]
    return f"**Real sequences were not found** and are left out: {', '.join(absent)}. See `--sequences`." * bool(absent)


def _folder(name: str) -> Path | None:
    if not (root := os.environ.get(SEQUENCES_VARIABLE)):
        return None
    folder = Path(root, _SOURCES[name].repository.replace("/", "+"), "repo")
    return folder if folder.is_dir() else None


def _office(read: Reader, count: int) -> Iterator[Shot]:
    from PIL import Image

    truth = np.loadtxt(io.BytesIO(read("data/groundtruth.txt")))
    truth = truth[np.unique(truth[:, 0], return_index=True)[1]]
    turns = Slerp(truth[:, 0], Rotation.from_quat(truth[:, 4:]))
    rows, columns = np.indices((480, 640)).reshape(2, -1)
    rays = np.c_[columns, rows, np.ones(len(rows))] @ np.linalg.inv(KINECT).T
    for text, file in [line.split() for line in read("data/depth.txt").decode().splitlines() if line[0] != "#"][:count]:
        seconds, steps = float(text), np.asarray(Image.open(io.BytesIO(read(f"data/{file}")))).reshape(-1, 1)
        place = [np.interp(seconds, truth[:, 0], coordinates) for coordinates in truth[:, 1:4].T]
        points = rays * np.where(steps > 0, steps / _KINECT_STEPS, np.nan)
        yield Shot(round(seconds * 1e9), RigidTransform(turns(seconds).as_matrix(), place), points.astype("f4"))


def _hall(read: Reader, count: int) -> Iterator[Shot]:
    folder = "datas/benchmark_realworld"
    poses = np.array(read(f"{folder}/alidarPose.csv").replace(b",", b" ").split(), float).reshape(-1, 4, 4)
    for number, pose in enumerate(poses[:count]):  # the last entry of each is its time
        points = _pcd_points(read(f"{folder}/full{number}.pcd"))
        sensor2world = RigidTransform(Rotation.from_matrix(pose[:3, :3]).as_matrix(), pose[:3, 3])
        yield Shot(round(pose[3, 3] * 1e9), sensor2world, points[np.linalg.norm(points, axis=1) > _CARRIER])


def _town(read: Reader, count: int) -> Iterator[Shot]:
    clouds = [_pcd_points(read(f"src/sensors/data/pcd/data_1/{number:010}.pcd")) for number in range(count)]
    for number, (points, pose) in enumerate(zip(clouds, odometry(clouds), strict=True)):
        is_own = ((points > _CAR[0]) & (points < _CAR[1])).all(axis=1)
        yield Shot((number + 1) * 10**8, RigidTransform.of(pose), points[~is_own])


def _pcd_points(content: bytes) -> Singles:
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "cloud.pcd")).write_bytes(content)
        points = np.array(read_cloud_file(path).points, "f4")
    return points[np.isfinite(points).all(axis=1) & points.any(axis=1)]


class _Source(NamedTuple):
    repository: str  # on GitHub
    commit: str
    load: Callable[[Reader, int], Iterator[Shot]]
    count: int
    preset: str
    rate: float
    height: float | None = None


_SOURCES = {
    OFFICE: _Source("jmstark/gpu_odometry", "aec7c85367", _office, 150, "tabletop", 30.0),
    HALL: _Source("hku-mars/BALM", "5dc1bf927f", _hall, 40, "lidar", 10.0, HEIGHT),
    TOWN: _Source("udacity/SFND_Lidar_Obstacle_Detection", "HEAD", _town, 22, "lidar", 10.0, HEIGHT),
}
