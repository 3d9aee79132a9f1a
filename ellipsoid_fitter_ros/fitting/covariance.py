"""The covariance of a fit, first over the steps of the surface model and then over the centre and shape matrix."""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Matrix
from ellipsoid_fitter_ros.fitting.surface import Contacts
from ellipsoid_fitter_ros.fitting.symmetric import to_matrices
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

_VAGUE = np.eye(9)  # what the points leave open is uncertain by one radius
_STRETCHES = to_matrices(np.eye(6))


def step_spread(touching: Contacts) -> Floats:
    """A 9 x 9 square root of the sandwich covariance, which holds even where the noise model is wrong."""
    normal, residual, variance, weight = touching
    terms, precision = _step_terms(normal), weight / variance
    surprise = residual * residual * precision
    curvature = (terms * (precision - (1 - weight) * surprise / variance)) @ terms.T * (1 + 1e-12 * _VAGUE)
    # Half of the scatter is the expected one: few points of high leverage would make the observed one erratic.
    values, vectors = np.linalg.eigh((terms * (0.5 * (surprise + 1) * precision)) @ terms.T + _VAGUE)
    return np.linalg.solve(curvature + _VAGUE, vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1])))


def worst_deviation(spread: Floats) -> float:
    """The standard deviation of the surface where it is least known, in radii."""
    return math.sqrt(float(((spread.T @ _PROBES) ** 2).sum(axis=0).max()))


def shape_covariance(to_sphere: Matrix, spread: Floats) -> Floats:
    """Over the centre and the upper triangle of the symmetric shape matrix S."""
    from_sphere = np.linalg.inv(to_sphere)
    axes, semi_axes, turn = np.linalg.svd(from_sphere)
    # A stretch E changes S^2 by 2 A E A^T, which in the frame of the axes is (s_i + s_j) times the change of S.
    gain = 2 / (1 / semi_axes + 1 / semi_axes[:, None])
    changes = axes @ (gain * (turn @ _STRETCHES @ turn.T)) @ axes.T
    root = np.concatenate([from_sphere @ spread[:3], changes.reshape(6, 9).T[[0, 1, 2, 4, 5, 8]] @ spread[3:]])
    return np.asarray(root @ root.T)


def _step_terms(normal: Floats) -> Floats:
    """(9, n): how far each part of a step moves the surface at the (3, n) normals."""
    scaled = math.sqrt(2) * normal[:2]
    return np.concatenate([normal, normal * normal, scaled[:1] * normal[1:], scaled[1:] * normal[2:]])


_PROBES = _step_terms(fibonacci_sphere(60).T)
