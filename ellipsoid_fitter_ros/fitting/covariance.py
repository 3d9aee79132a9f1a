"""The covariance of a fit, first over the steps of the surface model and then over the centre and shape matrix."""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.fitting.em import Solution
from ellipsoid_fitter_ros.fitting.linear import eigh, solve
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.surface import LINEAR, QUADRATIC, RIDGE, SHAPE, Contacts, Surfaces
from ellipsoid_fitter_ros.fitting.symmetric import to_matrices
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY, right_handed
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

_VAGUE = np.eye(9)  # what the points leave open is uncertain by one radius
_STRETCHES = to_matrices(np.eye(6))


def step_spread(surface: Surfaces, touching: Contacts, prior: Prior) -> Floats:
    """A 9 x 9 square root of the sandwich covariance, which holds even where the noise model is wrong."""
    normal, residual, variance, weight = touching
    terms, precision = step_terms(normal), weight / variance
    surprise = residual * residual * precision
    doubt = (1 - weight) * surprise  # information lost because the point may be an outlier
    known = max(1 - float(doubt.sum()) / (float(weight.sum()) + 1e-9), 0.0)
    # Both factors are half observed and half expected: a few points at the rim would make the observed ones erratic.
    curvature = (terms * (0.5 * ((1 + known) * precision - doubt / variance))) @ terms.T * RIDGE
    values, vectors = eigh(((terms * (0.5 * (surprise + 1) * precision)) @ terms.T + _VAGUE)[None])
    stiffness = prior.stiffened(surface.to_sphere, (curvature + _VAGUE)[None])
    return solve(stiffness, vectors * np.sqrt(np.maximum(values, 1e-12 * values[0, -1])))[0]


def leverages(solution: Solution, touching: Contacts) -> Floats:
    """For each point, the share of the surface's place there that it alone decides. They sum to nine."""
    information = solution.expectation.moments[:, SHAPE, SHAPE] * RIDGE + _VAGUE
    terms = step_terms(touching.normal)
    squares = np.einsum("in,in->n", terms, solve(information, _VAGUE[None])[0] @ terms)
    return np.asarray(squares * touching.weight / touching.variance)


def worst_deviation(covariance: Floats) -> float:
    """The standard deviation of the surface where it is least known, in radii."""
    return math.sqrt(abs(float((covariance @ _PROBES * _PROBES).sum(axis=0).max())))


def shape_and_covariance(surface: Surfaces, step: Floats, covariance: Floats, prior: Prior) -> tuple[Ellipsoid, Floats]:
    """The shape after a small step. Its covariance is over the centre and the upper triangle of the shape matrix S."""
    from_sphere = solve(surface.to_sphere, IDENTITY[None])[0]
    center = surface.center[0] + from_sphere @ step[LINEAR]
    axes, semi_axes, turn = np.linalg.svd(from_sphere + from_sphere @ to_matrices(step[QUADRATIC])[0])
    # A stretch E changes S^2 by 2 A E A^T, which in the frame of the axes is (s_i + s_j) times the change of S.
    gain = 2 / (1 / semi_axes + 1 / semi_axes[:, None])
    changes = axes @ (gain * (turn @ _STRETCHES @ turn.T)) @ axes.T
    slopes = np.zeros((9, 9))
    slopes[:3, :3], slopes[3:, 3:] = from_sphere, changes.reshape(6, 9).T[[0, 1, 2, 4, 5, 8]]
    covariance = slopes @ covariance @ slopes.T
    semi_axes = semi_axes if prior.is_free else prior.nearest(semi_axes[None, ::-1])[0, ::-1]
    return Ellipsoid(center, semi_axes, right_handed(axes)), (covariance + covariance.T) / 2


def step_terms(normal: Floats) -> Floats:
    """(9, n): how far each part of a step moves the surface at the (3, n) normals."""
    scaled = math.sqrt(2) * normal[:2]
    return np.concatenate([normal, normal * normal, scaled[:1] * normal[1:], scaled[1:] * normal[2:]])


_PROBES = step_terms(fibonacci_sphere(60).T)
