"""Sharing `bounds.max_count` among the cuts of a frame."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Floats, Mask
from ellipsoid_fitter_ros.scene.forest import NONE, Cuts


class Budget:
    """Allows the `most` most urgent cuts. Of equals the earlier wins, so no cut outlasts its parent's."""

    def __init__(self, most: int) -> None:
        self._most, self._made = max(most, 0), np.empty(0)

    def allow(self, urgency: Floats) -> NDArray[np.intp]:
        """The rows of the loose nodes that are among the most urgent so far. Later ones may still displace them."""
        rows = (urgency < np.inf).nonzero()[0]
        if len(self._made) + len(rows) > self._most:
            rows = rows[_least(np.concatenate([self._made, urgency.take(rows)]), self._most)[len(self._made) :]]
        self._made = np.concatenate([self._made, urgency.take(rows)])
        return rows

    def enforce(self, *forests: Cuts) -> None:
        """Takes the forests in the order in which they were cut, and undoes the cuts that were displaced."""
        undone = ~_least(self._made, self._most)
        for forest in forests:
            rows = forest.is_cut.nonzero()[0]
            forest.halves[rows[undone[: len(rows)]]] = NONE
            undone = undone[len(rows) :]


def _least(values: Floats, count: int) -> Mask:
    """Marks so many. Of equals the earlier come first."""
    if not 0 < count < len(values):
        return np.full(len(values), count > 0)
    limit = np.partition(values, count)[count]
    marks: Mask = values < limit
    marks[(values == limit).nonzero()[0][: count - np.count_nonzero(marks)]] = True
    return marks
