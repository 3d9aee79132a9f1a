"""Paths for the arm. All that it knows of the scene comes from ~/clearance."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ellipsoid_fitter_ros import Ellipsoid
from ellipsoid_fitter_ros.arrays import Floats, Mask
from ellipsoid_fitter_ros.ros.conversions import point_message
from ellipsoid_fitter_ros.srv import QueryClearance
from ellipsoid_fitter_ros.tools.peer import Peer
from examples.reach import arm

STEP = 0.008  # metres that the arm moves between two checked poses, so half of it is the clearance that they need
MARGIN = 0.015  # metres more for a new path, away from its ends, so that noise in the next cloud does not block it
STRIDE = 0.25  # metres by which a tree grows
OWN_SHADOW = 0.15  # metres round the tip's present place, where the arm hides the space that it moves into
MOST_TRIES = 300
Path = list[Floats]  # of poses


class NoPathError(RuntimeError):
    pass


def steps(path: Path | Floats, step: float = STEP) -> Floats:
    """Poses along the straight ways between those of the path."""
    legs = [np.linspace(a, b, int(arm.travel(a, b) / step) + 1, endpoint=False) for a, b in pairwise(path)]
    return np.concatenate([*legs, [path[-1]]])


class Planner:
    def __init__(self, peer: Peer, rng: np.random.Generator) -> None:
        self._peer, self._rng = peer, rng
        self.queries = self.capsules = 0

    def ask(self, poses: Floats) -> tuple[Floats, Mask]:
        """For each pose, the arm's clearance beyond what its steps need, and whether its tip's place was seen free."""
        joints = arm.joints(poses)
        tips = joints[:, -1:]
        starts, ends = np.concatenate([joints[:, :-1], tips], axis=1), np.concatenate([joints[:, 1:], tips], axis=1)
        answer = self._peer.call(
            QueryClearance,
            "ellipsoid_fitter/clearance",
            starts=[point_message(point) for point in starts.reshape(-1, 3)],
            ends=[point_message(point) for point in ends.reshape(-1, 3)],
            radii=[*arm.RADII.tolist(), 0.0] * len(poses),
        )
        self.queries, self.capsules = self.queries + 1, self.capsules + 4 * len(poses)
        if not answer.valid:  # which is never "clear"
            raise NoPathError(answer.detail)
        return np.reshape(answer.distances, (-1, 4)).min(axis=1) - STEP / 2, np.array(answer.seen[3::4])

    def pose_over_any(self, fruit: list[Ellipsoid]) -> Floats:
        """The lowest free one with the tube over a fruit, the farthest first."""
        for each in sorted(fruit, key=lambda each: -each.center[1]):
            heights = each.box[1][2] + arm.RADII[-1] + np.arange(0.006, 0.021, 0.002)
            poses = np.array([arm.pose_at((*each.center[:2], height)) for height in heights])
            if np.isfinite(poses).all():
                spare, seen = self.ask(poses)
                if len(free := poses[(spare > MARGIN / 3) & seen]):
                    return free[0]
        raise NoPathError("no fruit can be reached")

    def path(self, start: Floats, goal: Floats) -> Path:
        """RRT-Connect, and then short cuts."""

        def is_free(a: Floats, b: Floats) -> bool:
            spare, seen = self.ask(poses := steps([a, b]))
            gone, left = (
                np.linalg.norm(arm.joints(poses)[:, -1] - arm.joints(end)[-1], axis=1) for end in (start, goal)
            )
            margins = np.minimum(MARGIN, 0.3 * np.minimum(gone, left))
            return bool(((spare > margins) & (seen | (gone < OWN_SHADOW))).all())

        def grow(tree: list[Path], towards: Floats, stride: float) -> Path | None:
            branch = min(tree, key=lambda branch: arm.travel(branch[-1], towards))
            end = branch[-1] + (towards - branch[-1]) * min(1, stride / arm.travel(branch[-1], towards))
            if is_free(branch[-1], end):
                tree.append([*branch, end])
                return tree[-1]
            return None

        trees = [[start]], [[goal]]  # each branch is the list of poses from the root
        for _ in range(MOST_TRIES):
            trees = trees[::-1]
            new = grow(trees[0], self._rng.uniform(*arm.LIMITS), STRIDE)
            if new and (other := grow(trees[1], new[-1], np.inf)):
                path = new + other[-2::-1]
                return self._shortened(path if path[0] is start else path[::-1], is_free)
        raise NoPathError(f"no path in {MOST_TRIES} tries")

    def _shortened(self, path: Path, is_free: Callable[[Floats, Floats], bool]) -> Path:
        for _ in range(30):
            legs = self._rng.choice(len(path) - 1, 2, replace=False) if len(path) > 2 else ()
            if len(legs):
                first, last = sorted(legs)
                a, b = (path[leg] + self._rng.random() * (path[leg + 1] - path[leg]) for leg in (first, last))
                path = [*path[: first + 1], a, b, *path[last + 1 :]] if is_free(a, b) else path
        return path
