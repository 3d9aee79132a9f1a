"""Groups of points, one after another in a single array."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Points


class Pieces(NamedTuple):
    points: Points
    starts: Indices  # of each piece, and then the end of the last

    @classmethod
    def of(cls, groups: list[Points]) -> Pieces:
        return cls(np.concatenate([np.empty((0, 3)), *groups]), np.cumsum([0, *map(len, groups)], dtype=np.int32))

    @classmethod
    def labelled(cls, points: Points, labels: ArrayLike, count: int) -> Pieces:
        """A piece for each label below `count`. Points with the label -1 are left out."""
        rows, starts = _kernels.sort_by_label(labels, count)
        return cls(points.take(rows, axis=0), starts)

    @property
    def sizes(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @property
    def groups(self) -> list[Points]:
        return [self.points[start:end] for start, end in pairwise(self.starts.tolist())]

    def without_empty(self) -> Pieces:
        return Pieces(self.points, np.append(self.starts[:-1][self.sizes > 0], self.starts[-1:]))
