"""The covariance of a fit, first over the steps of the surface model and then over the centre and shape matrix."""

import math

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.fitting.em import Solution
from ellipsoid_fitter_ros.fitting.linear import solve
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.surface import RIDGE, SHAPE, Contacts, Surfaces
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import right_handed
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

_VAGUE = np.eye(9)  # what the points leave open is uncertain by one radius


def step_spread(surface: Surfaces, touching: Contacts, prior: Prior) -> Floats:
    """A 9 x 9 square root of the sandwich covariance, which holds even where the noise model is wrong."""
    curvature, scores = _kernels.surface_sandwich(touching)
    return solve(prior.stiffened(surface.to_sphere, curvature[None]), scores[None])[0]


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
    center, semi_axes, axes, covariance = _kernels.stepped_shape(surface, step, covariance)
    semi_axes = semi_axes if prior.is_free else prior.nearest(semi_axes[None, ::-1])[0, ::-1]
    return Ellipsoid(center, semi_axes, right_handed(axes)), covariance


def step_terms(normal: Floats) -> Floats:
    """(9, n): how far each part of a step moves the surface at the (3, n) normals."""
    scaled = math.sqrt(2) * normal[:2]
    return np.concatenate([normal, normal * normal, scaled[:1] * normal[1:], scaled[1:] * normal[2:]])


_PROBES = step_terms(fibonacci_sphere(60).T)
