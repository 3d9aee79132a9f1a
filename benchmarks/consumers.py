"""What it costs to query and to draw a frame of thousands of shapes."""

import math
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.live import processor_seconds, ticks
from benchmarks.machine import timed
from benchmarks.markdown import paragraphs, table
from benchmarks.occupancy import FrameShapes
from benchmarks.scans import Scan, absence_note, real_scans
from benchmarks.workspaces import doorway_scan
from ellipsoid_fitter_ros import Config, Pipeline, clearance
from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.geometry.normals import unit
from ellipsoid_fitter_ros.messages.fits import serialised_array
from ellipsoid_fitter_ros.messages.markers import MarkerBoard
from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing
from ellipsoid_fitter_ros.stream.dispatch import Result

TITLE = "Using a large frame"

STREET = "Street, OS0-128"
CAPSULES, LENGTH, RADIUS = 1000, 0.5, 0.1
REACH = 20.0


def run(quick: bool) -> str:
    scan, repeats = _scan(), 5 if quick else 50
    frame = Pipeline(Config.load(scan.preset)).process(scan.points, viewpoint=(0, 0, 0))

    def result() -> Result:
        """With a new frame, since the outputs keep what they have gathered from one."""
        return Result("points", 10**9, "lidar", replace(frame))

    rows = [
        [f"`clearance`, {name}", *_milliseconds(partial(clearance, frame, *ends, RADIUS), repeats), ""]
        for name, ends in _capsules(scan).items()
    ]
    board = MarkerBoard()
    messages: dict[str, Callable[[], bytes]] = {
        "Markers": lambda: b"".join(board.update(result(), 2.0)),
        "Array": lambda: serialised_array(result()),
    }
    rows += [
        [f"{name}, serialised", *_milliseconds(make, repeats), len(make()) / 1e6] for name, make in messages.items()
    ]
    return paragraphs(
        f"{scan.name}, with the `{scan.preset}` preset: {len(FrameShapes(frame)):,} bounds and slabs. A query has "
        f"{CAPSULES:,} capsules, {LENGTH:g} m long and {RADIUS:g} m in radius. They are scattered up to {REACH:g} m "
        "along x and y and 2 m over the ground, or each starts at a return, where shapes are densest. "
        f"Each row is of {repeats} runs.",
        absence_note(STREET),
        table(["Work", "Median, ms", "Slowest, ms", "Message, MB"], rows),
        _live(repeats),
    )


def _scan() -> Scan:
    return (real_scans(STREET) or [doorway_scan()])[0]


def _capsules(scan: Scan) -> dict[str, tuple[Points, Points]]:
    rng = np.random.default_rng(0)
    starts = {
        "scattered": rng.uniform((-REACH, -REACH, -scan.height), (REACH, REACH, 2 - scan.height), (CAPSULES, 3)),
        "at returns": rng.choice(scan.points, CAPSULES),
    }
    return {name: (each, each + LENGTH * unit(rng.normal(size=each.shape))) for name, each in starts.items()}


def _milliseconds(work: Callable[[], object], repeats: int) -> list[float]:
    return _median_and_slowest([timed(work)[1] for _ in range(repeats)])


def _median_and_slowest(seconds: list[float]) -> list[float]:
    return (1e3 * np.percentile(seconds, [50, 100])).tolist()


def _live(repeats: int) -> str:
    if cause := why_ros_is_missing():
        return f"`~/distance` was not measured: {cause}."
    from ellipsoid_fitter_ros.tools.loopback import run_module

    status, text = run_module("benchmarks.consumers", repeats, capture=True)
    if status:
        raise RuntimeError("the measurement of ~/distance failed")
    return text


def _service_report(repeats: int) -> str:
    from sensor_msgs.msg import PointCloud2

    from ellipsoid_fitter_ros.ros.conversions import cloud_message, point_message, time_message
    from ellipsoid_fitter_ros.srv import QueryClearance, QueryDistance
    from ellipsoid_fitter_ros.tools.node_process import node_process
    from ellipsoid_fitter_ros.tools.peer import running_peer, wait_for

    scan, rows = _scan(), []
    cloud, finished = cloud_message(scan.points, "lidar", time.time_ns()), threading.Event()

    def measure(kind: Any, service: str, name: str, note: str = "") -> None:
        starts, ends = ([point_message(point) for point in points] for points in _capsules(scan)[name])
        ask = partial(_round_trip, peer, kind, service, starts=starts, ends=ends, radii=[RADIUS] * CAPSULES)
        ask()  # the first one waits for discovery
        before = processor_seconds(node.pid)
        times = _median_and_slowest([ask() for _ in range(repeats)])
        used = 1e3 * (processor_seconds(node.pid) - before) / repeats
        rows.append([f"`~/{service}`, {name}{note}", *times, "" if note else used])

    def stream() -> None:
        for _ in ticks(10, math.inf):
            if finished.is_set():
                return
            cloud.header.stamp = time_message(time.time_ns())
            publisher.publish(cloud)

    with node_process(scan.preset, {"input.timeout": 600}, log=sys.stderr) as node, running_peer("planner") as peer:
        publisher = peer.publisher(PointCloud2, "points")
        peer.await_fitter()
        publisher.publish(cloud)
        wait_for(lambda: peer.call(QueryDistance, "ellipsoid_fitter/distance").valid, "the node's result")
        for name in _capsules(scan):
            measure(QueryDistance, "distance", name)
            measure(QueryClearance, "clearance", name)
        (sender := threading.Thread(target=stream, daemon=True)).start()
        measure(QueryDistance, "distance", "at returns", ", while the scan comes at 10 Hz")
        finished.set()
        sender.join()
    method = (
        "The same queries from a Python client in another process, over DDS, to a node that has this frame. The time "
        "runs from the call to the arrival of the answer, with rclpy's conversions on both sides."
    )
    return paragraphs(method, table(["Work", "Median, ms", "Slowest, ms", "The node's CPU time, ms"], rows))


def _round_trip(peer: Any, kind: Any, service: str, **request: object) -> float:
    from ellipsoid_fitter_ros.tools.peer import wait_for

    arrivals: list[float] = []
    asked = time.perf_counter()
    future = peer.ask(kind, f"ellipsoid_fitter/{service}", **request)
    future.add_done_callback(lambda _: arrivals.append(time.perf_counter()))
    wait_for(lambda: arrivals, f"an answer from ~/{service}")
    if not future.result().valid:
        raise RuntimeError(f"~/{service} refused: {future.result().detail}")
    return arrivals[0] - asked


if __name__ == "__main__":
    from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback

    confine_to_loopback()
    print(_service_report(int(sys.argv[1]) if sys.argv[1:] else 50))
