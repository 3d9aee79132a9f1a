"""The demo's own process: it starts the node, plays the sensor, and shows the answers."""

import math
import signal
import statistics
import sys
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.cloud.decode import decode_points
from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.msg import EllipsoidFit
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.ros.conversions import cloud_message, ellipsoid_from_message, transform_message, xyz
from ellipsoid_fitter_ros.tools.demo import tour
from ellipsoid_fitter_ros.tools.demo.gripper import Probe, probe_bin
from ellipsoid_fitter_ros.tools.exchange import Exchange, Exchanger
from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback
from ellipsoid_fitter_ros.tools.node_process import node_process
from ellipsoid_fitter_ros.tools.peer import running_peer
from ellipsoid_fitter_ros.tools.simulation import depth_points

_CLOUD_PERIOD_SECONDS = 0.1  # simulating a cloud takes longer than fitting it
_PRINT_PERIOD_SECONDS = 1.0
_DEPTH_CAMERA_RANGE = 8.0  # metres; a bag that sees much farther is taken for a lidar's
_PATIENT = {"input.keep_all": True, "input.timeout": 60.0}
_WORLD, _CAMERA = "world", "camera_optical_frame"
_LASTING = {"target_frame": _WORLD, "tracking.memory": math.inf, "input.transform_wait": 10.0}
_MOST_LINES = 8  # of objects, for one cloud


class Shot(NamedTuple):
    exchange: Exchange
    truths: tuple[Ellipsoid, ...] = ()
    probes: tuple[Probe, ...] = ()
    way: tuple[RigidTransform, ...] = ()  # of the simulated camera, up to this shot


