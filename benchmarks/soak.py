"""A camera that drives on, with faults mixed in, then an overload. Exits with 1 if the node does not hold up."""

import argparse
import itertools
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from benchmarks.live import megabytes, subscribe, ticks
from benchmarks.machine import description
from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros import Ellipsoid, RigidTransform
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import cloud_message, header_message, transform_message
from ellipsoid_fitter_ros.srv import QueryDistance
from ellipsoid_fitter_ros.stream.transform_buffer import stamp_in_ns
from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback
from ellipsoid_fitter_ros.tools.node_process import node_process
from ellipsoid_fitter_ros.tools.peer import Peer, running_peer, wait_for
from ellipsoid_fitter_ros.tools.simulation import block, camera_at, depth_points

RATE = 30.0
LAP_SECONDS = 10.0  # after which the publisher restarts
LOOPS = 2  # laps after which the stamps begin again, as a looping bag's do. More would hide what piles up in time
STRIDE, CYCLE = 0.02, 45  # metres from cloud to cloud, and clouds after which the things on the floor repeat
CAMERA2BASE = camera_at((0, -0.5, 0.7), (0, 0, 0))
SETTINGS = {"target_frame": "base", "tracking.fixed_frame": "map", "moveit.enabled": True}
BAD_CLOUD_PERIOD = 47
CHANGE_PERIOD = 61
STALL_LAPS, STALL_SECONDS = 6, 1.8  # a busy machine stalls the node sooner or later
AIMED_OVERLOAD = 3.6  # three times is required, and the node's rate varies with the machine's load
MAX_LAG_SECONDS = 1.0
MAX_GROWTH_MEGABYTES = 25.0
_CHANGES = [
    ("bounds.margin", 0.02),
    ("crop.max_range", 1.2),
    ("voxel.leaf_size", -1.0),  # refused
    ("scene.max_objects", 2),
    ("bounds.margin", 0),
    ("crop.max_range", 100),
    ("scene.max_objects", 64),
]


@dataclass
class Tally:
    """What one phase has seen."""

    sent: int = 0
    bad: int = 0
    failed: int = 0
    failed_after_stalls: int = 0  # good clouds, in the rest of the stall's lap
    recoveries: list[float] = field(default_factory=list)  # from a stall's end to the answer to a cloud sent after it
    lags: list[float] = field(default_factory=list)
    service_times: list[float] = field(default_factory=list)
    memory: list[float] = field(default_factory=list)


class Observer:
    """The consumer, which lives through the publisher's restarts."""

    def __init__(self, peer: Peer, pid: int) -> None:
        self.tally = Tally()
        self.counts: dict[str, str] = {}
        self.sent_at: dict[int, float] = {}
        self.is_bad: dict[int, bool] = {}
        self._stalled_at = self._resumed_at = self._recovered_at = -math.inf
        self._peer, self._pid = peer, pid
        self._changes = itertools.cycle(_CHANGES)
        self._setter = peer.node.create_client(SetParameters, "ellipsoid_fitter/set_parameters")
        self._asker = peer.node.create_client(QueryDistance, "ellipsoid_fitter/distance")
        self.unanswered_queries = 0
        self.strides, self.seconds = 0, 0.0  # of the drive so far
        peer.listen(EllipsoidFitArray, "ellipsoid_fitter/ellipsoids", self._note_array)
        peer.listen(DiagnosticArray, "/diagnostics", self._note_counts)
        subscribe(peer, "markers", "obstacles", "planning_scene")
        peer.await_fitter()
        peer.node.create_timer(0.25, self._probe)

    def change_next(self) -> None:
        name, value = next(self._changes)
        parameter = Parameter(name, value=value).to_parameter_msg()
        self._setter.call_async(SetParameters.Request(parameters=[parameter]))

    def stall(self) -> None:
        self._stalled_at = time.monotonic()
        os.kill(self._pid, signal.SIGSTOP)
        try:
            time.sleep(STALL_SECONDS)
        finally:
            self._resumed_at = time.monotonic()
            os.kill(self._pid, signal.SIGCONT)

    def settled_counts(self) -> dict[str, int]:
        """The node's own counts, once it has nothing left to do."""

        def settled() -> dict[str, int] | None:
            counts = {key: int(self.counts.get(key, -1)) for key in ("received", "processed", "skipped", "lost")}
            return counts if counts["received"] == counts["processed"] + counts["skipped"] else None

        time.sleep(1.5)  # for a report that is newer than the last cloud
        return wait_for(settled, "the node to answer or skip every cloud")

    def _note_array(self, array: EllipsoidFitArray) -> None:
        stamp_ns, has_failed = stamp_in_ns(array.header.stamp), array.status == EllipsoidFitArray.FAILED
        if not (sent_at := self.sent_at.get(stamp_ns)):
            return
        self.tally.lags.append(self._running_time_since(sent_at))
        self.tally.failed += has_failed
        if 0 < sent_at - self._resumed_at < LAP_SECONDS / 2 - STALL_SECONDS:
            self.tally.failed_after_stalls += has_failed and not self.is_bad[stamp_ns]
        if self._recovered_at < self._resumed_at < sent_at and not has_failed:
            self._recovered_at = time.monotonic()
            self.tally.recoveries.append(self._recovered_at - self._resumed_at)

    def _running_time_since(self, start: float) -> float:
        """Without the part for which the latest stall has stopped the node."""
        now = time.monotonic()
        resumed_at = self._resumed_at if self._resumed_at >= self._stalled_at else now
        return now - start - max(0.0, resumed_at - max(start, self._stalled_at))

    def _note_counts(self, array: DiagnosticArray) -> None:
        self.counts = {pair.key: pair.value for pair in array.status[0].values}

    def _probe(self) -> None:
        asked = time.monotonic()

        def note_answer(_: object) -> None:
            self.tally.service_times.append(self._running_time_since(asked))
            self.unanswered_queries -= 1

        self.unanswered_queries += 1
        self._asker.call_async(QueryDistance.Request(starts=[Point(z=0.5)])).add_done_callback(note_answer)
        self.tally.memory.append(megabytes(self._pid, "VmRSS"))


