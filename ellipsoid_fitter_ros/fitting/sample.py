"""The points that a fit works on: finite, distinct, bounded in number, and known to span a volume."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ellipsoid_fitter_ros.arrays import Mask, Points, Vector, thinned
from ellipsoid_fitter_ros.fitting.result import CoplanarError, FitError

FEWEST_POINTS = 10  # one more than an ellipsoid has parameters
SURVEY_POINTS = 512
STRAY = 1e3  # in extents of the cloud; a point that far off is left out, since it would swamp every sum
FLAT = 1e-13  # a ratio of variances that is rounding error

_MIXER = np.array([0.7548776662466927, 0.5698402909980532, 0.3141592653589793])


@dataclass(frozen=True, eq=False)
class Sample:
    points: Points
    middle: Vector  # of the box over which outliers are taken to be uniform
    extents: Vector

    @classmethod
    def of(cls, points: Points, limit: int) -> Sample:
        """Raises FitError."""
        if not np.isfinite(points).all():
            points = points[np.isfinite(points).all(axis=1)]
        if len(points) < FEWEST_POINTS:
            raise FitError(f"too few points: {len(points)} finite ones, and an ellipsoid needs {FEWEST_POINTS}")
        points = _distinct(points, limit)
        middle, extents = _robust_box(thinned(points, SURVEY_POINTS))
        offsets = abs(points - middle)
        if offsets.max() > STRAY * extents.max():
            points = points[offsets.max(axis=1) <= STRAY * extents.max()]
        _check_span(points)
        return cls(points, middle, extents)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def volume(self) -> float:
        x, y, z = self.extents.tolist()
        return float(x * y * z)

    def thinned(self, wanted: int) -> Sample:
        return Sample(thinned(self.points, wanted), self.middle, self.extents)

    def without(self, dropped: Mask) -> Sample:
        return Sample(self.points[~dropped], self.middle, self.extents)


def _distinct(points: Points, limit: int) -> Points:
    """A repeated point is no new evidence, and would draw the likelihood to a spike."""
    chosen = thinned(points, limit)
    keys = np.sort(_keys(chosen))
    if (keys[1:] != keys[:-1]).all():
        return chosen
    chosen = thinned(points, 16 * limit)
    _, first = np.unique(np.ascontiguousarray(chosen).view("V24"), return_index=True)
    return thinned(chosen[np.sort(first)], limit)


def _keys(points: Points) -> Vector:
    return points[:, 0] * _MIXER[0] + points[:, 1] * _MIXER[1] + points[:, 2] * _MIXER[2]


def _robust_box(points: Points) -> tuple[Vector, Vector]:
    """The bounding box, cut short where a few far points would stretch it."""
    ordered = np.sort(points.T)
    tail = len(points) // 20 + (len(points) > 2)
    low, high = ordered[:, tail], ordered[:, -1 - tail]
    low, high = np.maximum(ordered[:, 0], 2 * low - high), np.minimum(ordered[:, -1], 2 * high - low)
    return (low + high) / 2, np.maximum(high - low, 1e-3 * (high - low).max())


def _check_span(points: Points) -> None:
    if len(points) == 1:
        raise FitError("the points are identical, so they span no volume")
    offsets = points - points[0]
    smallest, middle, largest = np.linalg.eigvalsh(offsets.T @ offsets).tolist()
    if middle <= FLAT * largest:
        raise FitError("the points are collinear, so they span no volume")
    if len(points) < FEWEST_POINTS:
        raise FitError(f"too few points: {len(points)} distinct ones, and an ellipsoid needs {FEWEST_POINTS}")
    if smallest <= FLAT * largest:
        raise CoplanarError("the points are coplanar, so they span no volume")
