"""A sensor's stream and the node as two processes, over DDS."""

import itertools
import re
import struct
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks import drives, scans
from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros import RigidTransform
from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing
from ellipsoid_fitter_ros.tools.simulation import tabletop_view

TITLE = "Live streams"
RATES = {"tabletop": 30.0, "lidar": 10.0}
STILL = {"Bottles, Kinect": 640 * 480, "Mug, stereo": 640 * 480, "Street, OS0-128": 131_072, "Street, OS1-128": 131_072}
NOISE = 0.001  # of the range, new in each copy of a still scan
NEAR = 10.0
HEADER = ["Stream", "Sent, Hz", "Answered OK", "Median, ms", "99th percentile, ms", "Cores"]
HEADER += ["CPU per answer, ms", "Peak, MB", "Of that, shared"]
_WARM_UP_SECONDS = 2.0


class Stream(NamedTuple):
    name: str
    preset: str
    clouds: Sequence[NDArray[Any]]
    poses: list[RigidTransform] | None = None  # sensor2world, if it moves
    rate: float | None = None  # if not the preset's
    settings: Mapping[str, object] = {}
    output: str = ""  # for a planner, if not the usual one of the preset


def run(quick: bool) -> str:
    return run_confined(__name__, 4 if quick else 20)


def run_confined(module: str, seconds: float) -> str:
    """What the module prints, in a process whose DDS stays on this machine."""
    if cause := why_ros_is_missing():
        return f"Not measured: {cause}."
    from ellipsoid_fitter_ros.tools.loopback import run_module

    status, text = run_module(module, seconds, capture=True)
    if status:
        raise RuntimeError("the live measurement failed")
    return text


def _streams() -> Iterator[Stream]:
    rng = np.random.default_rng(0)
    for scan in scans.real_scans(*STILL):
        points = np.concatenate([scan.points, np.full((STILL[scan.name] - len(scan.points), 3), np.nan)])
        copies = [np.float32(points * rng.normal(1, NOISE, (len(points), 1))) for _ in range(10)]
        yield Stream(scan.name, scan.preset, copies)
        if scan.preset == "tabletop":
            yield Stream(f"{scan.name}, slower", scan.preset, copies, rate=15.0)
        else:
            yield Stream(
                f"{scan.name}, `crop.max_range` {NEAR:g} m", scan.preset, copies, settings={"crop.max_range": NEAR}
            )
    for drive in drives.real_drives():
        poses, settings = list(map(RigidTransform.of, drive.poses)), {"tracking.fixed_frame": "odom"}
        yield Stream(f"{drive.name}, driving", "lidar", drive.clouds, poses, settings=settings)
    yield Stream("Moving things, simulated", "tabletop", [tabletop_view(k / 30, rng).points for k in range(45)])


def ticks(rate: float, seconds: float) -> Iterator[int]:
    """A sender that has fallen behind does not catch up in a burst, and neither does a camera."""
    due, end = time.monotonic(), time.monotonic() + seconds
    for number in itertools.count():
        if due >= end:
            return
        time.sleep(max(0.0, due - time.monotonic()))
        yield number
        due = max(due + 1 / rate, time.monotonic())


def forth_and_back(count: int) -> Iterator[int]:
    return itertools.cycle([*range(count), *range(count - 2, 0, -1)])