def _passing_clouds(width: int) -> list[PointCloud2]:
    """One cycle. It is simulated beforehand, which would take a core."""
    rng, clouds = np.random.default_rng(0), []
    for number in range(CYCLE):
        solids = [block((-5, -1, -1), (5, 0.6, 0))]
        for x in STRIDE * (CYCLE * np.arange(-1, 3) - number):
            solids += [block((x, 0.1, 0), (x + 0.15, 0.2, 0.12)), Ellipsoid((x + 0.4, 0, 0.05), [0.05] * 3, np.eye(3))]
            solids += [Ellipsoid((x + 0.1, -0.15, 0.04), (0.07, 0.05, 0.04), np.eye(3))]
        clouds.append(cloud_message(depth_points(solids, CAMERA2BASE, rng, width), "camera", 0, width * 3 // 4))
    return clouds


def _bad_clouds() -> Iterator[PointCloud2]:
    clouds = [cloud_message(np.full((1000, 3), value), "camera", 0) for value in (np.nan, 0.0, 1.0, 1.0)]
    clouds[2].data = clouds[2].data[:100]
    clouds[3].fields = []
    return itertools.cycle(clouds)


def _lap(observer: Observer, clouds: list[PointCloud2], rate: float, seconds: float, faults: bool) -> None:
    """One life of the publisher, which sends each cloud's transform after it."""
    tally, bad_clouds = observer.tally, _bad_clouds()
    with running_peer("camera") as peer:
        publisher = peer.publisher(PointCloud2, "points", qos_profile_sensor_data)
        broadcaster = peer.publisher(TFMessage, "/tf")
        peer.await_fitter()
        for _ in ticks(rate, seconds):
            tally.sent += 1
            is_bad = faults and tally.sent % BAD_CLOUD_PERIOD == 0
            tally.bad += is_bad
            observer.strides, observer.seconds = observer.strides + 1, observer.seconds + 1 / rate
            cloud = next(bad_clouds) if is_bad else clouds[observer.strides % CYCLE]
            stamp_ns = round((100 + observer.seconds) * 1e9)
            cloud.header = header_message("camera", stamp_ns)
            observer.is_bad[stamp_ns], observer.sent_at[stamp_ns] = is_bad, time.monotonic()
            publisher.publish(cloud)
            base2map = RigidTransform(translation=(STRIDE * observer.strides, 0, 0))
            links = (base2map, "map", "base"), (CAMERA2BASE, "base", "camera")
            broadcaster.publish(TFMessage(transforms=[transform_message(*link, stamp_ns) for link in links]))
            if faults and tally.sent % CHANGE_PERIOD == 0:
                observer.change_next()
        time.sleep(0.2)  # a cloud in shared memory goes with its publisher


def _phase(observer: Observer, clouds: list[PointCloud2], rate: float, seconds: float, faults: bool) -> Tally:
    observer.tally = Tally()
    laps = max(1, round(seconds / LAP_SECONDS)) if faults else 1
    for lap in range(laps):
        if faults and 0 < lap <= LOOPS:
            observer.seconds = 0.0
        if faults and lap % STALL_LAPS == 1:
            threading.Timer(LAP_SECONDS / 2, observer.stall).start()
        _lap(observer, clouds, rate, seconds / laps, faults)
    return observer.tally


def _overload(observer: Observer, seconds: float) -> tuple[Tally, dict[str, int]]:
    """Two cores cannot send full-size clouds that fast, so these are small."""
    clouds = _passing_clouds(160)
    rate = AIMED_OVERLOAD * len(_phase(observer, clouds, 5 * RATE, 5.0, faults=False).lags) / 5.0
    for _ in range(3):  # the node's rate depends on the sender's, so the first guess may fall short
        before = observer.settled_counts()
        tally = _phase(observer, clouds, rate, seconds, faults=False)
        counts = {key: count - before[key] for key, count in observer.settled_counts().items()}
        if tally.sent >= 3 * len(tally.lags):
            break
        rate *= AIMED_OVERLOAD * len(tally.lags) / tally.sent
    return tally, counts


def _row(name: str, tally: Tally, counts: dict[str, int]) -> list[object]:
    lags = (1e3 * np.percentile(tally.lags, [50, 99, 100])).tolist()
    totals = [tally.sent, len(tally.lags), tally.failed, counts["skipped"], tally.sent - counts["received"]]
    return [name, *totals, *lags, 1e3 * max(tally.service_times)]


def _faults_of(name: str, tally: Tally, counts: dict[str, int]) -> Iterator[str]:
    if len(tally.lags) != counts["processed"]:
        yield f"{name}: {counts['processed']} clouds were processed, but {len(tally.lags)} arrays came"
    if uncounted := tally.sent - counts["processed"] - counts["skipped"] - counts["lost"]:
        yield f"{name}: {uncounted} clouds were neither answered nor counted"
    if tally.failed > tally.bad:
        yield f"{name}: {tally.failed} clouds FAILED, though only {tally.bad} were bad"
    if tally.failed_after_stalls:
        yield f"{name}: {tally.failed_after_stalls} good clouds FAILED after a stall"
    if max(tally.recoveries, default=0.0) > MAX_LAG_SECONDS:
        yield f"{name}: the first new result came {max(tally.recoveries):.2f} s after a stall"
    if max(tally.lags) > MAX_LAG_SECONDS:
        yield f"{name}: a result was {max(tally.lags):.2f} s late"
    if max(tally.service_times) > MAX_LAG_SECONDS:
        yield f"{name}: ~/distance took {max(tally.service_times):.2f} s"


def soak(seconds: float, overload_seconds: float) -> list[str]:
    """Prints the report, and returns the faults."""
    clouds = _passing_clouds(640)
    with node_process("tabletop", SETTINGS) as node, running_peer("observer") as peer:
        observer = Observer(peer, node.pid)
        steady = _phase(observer, clouds, RATE, seconds, faults=True)
        steady_counts = observer.settled_counts()
        overload, overload_counts = _overload(observer, overload_seconds)
        wait_for(lambda: observer.unanswered_queries == 0, "the answer to every query")
    early, late = (float(np.median(part)) for part in np.array_split(steady.memory, 5)[1::3])
    factor = overload.sent / len(overload.lags)
    header = ["Phase", "Sent", "Answered", "FAILED", "Skipped", "Lost"]
    header += ["Median lag (ms)", "99th percentile", "Worst", "Slowest ~/distance (ms)"]
    rows = [
        _row(f"{seconds:g} s at {RATE:g} Hz, {steady.bad} bad clouds", steady, steady_counts),
        _row(f"{overload_seconds:g} s at {factor:.1f} times the rate processed", overload, overload_counts),
    ]
    memory = f"The camera drove {STRIDE * steady.sent:,.0f} m. Resident memory: {early:.0f} MB in the second fifth"
    memory += f" of the stream, {late:.0f} MB in the last"
    stalls = f"After {len(steady.recoveries)} stalls of {STALL_SECONDS:g} s, a new cloud was answered within"
    stalls += f" {1e3 * max(steady.recoveries, default=0.0):.0f} ms."
    print(
        paragraphs(
            table(header, rows), stalls, f"{memory}, {max(overload.memory):.0f} MB in overload. On {description()}."
        )
    )
    faults = [
        *_faults_of("stream", steady, steady_counts),
        *_faults_of("overload", overload, overload_counts),
    ]
    if factor < 3:
        faults.append(f"the sender reached only {factor:.1f} times the rate processed")
    if late > early + MAX_GROWTH_MEGABYTES:
        faults.append(f"memory grew by {late - early:.0f} MB")
    return faults + ([f"the node exited with {node.returncode}"] if node.returncode else [])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=1800.0, help="of the stream; the overload takes a tenth more")
    seconds = parser.parse_args().seconds
    confine_to_loopback()
    faults = soak(seconds, max(10.0, seconds / 10))
    print("\n".join(f"FAULT {fault}" for fault in faults) or "\nThe node held up.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
