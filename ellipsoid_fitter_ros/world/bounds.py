"""The bound of a fitted ellipsoid, which holds its uncertainty and its hidden side as well as its returns."""

import math

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, Vector
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.enclosing import reach_of
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

DEVIATIONS = 3.0  # of the fit's uncertainty
UNKNOWN_DEVIATION = 0.05  # radii, for a fit without a covariance
SWELLING = 1.25  # volume of a bound that is kept, over that of a new one

_PROBES = fibonacci_sphere(100)
_ROWS, _COLUMNS = np.triu_indices(3)
_STRETCHES = np.zeros((len(_PROBES), 3, 6))  # how each probe moves with each entry of the shape matrix
_STRETCHES[:, _ROWS, range(6)], _STRETCHES[:, _COLUMNS, range(6)] = _PROBES[:, _COLUMNS], _PROBES[:, _ROWS]
_MOTIONS = np.concatenate([np.broadcast_to(np.eye(3), (len(_PROBES), 3, 3)), _STRETCHES], axis=2)


def grown_fit(fit: Fit, fitted: Points, points: Points, slack: float) -> tuple[Ellipsoid, Points]:
    """The fit scaled to cover its uncertainty and its inliers, and those of `points` that are left outside.

    `fitted` are the points that it was fitted to. It also takes in `points` up to `slack` beyond its inliers.
    """
    ellipsoid = fit.ellipsoid
    reach = reach_of(ellipsoid, points)
    inlier_reach = (reach if fitted is points else reach_of(ellipsoid, fitted)).max(where=fit.inliers, initial=1.0)
    limit = inlier_reach + slack / ellipsoid.semi_axes.min()
    scale = float(reach.max(where=reach <= limit, initial=inlier_reach))
    shift, grown = growth(fit, scale)
    bound = Ellipsoid(ellipsoid.center + shift, grown * ellipsoid.semi_axes, ellipsoid.rotation)
    beyond = points[reach > scale]
    return bound, beyond[reach_of(bound, beyond) > 1]


def growth(fit: Fit, scale: float) -> tuple[Vector, float]:
    """The shift and the factor with which a fit holds its uncertainty, and itself when it is scaled by `scale`."""
    # The hidden side is the uncertain one, so the bound moves towards it instead of growing all round.
    widths = np.maximum(1 + DEVIATIONS * relative_deviations(fit), scale)
    shift = 3 * (widths - scale) @ _PROBES / len(_PROBES)
    grown = (widths - _PROBES @ shift).max(initial=scale + math.hypot(*shift))
    return fit.ellipsoid.matrix @ shift, float(grown)


def relative_deviations(fit: Fit) -> Floats:
    """Standard deviations of the ellipsoid's half-width, over that half-width, at the probes on its unit sphere."""
    if fit.covariance is None:
        return np.full(len(_PROBES), UNKNOWN_DEVIATION)
    shape = fit.ellipsoid
    normals = _PROBES @ ((shape.rotation / shape.semi_axes) @ shape.rotation.T)  # the half-width along each is 1
    jacobian = np.einsum("ni,nij->nj", normals, _MOTIONS)
    return np.asarray(np.sqrt(abs(np.einsum("ni,ni->n", jacobian @ fit.covariance, jacobian))))


def renewed(formers: Ellipsoids, shapes: Ellipsoids, needed: Floats, room: Floats) -> tuple[Mask, Ellipsoids]:
    """Which former bounds do not hold their shapes scaled by `needed`, or are much too large; and new ones for those.

    A new one is larger by `room`, so that noise does not remake it at once.
    """
    least = Ellipsoids(shapes.centers, shapes.half_sizes * needed[:, None], shapes.rotations)
    largest = SWELLING * (needed + 2 * room) ** 3 * shapes.half_sizes.prod(axis=1)
    stale = (_reaches_within(formers, least) > 1 - 1e-9) | (formers.half_sizes.prod(axis=1) > largest)
    return stale, Ellipsoids(shapes.centers, shapes.half_sizes * (needed + room)[:, None], shapes.rotations).at(stale)


def _reaches_within(outer: Ellipsoids, inner: Ellipsoids) -> Floats:
    """Row by row, a factor by which the outer ellipsoid can be scaled to hold the inner one."""
    to_sphere = (outer.rotations / outer.half_sizes[:, None]).swapaxes(1, 2)
    offsets = (to_sphere @ (inner.centers - outer.centers)[..., None])[..., 0]
    inverses, _ = _kernels.surface_axes(to_sphere @ (inner.rotations * inner.half_sizes[:, None]))
    return np.asarray(length(offsets) + 1 / inverses[:, 2])
