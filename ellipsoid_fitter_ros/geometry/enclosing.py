"""Boxes and ellipsoids around pieces, all at once. No piece may be empty, and the first axis is the longest."""

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs


def principal_boxes(pieces: Pieces) -> Slabs:
    """Along the principal axes, from the greatest variance to the least."""
    return Slabs(*_kernels.principal_boxes(pieces))


def enclosing_ellipsoids(pieces: Pieces, thinnest: ArrayLike) -> Ellipsoids:
    """Of nearly the least volume. No semi-axis is shorter than `thinnest`, or than a ten-thousandth of the longest."""
    return Ellipsoids(*_kernels.least_ellipsoids(pieces, np.full(pieces.count, thinnest)))


def padded(ellipsoids: Ellipsoids, margin: Floats | float) -> Ellipsoids:
    """For each, the least ellipsoid of its family that holds every point within `margin` of it, and rounding.

    Adding the margin to each semi-axis would fall short at the shoulders of a long ellipsoid.
    """
    semi_axes = np.ascontiguousarray(ellipsoids.half_sizes.T)
    margins = margin + 1e-6 * semi_axes.min(axis=0) + 1e-14 * abs(ellipsoids.centers).sum(axis=1)
    squares, ratios = (semi_axes / margins) ** 2, 1.0
    for _ in range(6):  # any positive ratio encloses; this one minimises the volume
        weights = 1 / (squares + ratios)
        ratios = np.sqrt((weights * squares).sum(axis=0) / weights.sum(axis=0))
    semi_axes = margins * np.sqrt((1 + 1 / ratios) * squares + 1 + ratios)
    return Ellipsoids(ellipsoids.centers, np.ascontiguousarray(semi_axes.T), ellipsoids.rotations)


def reach_of(ellipsoid: Ellipsoid, points: Points) -> Floats:
    """For each point, the factor by which the ellipsoid must be scaled to touch it."""
    on_sphere = (ellipsoid.rotation / ellipsoid.semi_axes).T @ np.subtract(
        points.T, ellipsoid.center[:, None], order="C"
    )
    return np.asarray(np.sqrt((on_sphere * on_sphere).sum(axis=0)))
