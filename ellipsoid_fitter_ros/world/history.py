"""Earlier range images. They are the world's free space, and what motion is judged against."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros.arrays import Floats, Vector
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.config import Config

MOST_RECENT, MOST_KEYFRAMES = 16, 48
ELSEWHERE = 0.4  # near ranges or radians, by which a sensor must move to show something else


class PastView(NamedTuple):
    seconds: float
    sights: tuple[Sight, ...]


class Keyframe(NamedTuple):
    seconds: float
    sight: Sight
    pose: Vector


class History:
    """Both lists have the oldest first. To lose one of their views only leaves more space unknown."""

    def __init__(self) -> None:
        self.recent: list[PastView] = []
        self._keyframes: list[Keyframe] = []

    def advance(self, seconds: float, config: Config) -> None:
        """`recent` becomes the earlier views of the velocity window, but keeps the last however slow the sensor is."""
        tracking = config.tracking
        earlier = [view for view in self.recent if view.seconds < seconds]
        self.recent = [view for view in earlier if seconds - view.seconds <= tracking.velocity_window + 1e-9]
        self.recent = self.recent or earlier[-1:]
        if len(self.recent) > MOST_RECENT:  # the one that is least missed: the closest to its neighbours, for its age
            ages = np.array([seconds - view.seconds for view in self.recent])
            del self.recent[1 + ((ages[:-2] - ages[2:]) / ages[1:-1]).argmin()]
        span = max(tracking.memory, tracking.seen_for)
        self._keyframes = [each for each in self._keyframes if 0 < seconds - each.seconds <= span]

    def note(self, seconds: float, sights: tuple[Sight, ...], config: Config) -> None:
        sights = tuple(replace(sight, owners=sight.owners[:0].copy()) for sight in sights)  # half of their memory
        self.recent.append(PastView(seconds, sights))
        self._keyframes += [Keyframe(seconds, sight, _pose(sight, config)) for sight in sights]
        while len(self._keyframes) > MOST_KEYFRAMES:
            del self._keyframes[self._most_redundant(seconds)]

    def from_elsewhere(self, sights: tuple[Sight, ...], config: Config) -> list[Sight]:
        """The newest first, each from another pose than the present ones and those before it."""
        poses = np.reshape(
            [_pose(sight, config) for sight in sights] + [k.pose for k in self._keyframes[::-1]], (-1, 6)
        )
        is_near = cdist(poses, poses) < ELSEWHERE
        is_covered, found = is_near[: len(sights)].any(axis=0), []
        for row, keyframe in enumerate(self._keyframes[::-1], len(sights)):
            if not is_covered[row]:
                is_covered |= is_near[row]
                found.append(keyframe.sight)
        return found

    def turn_rate(self, seconds: float, sights: tuple[Sight, ...]) -> float:
        """In radians per second since the last view, of the sensor that turns fastest."""
        if not self.recent or len((last := self.recent[-1]).sights) != len(sights):
            return 0.0
        chords = (np.linalg.norm(now.attitude - then.attitude) for now, then in zip(sights, last.sights, strict=True))
        return float(max(chords, default=0.0)) / 2**0.5 / (seconds - last.seconds)

    def since(self, seconds: float) -> list[Sight]:
        return [each.sight for each in self._keyframes if each.seconds >= seconds]

    def _most_redundant(self, seconds: float) -> int:
        """The one that a newer one is most like, in its pose and in its age."""
        poses: Floats = np.array([each.pose for each in self._keyframes])
        ages = np.array([seconds - each.seconds for each in self._keyframes]) + 1e-9
        unlikeness = cdist(poses, poses) + ELSEWHERE / 2 * (1 - ages / ages[:, None])
        unlikeness[np.tril_indices(len(ages))] = np.inf
        return int(unlikeness.min(axis=1).argmin())


def _pose(sight: Sight, config: Config) -> Vector:
    """Its place, and the way that it faces unless it sees all round."""
    return np.concatenate([sight.origin / config.scene.near_range, sight.axes[0] * (not sight.is_all_round)])
