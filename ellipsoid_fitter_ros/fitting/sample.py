"""The points that a fit works on: finite, distinct, bounded in number, and known to span a volume."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, Vector, thinned
from ellipsoid_fitter_ros.fitting.linear import eigenvalues
from ellipsoid_fitter_ros.fitting.prior import FREE, Prior
from ellipsoid_fitter_ros.fitting.result import CoplanarError, FitError

FEWEST_POINTS = 10  # one more than an ellipsoid has parameters
SURVEY_POINTS = 512
STRAY = 1e3  # in extents of the cloud; a point that far off is left out, since it would swamp every sum
HUGE = 1e40  # beyond this, or below its inverse, volumes and their squares overflow
FLAT = 1e-13  # a ratio of variances that is rounding error
NO_RIVALS = np.empty((0, 0))

_MIXER = np.array([0.7548776662466927, 0.5698402909980532, 0.3141592653589793])


@dataclass(frozen=True, eq=False)
class Observations:
    """What k surfaces are fitted to: the same for all, or with a first axis that gives each its own."""

    points: Floats  # (n, 3) or (k, n, 3)
    volume: float | Floats  # over which outliers are taken to be uniform
    viewpoint: Floats | None  # None if it is unknown, or not the same for all points
    prior: Prior
    rivals: Floats  # (k, n) odds that a point lies on another surface, or empty

    is_stretched: bool = field(default=False, kw_only=True)  # the noise is, with the shape, as the paper has it

    @cached_property
    def arrays(self) -> tuple[Floats, ...]:
        """As the kernels take them."""
        return self.points if self.points.ndim == 3 else self.points[None], np.ravel(self.volume), self.rivals

    def __len__(self) -> int:
        return int(self.points.shape[-2])


@dataclass(frozen=True, eq=False)
class Sample(Observations):
    middle: Vector  # of the box that holds all but the farthest points
    extents: Vector

    @classmethod
    def of(cls, points: Points, limit: int, viewpoint: Floats | None = None, prior: Prior = FREE) -> Sample:
        """Raises FitError."""
        if not -HUGE < points.min(initial=0) <= points.max(initial=0) < HUGE:
            points = points[(abs(points) < HUGE).all(axis=1)]
        if len(points) < FEWEST_POINTS:
            raise FitError(f"too few points: {len(points)} finite ones, and an ellipsoid needs {FEWEST_POINTS}")
        points = _distinct(points, limit)
        middle, extents = _robust_box(thinned(points, SURVEY_POINTS))
        size = max(extents.tolist())
        if size < 1 / HUGE:
            raise FitError("the points are identical, so they span no volume")
        offsets = np.subtract(points.T, middle[:, None], order="C")  # (3, n), which is quicker to work on
        if max(offsets.max(), -offsets.min()) > STRAY * size:
            near = abs(offsets).max(axis=0) <= STRAY * size
            points, offsets = points[near], offsets[:, near]
        _check_span(offsets - offsets[:, :1])
        if viewpoint is not None and viewpoint.ndim == 2:
            viewpoint = viewpoint[0] if (viewpoint == viewpoint[0]).all() else None
        return cls(points, math.prod(extents.tolist()), viewpoint, prior, NO_RIVALS, middle, extents)

    def thinned(self, wanted: int) -> Sample:
        return self if len(self) <= wanted else replace(self, points=thinned(self.points, wanted))

    def without(self, dropped: Mask) -> Sample:
        return replace(self, points=self.points[~dropped])

    def in_hull(self) -> Sample:
        """With the volume of the convex hull: slower, but right for clutter that does not fill a box."""
        unit = (self.points - self.middle) / self.extents
        try:
            share = ConvexHull(unit[abs(unit).max(axis=1) <= 0.55]).volume
        except (QhullError, ValueError):
            return self
        return replace(self, volume=self.volume * share)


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
    tail = len(points) // 20 + (len(points) >= FEWEST_POINTS)
    low, high = ordered[:, tail], ordered[:, -1 - tail]
    slack = 0.2 * (high - low)
    low, high = np.maximum(ordered[:, 0], low - slack), np.minimum(ordered[:, -1], high + slack)
    return (low + high) / 2, np.maximum(high - low, 1e-3 * (high - low).max())


def _check_span(offsets: Floats) -> None:
    count = offsets.shape[1]
    smallest, middle, largest = eigenvalues(offsets @ offsets.T)
    if middle <= FLAT * largest:
        raise FitError("the points are collinear, so they span no volume")
    if count < FEWEST_POINTS:
        raise FitError(f"too few points: {count} distinct ones, and an ellipsoid needs {FEWEST_POINTS}")
    if smallest <= FLAT * largest:
        raise CoplanarError("the points are coplanar, so they span no volume")
