"""Where an ellipsoid may be: the balls that fit the convex patches of a cloud, at every scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, Vector, stacked, taken, thinned
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.geometry.normals import dot

MOST_POINTS = 60_000
_GOLDEN = (5**0.5 - 1) / 2
SAME = 0.8  # radii between the centres of two balls that are one


class Balls(NamedTuple):
    centers: Points
    radii: Floats
    normals: Points  # of the patch
    residuals: Floats

    @classmethod
    def none(cls) -> Balls:
        return cls(np.empty((0, 3)), np.empty(0), np.empty((0, 3)), np.empty(0))

    @classmethod
    def joined(cls, *groups: Balls) -> Balls:
        return cls(*stacked(*groups))

    def at(self, rows: NDArray[np.integer]) -> Balls:
        return Balls(*taken(self, rows))


def convex_patches(points: Points, eye: Vector | None, prior: Prior, turn: int) -> Balls:
    """The clearest first. The cells lie elsewhere in another `turn`."""
    table = _kernels.convex_patches(thinned(points, MOST_POINTS), prior.least, prior.greatest, turn * _GOLDEN % 1)
    if eye is not None:
        table = table[dot(table[:, 3:6], eye - table[:, :3]) > 0]
    table = table.take(np.argsort(-table[:, 8]), axis=0)
    normals, radii = table[:, 3:6], table[:, 6].clip(prior.least, prior.greatest)
    return Balls(table[:, :3] - radii[:, None] * normals, radii, normals, table[:, 7])


def distinct(centers: Points, radii: Floats, most: int, taken: int = 0) -> Indices:
    """The rows of the balls that are not the same as an earlier one. The first `taken` only rule others out."""
    return _kernels.distinct_balls(centers, radii, SAME, most, taken)
