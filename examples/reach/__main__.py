"""Starts the node, shows it an arm beside a crate of fruit, plans to one, and checks the path against the truth."""

import argparse
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import cloud_message, ellipsoid_from_message, transform_message
from ellipsoid_fitter_ros.ros.qos import transform_qos
from ellipsoid_fitter_ros.tools.exchange import Exchanger
from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback
from ellipsoid_fitter_ros.tools.node_process import node_process
from ellipsoid_fitter_ros.tools.peer import Peer, running_peer
from ellipsoid_fitter_ros.tools.raycast import Solid
from ellipsoid_fitter_ros.tools.simulation import depth_points
from examples.reach import arm, film, world
from examples.reach.planner import NoPathError, Planner, steps

SETTINGS = {
    "target_frame": "world",
    "robot.enabled": True,
    "fit.max_semi_axis": 0.06,
    "input.keep_all": True,
    "input.timeout": 60.0,  # the simulated camera waits for the planner
    "tracking.memory": 60.0,
    "input.transform_wait": 10.0,
}
STEPS_PER_CLOUD = 8
MOST_CLOUDS = 200
REACHED = 0.025  # metres from the tube to the fruit


class Cell:
    """The camera's driver and the robot's state publisher."""

    def __init__(self, peer: Peer, solids: list[Solid], rng: np.random.Generator) -> None:
        self._solids, self._rng = solids, rng
        self._tf = peer.publisher(TFMessage, "/tf")
        peer.publisher(String, "robot_description", transform_qos(static=True)).publish(String(data=arm.urdf()))
        self._exchanger = Exchanger(peer, ["points"])

    def look(self, pose: Floats) -> EllipsoidFitArray:
        points = depth_points([*self._solids, *arm.solids(pose)], world.CAMERA2WORLD, self._rng)
        stamp = time.time_ns()
        frames = [("camera", world.CAMERA2WORLD), *zip(arm.LINKS, arm.link2world(pose), strict=True)]
        self._tf.publish(TFMessage(transforms=[transform_message(to, "world", name, stamp) for name, to in frames]))
        return self._exchanger.exchange("points", cloud_message(points, "camera", stamp, 480)).answer


def reach(cell: Cell, planner: Planner) -> Iterator[tuple[Floats, Floats, EllipsoidFitArray]]:
    """Yields the pose, the poses still to go and the node's answer, for each cloud. Raises NoPathError."""
    pose, rest = world.START, None
    for _ in range(5):  # the node searches a few new objects in each cloud
        answer = cell.look(pose)
    found = [ellipsoid_from_message(fit.ellipsoid) for fit in answer.ellipsoids if fit.is_ellipsoid]
    print(f"The node has found {len(answer.ellipsoids)} objects, of which {len(found)} are fruit. {answer.detail}")
    for _ in range(MOST_CLOUDS):
        if rest is None or planner.ask(rest)[0].min() <= 0:
            rest = steps(planner.path(pose, planner.pose_over_any(found)))
            print(f"Planned {len(rest)} poses; {planner.queries} queries of {planner.capsules:,} capsules so far.")
        yield pose, rest, answer
        if len(rest) == 1:
            return
        rest = rest[min(STEPS_PER_CLOUD, len(rest) - 1) :]
        answer = cell.look(pose := rest[0])
    raise NoPathError("the arm does not arrive")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.reach", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--film", type=Path, metavar="FILE", help="where to save the animation, as a GIF")
    options = parser.parse_args()
    if options.film and not options.film.parent.is_dir():
        parser.error(f"--film: there is no folder {options.film.parent}")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the node is stopped too
    confine_to_loopback()
    rng = np.random.default_rng(options.seed)
    fruit = list(world.fruit(rng))
    solids = [world.TABLE, *world.FURNITURE, *fruit]
    with node_process("tabletop", SETTINGS), running_peer("picker") as peer:
        try:
            moments = list(reach(Cell(peer, solids, rng), Planner(peer, rng)))
        except NoPathError as error:
            print(f"The arm stops: {error}", file=sys.stderr)
            return 1
    driven = np.concatenate([rest[: STEPS_PER_CLOUD + 1] for _, rest, _ in moments])
    least, gap = world.true_clearance(steps(driven, 0.001), solids), world.true_clearance(driven[-1:], fruit)
    direct = world.true_clearance(steps(driven[[0, -1]]), solids)
    print(f"In truth the arm keeps {1e3 * least:.0f} mm from everything, and ends {1e3 * gap:.0f} mm from the fruit.")
    print(f"The straight way would have had {1e3 * direct:.0f} mm.")
    if options.film:
        film.save([film.picture(pose, rest, fruit, answer) for pose, rest, answer in moments], options.film)
        print(f"Saved {options.film}")
    return 0 if least > 0 and gap < REACHED else 1


if __name__ == "__main__":
    sys.exit(main())
