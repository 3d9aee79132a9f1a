"""Groups of points, one after another in a single array."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Indices, Points


class Pieces(NamedTuple):
    points: Points
    starts: Indices  # of each piece, and then the end of the last

    @classmethod
    def of(cls, groups: list[Points]) -> Pieces:
        return cls(np.concatenate([np.empty((0, 3)), *groups]), np.cumsum([0, *map(len, groups)], dtype=np.int32))

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.starts) - 1

    @property
    def sizes(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]
