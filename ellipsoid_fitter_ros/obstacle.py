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
    velocity: Vector | None  # None on first sight, until stamps advance, or if no shift explains what has changed
    points: Points  # those that were fitted, one per row of `fit.inliers`; none if the object is only remembered
    velocity_error: float = 0.0  # by which the velocity may be off, in m/s
    acceleration: float = 0.0  # how fast the velocity has been changing, in m/s^2

    def drift(self, seconds: float) -> float:
        """How far it may be, after so long, from where its velocity would take it."""
        return seconds * (self.velocity_error + self.acceleration * seconds / 2)

    @property
    def point_count(self) -> int:
        return len(self.points)

    @property
    def inlier_count(self) -> int:
        return int(np.count_nonzero(self.fit.inliers))
