"""Naming an ellipsoid's axes so that its pose changes as little as it must."""

import itertools
import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Matrix
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import determinant

SWAPPABLE = 1.2  # axes within this ratio may change places
EQUAL = 0.005, 0.1  # least and greatest relative difference up to which two axes count as equal
DEVIATIONS = 6.0  # wide, for one frame in a thousand that spins is a visible fault

_ORDERS = [list(order) for order in itertools.permutations(range(3))]


def steadied(fit: Fit, previous: Matrix) -> Ellipsoid:
    """The fit's ellipsoid with the axes nearest to the `previous` rotation's.

    Axes whose lengths the points cannot tell apart have no direction of their own, so they keep the previous one.
    """
    ellipsoid, (long, middle, short) = fit.ellipsoid, fit.ellipsoid.semi_axes.tolist()
    deviation = math.inf if fit.covariance is None else math.sqrt(max(fit.covariance.diagonal()[3:].max(), 0.0))
    tolerance = min(max(DEVIATIONS * deviation, EQUAL[0] * middle), EQUAL[1] * middle)
    if long - short <= tolerance:
        return _in_axes(ellipsoid, previous)
    order = _nearest_order(ellipsoid, previous)
    axes = ellipsoid.rotation[:, order]
    agreement = (axes * previous).sum(axis=0)
    axes = axes * np.copysign(1.0, agreement)
    if determinant(axes) < 0:
        axes[:, abs(agreement).argmin()] *= -1
    if min(long - middle, middle - short) > tolerance:
        return Ellipsoid(ellipsoid.center, ellipsoid.semi_axes[order], axes)
    i, j = order.index(1), order.index(0 if long - middle < middle - short else 2)
    overlap = axes.T @ previous
    angle = math.atan2(overlap[j, i] - overlap[i, j], overlap[i, i] + overlap[j, j])
    axes[:, [i, j]] = axes[:, [i, j]] @ [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    return _in_axes(ellipsoid, axes)


def _nearest_order(ellipsoid: Ellipsoid, previous: Matrix) -> list[int]:
    overlap, lengths = abs(ellipsoid.rotation.T @ previous).tolist(), ellipsoid.semi_axes.tolist()
    allowed = [
        order
        for order in _ORDERS
        if all(1 / SWAPPABLE <= lengths[axis] / lengths[place] <= SWAPPABLE for place, axis in enumerate(order))
    ]
    return max(allowed, key=lambda order: sum(overlap[axis][place] for place, axis in enumerate(order)))


def _in_axes(ellipsoid: Ellipsoid, axes: Matrix) -> Ellipsoid:
    return Ellipsoid(ellipsoid.center, ((ellipsoid.matrix @ axes) * axes).sum(axis=0), axes)
