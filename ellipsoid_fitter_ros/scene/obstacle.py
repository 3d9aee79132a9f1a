"""One object of a frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ellipsoid_fitter_ros.arrays import Points, Vector
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid


@dataclass(frozen=True, eq=False)
class Obstacle:
    id: int  # from 1; stable while the object is tracked
    fit: Fit
    bounds: Sequence[Ellipsoid]  # together they enclose the object
    velocity: Vector | None  # None on first sight, when stamps do not advance, or when the outline jumps
    points: Points  # those that were fitted, one per row of `fit.inliers`

    @property
    def point_count(self) -> int:
        return len(self.points)

    @property
    def inlier_count(self) -> int:
        return int(np.count_nonzero(self.fit.inliers))
