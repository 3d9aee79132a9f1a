"""Naming ellipsoids' axes so that their poses change as little as they must."""

import itertools
import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Rows
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids

SWAPPABLE = 1.2  # axes within this ratio may change places
EQUAL = 0.005, 0.1  # least and greatest relative difference up to which two axes count as equal
DEVIATIONS = 6.0  # wide, for one frame in a thousand that spins is a visible fault

_ORDERS = np.array(list(itertools.permutations(range(3))))
_PLACES = np.arange(3)


def axis_deviation(fit: Fit | None) -> float:
    if fit is None or fit.covariance is None:
        return math.inf
    return math.sqrt(max(fit.covariance.diagonal()[3:].max(), 0.0))


def steadied(shapes: Ellipsoids, deviations: Floats, previous: Floats) -> Ellipsoids:
    """Takes descending semi-axes, and gives the axes nearest to those of the `previous` rotations.

    Axes whose lengths the points cannot tell apart have no direction of their own, so they keep the previous one.
    """
    lengths, rows = shapes.half_sizes, np.arange(len(shapes))
    long, middle, short = lengths.T
    tolerances = np.minimum(np.maximum(DEVIATIONS * deviations, EQUAL[0] * middle), EQUAL[1] * middle)
    ratios = lengths[:, _ORDERS] / lengths[:, None]
    overlaps = abs(shapes.rotations.swapaxes(1, 2) @ previous)[:, _ORDERS, _PLACES].sum(axis=2)
    orders = _ORDERS[(overlaps * (np.maximum(ratios, 1 / ratios).max(axis=2) <= SWAPPABLE)).argmax(axis=1)]
    axes = shapes.rotations[rows[:, None], :, orders].swapaxes(1, 2)
    agreement = (axes * previous).sum(axis=1)
    axes = axes * np.copysign(1.0, agreement)[:, None]
    axes[rows, :, abs(agreement).argmin(axis=1)] *= np.sign(np.linalg.det(axes))[:, None]

    if len(twins := np.flatnonzero(np.minimum(long - middle, middle - short) <= tolerances)):
        odd = np.where(long - middle < middle - short, 2, 0)[twins]
        axes[twins] = _spun(axes[twins], previous[twins], (orders[twins] == odd[:, None]).argmax(axis=1))
        axes = np.where((long - short <= tolerances)[:, None, None], previous, axes)
    cosines = shapes.rotations.swapaxes(1, 2) @ axes
    return Ellipsoids(shapes.centers, (cosines**2 * lengths[..., None]).sum(axis=1), axes)


def _spun(axes: Floats, previous: Floats, about: Rows) -> Floats:
    """Each turned about one of its axes, as near to the previous as that goes."""
    rows, i, j = np.arange(len(axes)), (about + 1) % 3, (about + 2) % 3
    overlap = axes.swapaxes(1, 2) @ previous
    angles = np.arctan2(overlap[rows, j, i] - overlap[rows, i, j], overlap[rows, i, i] + overlap[rows, j, j])[:, None]
    first, second = axes[rows, :, i], axes[rows, :, j]
    axes[rows, :, i] = first * np.cos(angles) + second * np.sin(angles)
    axes[rows, :, j] = second * np.cos(angles) - first * np.sin(angles)
    return axes
