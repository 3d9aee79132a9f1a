"""Groups of points, one after another in a single array."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points, Rows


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

    @classmethod
    def joined(cls, first: Pieces, second: Pieces) -> Pieces:
        starts = np.concatenate([first.starts[:-1], second.starts + first.starts[-1]])
        return cls(np.concatenate([first.points, second.points]), starts)

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.starts) - 1

    @property
    def piece_of(self) -> Indices:
        """Of each point."""
        return np.arange(self.count, dtype=np.int32).repeat(self.sizes)

    @property
    def sizes(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @property
    def centroids(self) -> Points:
        return self.spreads[0]

    @property
    def spreads(self) -> tuple[Points, Floats]:
        """The centroids, and the mean squared distances from them."""
        return _kernels.spreads(self.points, np.ones(len(self.points), np.int32), self.piece_of, self.count)

    @property
    def groups(self) -> list[Points]:
        return [self.points[start:end] for start, end in pairwise(self.starts.tolist())]

    def at(self, rows: Rows | slice, most: int = 2**31 - 1) -> Pieces:
        """Those pieces, each with at `most` so many points, evenly spread."""
        return Pieces(*_kernels.pieces_at(self, np.arange(self.count)[rows] if isinstance(rows, slice) else rows, most))

    def extended(self, points: Points, labels: Rows, count: int) -> Pieces:
        """`count` pieces: these, and further ones, with each point added to that of its label, unless that is -1."""
        if not len(points) and count == self.count:
            return self
        return Pieces(*_kernels.extended_pieces(self, points, labels, count))

    def shifted(self, shifts: Points) -> Pieces:
        return Pieces(_kernels.shifted_pieces(self, shifts), self.starts) if shifts.any() else self

    def counts(self, marks: Mask) -> Rows:
        """Of the marked points in each."""
        before = marks.nonzero()[0].searchsorted(self.starts)
        return before[1:] - before[:-1]

    def without_empty(self) -> Pieces:
        sizes = self.sizes
        return self if sizes.all() else Pieces(self.points, np.append(self.starts[:-1][sizes > 0], self.starts[-1:]))
