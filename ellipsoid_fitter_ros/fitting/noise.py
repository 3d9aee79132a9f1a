"""The M-step for the noise covariance. A residual's variance is u^T noise u, so it is a regression on u u^T."""

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Vector
from ellipsoid_fitter_ros.fitting.linear import eigh, solve
from ellipsoid_fitter_ros.fitting.sample import Observations
from ellipsoid_fitter_ros.fitting.surface import QUADRATIC, RESIDUAL, RESIDUAL_SQUARED, Expectation, Surfaces
from ellipsoid_fitter_ros.fitting.symmetric import IDENTITY_COEFFICIENTS, dots, outers, to_coefficients, to_matrices
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY

ISOTROPY = 3.0  # points' worth of belief that the noise is the same in all directions
FLOOR = 0.02  # share of that isotropic noise which every direction keeps
SENSOR_LIKE = 1e3  # how much firmer the belief is that a range sensor's noise is isotropic or along its rays
SEEN_FROM_THERE = 2.0  # facing towards the viewpoint; less contradicts it, as a surface sampled all round does

_IDENTITY = np.eye(6)


def likeliest_noise(surfaces: Surfaces, expectation: Expectation, seen: Observations) -> Floats:
    """(k, 3, 3), for the residuals of the expectation."""
    moments, viewpoint = expectation.moments, seen.viewpoint
    products = moments[:, QUADRATIC, QUADRATIC]
    normals = (products + 1e-9 * _IDENTITY) @ IDENTITY_COEFFICIENTS  # the sum of u u^T w / v
    if seen.is_stretched:
        return np.asarray(
            (moments[:, RESIDUAL, RESIDUAL] / (normals @ IDENTITY_COEFFICIENTS))[:, None, None] * IDENTITY
        )
    isotropic = to_coefficients(surfaces.to_sphere @ surfaces.to_sphere.swapaxes(1, 2))
    isotropic *= ((moments[:, RESIDUAL, RESIDUAL] + 1e-30) / dots(isotropic, normals))[:, None]

    belief = (normals @ IDENTITY_COEFFICIENTS * ISOTROPY / expectation.inliers)[:, None]
    prior = _IDENTITY if viewpoint is None else _IDENTITY + _unlike_a_sensor(surfaces, isotropic, viewpoint)
    squares = moments[:, QUADRATIC, RESIDUAL_SQUARED] + belief * isotropic
    fitted = solve(products + belief[..., None] * prior, squares[..., None])[..., 0]

    variances, axes = eigh(to_matrices(fitted))
    return np.asarray((axes * np.maximum(variances, 0)[:, None]) @ axes.swapaxes(1, 2) + to_matrices(FLOOR * isotropic))


def _unlike_a_sensor(surfaces: Surfaces, isotropic: Floats, viewpoint: Vector) -> Floats:
    """(k, 6, 6) penalties on noise across the rays only, by which a fit would take in whatever touches its rim."""
    rays = surfaces.towards(viewpoint)
    along = to_coefficients(outers(rays))
    across = isotropic - along * dots(along, isotropic)[:, None]
    rest = _IDENTITY - outers(along) - outers(across) / (dots(across, across) + 1e-300)[:, None, None]
    return np.asarray(rest * (SENSOR_LIKE * (dots(rays, surfaces.facing) > SEEN_FROM_THERE))[:, None, None])