def megabytes(pid: int, field: str) -> float:
    """A field of /proc/PID/status. Resident memory includes the publisher's shared-memory segment."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def processor_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / 100


def subscribe(peer: Any, *outputs: str) -> None:
    """The node makes an output only for a subscriber. This one leaves the messages unread."""
    from moveit_msgs.msg import PlanningScene
    from sensor_msgs.msg import PointCloud2
    from visualization_msgs.msg import MarkerArray

    topics = {
        "markers": (MarkerArray, "ellipsoid_fitter/markers"),
        "obstacles": (PointCloud2, "ellipsoid_fitter/obstacles"),
        "planning_scene": (PlanningScene, "planning_scene"),
    }
    for output in outputs:
        peer.node.create_subscription(*topics[output], lambda _: None, 10, raw=True)


def _stamp_and_status(array: bytes) -> tuple[int, int]:
    """Read from the head of the message, since Python would take longer to unpack it than the node to make it."""
    (seconds, nanoseconds), place = struct.unpack_from("<iI", array, 4), 12
    for _ in "frame_id", "source":
        place += -place % 4
        place += 4 + struct.unpack_from("<I", array, place)[0]
    return seconds * 10**9 + nanoseconds, array[place]


def measure(stream: Stream, seconds: float) -> list[object]:
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import PointCloud2
    from tf2_msgs.msg import TFMessage

    from ellipsoid_fitter_ros.msg import EllipsoidFitArray
    from ellipsoid_fitter_ros.ros.conversions import cloud_message, time_message, transform_message
    from ellipsoid_fitter_ros.tools.node_process import node_process
    from ellipsoid_fitter_ros.tools.peer import running_peer

    clouds, rate = [cloud_message(points, "sensor", 0) for points in stream.clouds], stream.rate or RATES[stream.preset]
    order = forth_and_back(len(clouds))
    answered_ns: dict[int, int] = {}

    def note(array: bytes) -> None:
        stamp, status = _stamp_and_status(array)
        if status == EllipsoidFitArray.OK:
            answered_ns[stamp] = time.time_ns()

    def send(seconds: float) -> list[int]:
        stamps = []
        for _, row in zip(ticks(rate, seconds), order, strict=False):
            stamps.append(time.time_ns())
            if stream.poses:
                links.publish(
                    TFMessage(transforms=[transform_message(stream.poses[row], "odom", "sensor", stamps[-1])])
                )
            clouds[row].header.stamp = time_message(stamps[-1])
            publisher.publish(clouds[row])
        return stamps

    output = stream.output or ("obstacles" if stream.preset == "lidar" else "planning_scene")
    settings = {"input.timeout": 60, "moveit.enabled": output == "planning_scene", **stream.settings}
    with node_process(stream.preset, settings, log=sys.stderr) as node, running_peer("sensor") as peer:
        peer.node.create_subscription(EllipsoidFitArray, "ellipsoid_fitter/ellipsoids", note, 100, raw=True)
        subscribe(peer, "markers", output)
        publisher, links = (
            peer.publisher(PointCloud2, "points", qos_profile_sensor_data),
            peer.publisher(TFMessage, "/tf"),
        )
        peer.await_fitter()
        send(_WARM_UP_SECONDS)
        used_before = processor_seconds(node.pid)
        stamps = send(seconds)
        used = processor_seconds(node.pid) - used_before
        time.sleep(1.0)
        memory = megabytes(node.pid, "VmHWM"), megabytes(node.pid, "RssShmem")
    latencies = [(answered_ns[stamp] - stamp) / 1e6 for stamp in stamps if stamp in answered_ns]
    share, percentiles = f"{100 * len(latencies) / len(stamps):.1f}%", np.percentile(latencies, [50, 99]).tolist()
    return [
        stream.name,
        len(stamps) / seconds,
        share,
        *percentiles,
        used / seconds,
        1e3 * used / len(latencies),
        *memory,
    ]


def _report(seconds: float) -> str:
    rows = [measure(stream, seconds) for stream in _streams()]
    method = (
        f"A second process sends clouds of 16 bytes a point, best effort, for {seconds:g} s through Fast DDS's shared "
        "memory: 640 x 480 at 30 Hz with the `tabletop` preset, and lidars at 10 Hz with `lidar`. It subscribes to the "
        "arrays, the markers, and MoveIt's planning scene for a camera or `~/obstacles` for a lidar. The still "
        f"streams repeat one real scan, with new noise of {100 * NOISE:g}% of the range; a drive goes forth and back, "
        "with `tracking.fixed_frame`. Latency runs from a cloud's stamp, set as it is published, to the arrival of its "
        "array. Cores, CPU time and resident memory are the node's; the shared part is the transport's segments."
    )
    return paragraphs(method, scans.absence_note(*STILL), drives.absence_note(), table(HEADER, rows))


if __name__ == "__main__":
    from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback

    confine_to_loopback()
    print(_report(float(sys.argv[1]) if sys.argv[1:] else 20.0))
