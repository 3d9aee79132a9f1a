"""The whole command on bags: its speed against real time, its speed-up, and its memory."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from numpy.typing import NDArray
from rosbags.rosbag2 import StoragePlugin, Writer
from scipy.spatial.transform import Rotation

from benchmarks import scans
from benchmarks.live import NOISE, RATES
from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros import RigidTransform
from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.offline.bags.message import CLOUD_TYPE, standard_types
from ellipsoid_fitter_ros.offline.files import read_cloud_file
from ellipsoid_fitter_ros.tools.simulation import PERIOD, tabletop_view

TITLE = "Recordings"
RATE = 30
TRANSFORMS_TYPE = "tf2_msgs/msg/TFMessage"
REAL = "Bottles, Kinect", "Street, OS1-128"
# A child's peak memory starts from its parent's, so a small process stands between this one and the command.
_METER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def run(quick: bool) -> str:
    clouds, repeats = (4, 1) if quick else (round(PERIOD * RATE), 2)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        short = write_bag(folder / "short", _simulated(max(clouds // 10, 1)), RATE)
        long = write_bag(folder / "long", _simulated(clouds), RATE)
        records = ["--jsonl", folder / "out.jsonl"]
        everything = [*records, "--csv", folder / "out.csv", "--bag", folder / "out", "--report", folder / "out.html"]
        cases = {
            "A short bag, JSON Lines": (max(clouds // 10, 1), [short, *records]),
            "A long bag, JSON Lines": (clouds, [long, *records]),
            "A long bag, all four outputs": (clouds, [long, *everything]),
            "Two long bags, `--jobs 1`": (2 * clouds, [long, long, *records]),
            "Two long bags, `--jobs 2`": (2 * clouds, [long, long, *records, "--jobs", 2]),
        }
        rounds = [[measure("tabletop", arguments) for _, arguments in cases.values()] for _ in range(repeats)]
    seconds = [min(each[0] for each in case) for case in zip(*rounds, strict=True)]
    memory = [max(each[1] for each in case) for case in zip(*rounds, strict=True)]
    rows = [
        (name, count, spent, count / RATE / spent, peak)
        for (name, (count, _)), spent, peak in zip(cases.items(), seconds, memory, strict=True)
    ]
    return paragraphs(
        f"`ellipsoid-fitter fit --preset tabletop` on uncompressed MCAP bags of simulated 640 x 480 clouds at {RATE} "
        f"Hz, read from the page cache. Times are the best of {repeats} and include starting Python. Memory is the "
        "peak of the largest process. The last rows repeat a real scan with new noise, as the live streams do.",
        scans.absence_note(*REAL),
        table(["Run", "Clouds", "Seconds", "Times real time", "Memory, MB"], [*rows, *_real_rows(clouds, repeats)]),
        f"On {os.cpu_count()} cores, two processes are {seconds[3] / seconds[4]:.2f} times as fast as one. "
        f"The long bag takes {memory[1] / memory[0]:.2f} times the memory of the short one.",
        _files(10_000 if quick else 1_000_000),
    )


def _simulated(count: int) -> Iterator[Points]:
    rng = np.random.default_rng(0)
    return (tabletop_view(number / RATE, rng).points for number in range(count))


def _real_rows(count: int, repeats: int) -> Iterator[tuple[str, int, float, float, float]]:
    rng = np.random.default_rng(0)
    for scan in scans.real_scans(*REAL):
        clouds = (scan.points * rng.normal(1, NOISE, (len(scan.points), 1)) for _ in range(count))
        with tempfile.TemporaryDirectory() as scratch:
            bag = write_bag(Path(scratch, "bag"), clouds, rate := round(RATES[scan.preset]))
            seconds, peak = min(measure(scan.preset, [bag, "--jsonl", f"{bag}.jsonl"]) for _ in range(repeats))
        yield f"{scan.name}, `{scan.preset}`, {rate} Hz, JSON Lines", count, seconds, count / rate / seconds, peak


def _files(count: int) -> str:
    points = np.random.default_rng(0).normal(0, 10, (count, 3))
    with tempfile.TemporaryDirectory() as scratch:
        text, ply = Path(scratch, "a.xyz"), Path(scratch, "a.ply")
        np.savetxt(text, points, "%.6f")
        text.write_bytes(3 * text.read_bytes())
        trimesh.PointCloud(points).export(ply)
        cases = [
            ("Text", 3 * count, text, "`numpy.loadtxt`", np.loadtxt),
            ("Binary PLY", count, ply, "trimesh", trimesh.load),
        ]
        rows = []
        for name, size, path, peer, read in cases:
            ours, theirs = (
                min(timeit.repeat(partial(each, path), number=1, repeat=3)) for each in (read_cloud_file, read)
            )
            rows.append((name, size, ours, peer, theirs / ours))
    return table(["Reading a file", "Points", "Seconds", "Peer", "Times as fast"], rows)


def measure(preset: str, arguments: list[object]) -> tuple[float, float]:
    """Seconds and megabytes."""
    command = [sys.executable, "-m", "ellipsoid_fitter_ros.cli", "fit", "-q", "--preset", preset]
    started = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-S", "-c", _METER, *command, *map(str, arguments)])
    return time.perf_counter() - started, int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def write_bag(path: Path, clouds: Iterable[NDArray[Any]], rate: int, poses: Sequence[RigidTransform] = ()) -> Path:
    """`poses` lead from each cloud to the frame `odom`."""
    store = standard_types()
    types = store.types
    fields = [types["sensor_msgs/msg/PointField"](name, 4 * place, 7, 1) for place, name in enumerate("xyz")]
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        connection = writer.add_connection("/points", CLOUD_TYPE, typestore=store)
        links = writer.add_connection("/tf", TRANSFORMS_TYPE, typestore=store) if poses else None
        for number, points in enumerate(clouds):
            time_ns = (rate + number) * 10**9 // rate
            header = types["std_msgs/msg/Header"](
                types["builtin_interfaces/msg/Time"](*divmod(time_ns, 10**9)), "camera"
            )
            if links:
                transforms = _transforms(types, header.stamp, poses[number])
                writer.write(links, time_ns, store.serialize_cdr(transforms, TRANSFORMS_TYPE))
            data = points.astype("<f4").reshape(-1).view(np.uint8)
            cloud = types[CLOUD_TYPE](header, 1, len(points), fields, False, 12, len(data), data, False)
            writer.write(connection, time_ns, store.serialize_cdr(cloud, CLOUD_TYPE))
    return path


def _transforms(types: Any, stamp: Any, camera2odom: RigidTransform) -> Any:
    shift = types["geometry_msgs/msg/Vector3"](*camera2odom.translation)
    turn = types["geometry_msgs/msg/Quaternion"](*Rotation.from_matrix(np.array(camera2odom.rotation)).as_quat())
    header, transform = types["std_msgs/msg/Header"](stamp, "odom"), types["geometry_msgs/msg/Transform"](shift, turn)
    return types[TRANSFORMS_TYPE]([types["geometry_msgs/msg/TransformStamped"](header, "camera", transform)])
