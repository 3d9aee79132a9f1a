"""Preferring the sphere where the points cannot tell it from the free fit.

Seen from one side, an ellipsoid's depth is poorly known, and the errors of a real sensor stretch a ball along the view.
"""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid

SHAPE_SPREAD = 0.3  # prior standard deviation of a non-sphere's shape, in radii; half of all objects are taken as balls
MOST_INDEPENDENT = 40  # points' worth of evidence about the depth
MOST_TRUST = 0.8  # the covariance, and so the bounds, always allow for the free fit

_UPPER = np.triu_indices(3)
_SYMMETRIC = np.array([[3, 4, 5], [4, 6, 7], [5, 7, 8]])
_ASPHERICITY = np.array(  # the five orthonormal ways in which the covariance's parameters can differ from a sphere's
    [
        [0, 0, 0, 1, 0, 0, -1, 0, 0],
        [0, 0, 0, 1, 0, 0, 1, 0, -2],
        [0, 0, 0, 0, 1, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 1, 0],
    ]
) * np.sqrt([[1 / 2], [1 / 6], [2.0], [2.0], [2.0]])


def rounded(ellipsoid: Ellipsoid, covariance: Floats, independent: float) -> tuple[Ellipsoid, Floats]:
    """The mean of the fit and the likeliest sphere, weighted by their posterior odds, so that it never jumps."""
    if ellipsoid.semi_axes[0] > 2 * ellipsoid.semi_axes[2]:
        return ellipsoid, covariance
    parameters = np.concatenate([ellipsoid.center, ellipsoid.matrix[_UPPER]])
    variances, directions = np.linalg.eigh(_ASPHERICITY @ covariance @ _ASPHERICITY.T)
    if variances[0] <= 1e-12 * variances[-1]:
        return ellipsoid, covariance
    deviations = _ASPHERICITY @ parameters @ directions
    gains = covariance @ _ASPHERICITY.T @ directions / variances  # how all nine parameters move with each deviation

    # A range error that depends on the incidence mimics the least known deformation, and leaves no residual.
    wary = variances * (1, 1, 1, 1, 1 + independent / MOST_INDEPENDENT)
    spreads = wary + (SHAPE_SPREAD * ellipsoid.semi_axes[1]) ** 2
    log_odds = 0.5 * float((np.log(spreads / wary) + deviations**2 * (1 / spreads - 1 / wary)).sum())
    if log_odds < -12:
        return ellipsoid, covariance
    belief, shift = 1 / (1 + math.exp(-log_odds)), gains @ deviations
    parameters -= belief * shift
    trust = MOST_TRUST * belief
    covariance = covariance - trust * (gains * variances) @ gains.T + trust * (1 - trust) * np.outer(shift, shift)
    return Ellipsoid.from_matrix(parameters[:3], parameters[_SYMMETRIC]), (covariance + covariance.T) / 2
