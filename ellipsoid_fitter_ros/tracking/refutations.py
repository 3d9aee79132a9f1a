"""Each search finds the curved parts of other things again, such as a bottle's shoulder. Refuting them is costly."""

import numpy as np
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.fitting.found import Found
from ellipsoid_fitter_ros.fitting.heap import confirmed
from ellipsoid_fitter_ros.fitting.patches import SAME
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

LONGEST_WAIT = 240  # frames
PATIENCE = 2  # a candidate waits so many times as long as it has been failing


class Refutations:
    """A candidate that keeps failing is tried ever less often."""

    def __init__(self) -> None:
        self._table = np.empty((0, 6))  # the centre, the radius, and the frames of the first failure and the next try

    def confirmed(self, frame: int, heap: Heap, surfaces: Surfaces, settled: Surfaces) -> list[Found | None]:
        """As the function of that name, for those that are due."""
        table = self._table[self._table[:, 5] > frame - LONGEST_WAIT]
        balls = np.column_stack([surfaces.center, surfaces.ellipsoids.half_sizes[:, 1]])
        same = cdist(balls, table[:, :4]) < SAME * np.minimum(balls[:, 3:], table[:, 3])
        due = np.flatnonzero(~(same & (table[:, 5] > frame)).any(axis=1))
        found = confirmed(heap, surfaces.chosen(due), settled)
        failed = due[[each is None for each in found]] if found else due
        since = np.where(same[failed], table[:, 4], frame).min(axis=1, initial=frame)
        waits = np.minimum(PATIENCE * (frame - since), LONGEST_WAIT)
        self._table = np.concatenate([table[~same[due].any(axis=0)], np.c_[balls[failed], since, frame + waits]])
        return found

    def forget(self, centers: Points, reaches: Floats) -> None:
        """Those near things that have changed."""
        distances = cdist(self._table[:, :3], centers) - self._table[:, 3:4]
        self._table = self._table[(distances > reaches).all(axis=1)]

    def move(self, last2now: RigidTransform) -> None:
        self._table[:, :3] = last2now.apply(self._table[:, :3])
