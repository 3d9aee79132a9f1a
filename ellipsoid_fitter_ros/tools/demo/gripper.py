"""What a planner would ask the node about the simulated bin."""

from dataclasses import dataclass

import numpy as np

from ellipsoid_fitter_ros.arrays import Vector
from ellipsoid_fitter_ros.ros.conversions import point_message
from ellipsoid_fitter_ros.srv import QueryDistance
from ellipsoid_fitter_ros.tools.demo.tour import BIN_SIZE
from ellipsoid_fitter_ros.tools.peer import Peer

RADIUS = 0.025
_AXES = {  # tip and wrist, in the world's frame
    "inside the bin": ((0.01, 0.0, 0.1), (0.01, 0.0, 0.32)),
    "on its wall": ((-BIN_SIZE[0] / 2, 0.0, 0.2), (-BIN_SIZE[0] / 2, 0.0, 0.32)),
}


@dataclass(frozen=True, eq=False)
class Probe:
    """A capsule in the world's frame, and the node's answer."""

    place: str
    tip: Vector
    wrist: Vector
    distance: float

    @property
    def verdict(self) -> str:
        return f"free by {1e3 * self.distance:.0f} mm" if self.distance > 0 else "blocked"


def probe_bin(peer: Peer) -> tuple[Probe, ...]:
    """Empty if the node has no valid answer."""
    tips, wrists = (np.array(ends) for ends in zip(*_AXES.values(), strict=True))
    starts, ends = list(map(point_message, tips)), list(map(point_message, wrists))
    answer = peer.call(QueryDistance, "ellipsoid_fitter/distance", starts=starts, ends=ends, radii=[RADIUS] * len(tips))
    return tuple(map(Probe, _AXES, tips, wrists, answer.distances))
