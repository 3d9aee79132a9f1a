"""A 30 Hz depth camera and the node as two processes, over DDS."""

import itertools
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing
from ellipsoid_fitter_ros.tools.simulation import tabletop_view

TITLE = "A live camera stream"
RATE = 30.0
_FRAMES = 45
_WARM_UP_SECONDS = 1.0


def run(quick: bool) -> str:
    if cause := why_ros_is_missing():
        return f"Not measured: {cause}."
    from ellipsoid_fitter_ros.tools.loopback import run_module

    status, text = run_module("benchmarks.live", 4 if quick else 20, capture=True)
    if status:
        raise RuntimeError("the live measurement failed")
    return text


def camera_clouds(width: int = 640, height: int = 480) -> Iterator[Any]:
    """The moving tabletop, forth and back for ever. It is simulated beforehand, which would take a core."""
    from ellipsoid_fitter_ros.ros.conversions import cloud_message

    rng = np.random.default_rng(0)
    views = (tabletop_view(frame / RATE, rng, width, height) for frame in range(_FRAMES))
    clouds = [cloud_message(view.points, "camera", 0, view.height) for view in views]
    return itertools.cycle([*clouds, *clouds[-2:0:-1]])


def ticks(rate: float, seconds: float) -> Iterator[int]:
    """A sender that has fallen behind does not catch up in a burst, and neither does a camera."""
    due, end = time.monotonic(), time.monotonic() + seconds
    for number in itertools.count():
        if due >= end:
            return
        time.sleep(max(0.0, due - time.monotonic()))
        yield number
        due = max(due + 1 / rate, time.monotonic())


def megabytes(pid: int, field: str) -> float:
    """A field of /proc/PID/status. Resident memory includes the publisher's shared-memory segment."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def _processor_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / 100


def _measure(clouds: Iterator[Any], seconds: float, with_markers: bool) -> list[object]:
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import PointCloud2
    from visualization_msgs.msg import MarkerArray

    from ellipsoid_fitter_ros.msg import EllipsoidFitArray
    from ellipsoid_fitter_ros.ros.conversions import time_message
    from ellipsoid_fitter_ros.stream.transform_buffer import stamp_in_ns
    from ellipsoid_fitter_ros.tools.node_process import node_process
    from ellipsoid_fitter_ros.tools.peer import running_peer

    answered_ns: dict[int, int] = {}

    def note(array: EllipsoidFitArray) -> None:
        if array.status == EllipsoidFitArray.OK:
            answered_ns[stamp_in_ns(array.header.stamp)] = time.time_ns()

    def stream(seconds: float) -> list[int]:
        stamps = []
        for _, cloud in zip(ticks(RATE, seconds), clouds, strict=False):
            stamps.append(time.time_ns())
            cloud.header.stamp = time_message(stamps[-1])
            publisher.publish(cloud)
        time.sleep(0.5)
        return stamps

    with node_process("tabletop", {"input.timeout": 60}, log=sys.stderr) as node, running_peer("camera") as peer:
        peer.listen(EllipsoidFitArray, "ellipsoid_fitter/ellipsoids", note)
        if with_markers:
            peer.node.create_subscription(MarkerArray, "ellipsoid_fitter/markers", lambda _: None, 10, raw=True)
        publisher = peer.publisher(PointCloud2, "points", qos_profile_sensor_data)
        peer.await_fitter()
        stream(_WARM_UP_SECONDS)
        used_before = _processor_seconds(node.pid)
        stamps = stream(seconds)
        cores, peak = (_processor_seconds(node.pid) - used_before) / seconds, megabytes(node.pid, "VmHWM")
        shared = megabytes(node.pid, "RssShmem")
    latencies = [(answered_ns[stamp] - stamp) / 1e6 for stamp in stamps if stamp in answered_ns]
    median, worst = np.percentile(latencies, [50, 99]).tolist()
    share = f"{100 * len(latencies) / len(stamps):.1f}%"
    return ["arrays and markers" if with_markers else "arrays", len(stamps), share, median, worst, cores, peak, shared]


def _report(seconds: float) -> str:
    clouds = camera_clouds()
    rows = [_measure(clouds, seconds, with_markers) for with_markers in (False, True)]
    header = ["Subscribed", "Clouds sent", "Answered OK", "Median (ms)", "99th percentile (ms)", "Cores"]
    method = (
        f"A second process sends the simulated tabletop, 640 x 480 points of 16 bytes, best effort at {RATE:g} Hz for "
        f"{seconds:g} s through Fast DDS's shared memory. The node has the `tabletop` preset. Latency runs from the "
        "call that publishes a cloud to the arrival of its array. Cores and peak resident memory are the node's. The "
        "shared part is the transport's segments, its own and the sender's."
    )
    return paragraphs(method, table([*header, "Peak (MB)", "Of that, shared (MB)"], rows))


if __name__ == "__main__":
    from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback

    confine_to_loopback()
    print(_report(float(sys.argv[1]) if sys.argv[1:] else 20.0))