def main(seconds: str, picture: str, bag: str = "") -> int:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the node is stopped too
    confine_to_loopback()
    try:
        if not Path(picture).parent.is_dir():
            raise FileNotFoundError(f"there is no folder {Path(picture).parent} for the picture")
        return _replay(bag, Path(picture)) if bag else _show(_simulated_shots(float(seconds)), Path(picture))
    except (RecordingError, OSError, ModuleNotFoundError) as error:
        print(f"{bag or 'demo'}: {cause_of(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _simulated_shots(seconds: float) -> Iterator[Shot]:
    from tf2_msgs.msg import TFMessage  # a colcon build on the ROS wheels lacks it, and can still replay a bag

    print("A simulated 640 x 480 depth camera goes round a bin of things, and on to two that move. Lengths in mm.")
    rng, way = np.random.default_rng(0), []
    with node_process("tabletop", _PATIENT | _LASTING), running_peer("camera") as peer:
        links = peer.publisher(TFMessage, "/tf")
        exchanger = Exchanger(peer, ["points"])
        start_ns, started = time.time_ns(), time.monotonic()
        for elapsed in np.arange(0.0, seconds, _CLOUD_PERIOD_SECONDS).tolist():
            stamp_ns, truths = start_ns + round(elapsed * 1e9), tour.ellipsoids(elapsed)
            way.append(tour.camera_pose(elapsed))
            cloud = cloud_message(depth_points([*tour.FURNITURE, *truths], way[-1], rng), _CAMERA, stamp_ns, 480)
            time.sleep(max(0.0, started + elapsed - time.monotonic()))
            links.publish(TFMessage(transforms=[transform_message(way[-1], _WORLD, _CAMERA, stamp_ns)]))
            yield Shot(exchanger.exchange("points", cloud), truths, probe_bin(peer), tuple(way))


def _replay(path: str, picture: Path) -> int:
    from ellipsoid_fitter_ros.offline.bags import Bag  # needs the extra "offline"
    from ellipsoid_fitter_ros.tools.replay import replay, report_problems

    with Bag(path) as bag:
        topics = bag.cloud_topics()
        preset = next((_preset_for(message.decoded()) for message in bag.messages(topics)), "tabletop")
        print(f"Replaying {', '.join(topics)} with the preset {preset}. Lengths in mm.")
        with node_process(preset, _PATIENT | {"topics": topics}), running_peer("replay") as peer:
            status = _show(map(Shot, replay(peer, bag, topics)), picture)
        return report_problems(bag) or status


def _preset_for(cloud: PointCloud2) -> str:
    try:
        ranges = np.linalg.norm(decode_points(cloud), axis=1)
    except ValueError:  # the node will name the cause
        return "tabletop"
    return "lidar" if np.mean(ranges > _DEPTH_CAMERA_RANGE) > 0.01 else "tabletop"


def _show(shots: Iterator[Shot], picture: Path) -> int:
    latencies, last_good, print_at, in_full = [], None, 0.0, False
    for number, shot in enumerate(shots, start=1):
        latencies.append(1e3 * shot.exchange.latency)
        last_good = shot if shot.exchange.answer.status == Status.OK else last_good
        in_full = time.monotonic() >= print_at
        print_at = time.monotonic() + _PRINT_PERIOD_SECONDS if in_full else print_at
        _print_answer(number, shot, in_full)
    if last_good is None:
        print("No cloud gave an object.", file=sys.stderr)
        return 1
    if last_good.way and not in_full:  # the end of the tour shows what has stayed
        print("At the end:")
        _print_objects(last_good)
    print(f"\n{len(latencies)} clouds sent and answered; median latency {statistics.median(latencies):.1f} ms")
    _save(last_good, picture)
    return 0


def _save(shot: Shot, picture: Path) -> None:
    if find_spec("matplotlib") is None:
        print("No picture, because matplotlib is not installed.")
        return
    from ellipsoid_fitter_ros.tools.demo.picture import save_picture

    save_picture(decode_points(shot.exchange.cloud), shot.exchange.answer, picture, shot.way, shot.probes)
    print(f"Saved {picture}")


def _print_answer(number: int, shot: Shot, in_full: bool) -> None:
    answer = shot.exchange.answer
    bounds = sum(len(fit.bounds) for fit in answer.ellipsoids)
    summary = f"objects {len(answer.ellipsoids)}, bounds {bounds}, slabs {len(answer.planes)}"
    if remembered := sum(not fit.point_count for fit in answer.ellipsoids):
        summary += f", remembered objects {remembered}"
    latency = f"latency {1e3 * shot.exchange.latency:.1f} ms"
    print(f"cloud {number}: {Status(answer.status).name}, {summary}, {latency} {answer.detail}".rstrip())
    if in_full:
        _print_objects(shot)
    sys.stdout.flush()


def _print_objects(shot: Shot) -> None:
    fits = sorted(shot.exchange.answer.ellipsoids, key=lambda fit: (not fit.is_ellipsoid, -fit.point_count))
    for fit in fits[:_MOST_LINES]:
        print(f"  {_described(fit, shot.truths)}")
    if fits[_MOST_LINES:]:
        print(f"  and {len(fits) - _MOST_LINES} more")
    for probe in shot.probes:
        print(f"  a gripper {probe.place}: {probe.verdict}")


def _described(fit: EllipsoidFit, truths: tuple[Ellipsoid, ...]) -> str:
    shape = ellipsoid_from_message(fit.ellipsoid)
    speed = f"{1e3 * np.linalg.norm(xyz(fit.velocity)):4.0f}/s" if fit.has_velocity else " " * 6
    line = f"#{fit.id:<3}{_numbers(shape)} {speed if fit.point_count else 'unseen'}"
    if not fit.is_ellipsoid:
        return f"{line} | no ellipsoid; enclosed by {len(fit.bounds)}"
    if not truths:
        return line
    truth = min(truths, key=lambda candidate: float(np.linalg.norm(candidate.center - shape.center)))
    return f"{line} | truth {_numbers(truth)}"


def _numbers(ellipsoid: Ellipsoid) -> str:
    center = " ".join(f"{1e3 * value:5.0f}" for value in ellipsoid.center)
    semi_axes = " ".join(f"{1e3 * value:5.1f}" for value in sorted(ellipsoid.semi_axes, reverse=True))
    return f"at {center}  semi-axes {semi_axes}"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
