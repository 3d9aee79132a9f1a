"""Groups of points, one after another in a single array."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, Rows

_GOLDEN = 0.6180339887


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

    @classmethod
    def paired(cls, firsts: list[Points], seconds: list[Points]) -> Pieces:
        """Each piece is a group of the one list, and then that of the other."""
        parts = cls.of([part for both in zip(firsts, seconds, strict=True) for part in both])
        return cls(parts.points, parts.starts[::2])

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
        return np.column_stack([self.sums(column) for column in self.points.T]) / self.sizes[:, None]

    @property
    def groups(self) -> list[Points]:
        return [self.points[start:end] for start, end in pairwise(self.starts.tolist())]

    def at(self, rows: Rows | slice, most: int = 2**31 - 1) -> Pieces:
        """Those pieces, each with at `most` so many points, evenly spread."""
        sizes = self.sizes[rows]
        kept = np.minimum(sizes, most)
        starts = np.concatenate([[0], kept.cumsum()], dtype=np.int32)
        places = np.arange(starts[-1]) - starts[:-1].repeat(kept)
        if (sizes > most).any():  # the jitter avoids beating with the columns of an image
            steps = (sizes / np.maximum(kept, 1)).repeat(kept)
            places = (places * steps + places * _GOLDEN % 1 * (steps - 1)).astype(np.intp)
        return Pieces(self.points.take(self.starts[:-1][rows].repeat(kept) + places, axis=0), starts)

    def extended(self, points: Points, labels: Rows, count: int) -> Pieces:
        """`count` pieces: these, and further ones, with each point added to that of its label."""
        if not len(points):
            return Pieces(self.points, np.append(self.starts, self.starts[-1:].repeat(count - self.count)))
        added = Pieces.labelled(points, labels, count).groups
        own = self.groups + [points[:0]] * (count - self.count)
        return Pieces.paired(own, added)

    def sums(self, values: ArrayLike) -> Floats:
        """Of one value for each point."""
        return np.asarray(np.bincount(self.piece_of, values, self.count), float)

    def without_empty(self) -> Pieces:
        return Pieces(self.points, np.append(self.starts[:-1][self.sizes > 0], self.starts[-1:]))
