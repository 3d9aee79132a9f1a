"""The surface model and its EM step, for a batch of candidates at once.

A point is either uniform background or a point of the ellipsoid plus Gaussian noise. The noise has a full covariance,
so it can lie along the sensor's rays. The surface may be sampled all round, or only on the side that `facing` names.
All of it is worked out in the space where the ellipsoid is the unit sphere.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid

# The kernel sums the products of these terms of a point's normal u, residual r and variance v, weighted by w / v.
LINEAR, QUADRATIC, SHAPE = slice(0, 3), slice(3, 9), slice(0, 9)  # u; u u^T in the basis below; both
RESIDUAL, RESIDUAL_SQUARED, VARIANCE = 9, 10, 11

_HALF = math.sqrt(0.5)
SYMMETRIC_BASIS = np.array(  # orthonormal, each a flattened 3 x 3 matrix
    [
        [1, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 1, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 1],
        [0, _HALF, 0, _HALF, 0, 0, 0, 0, 0],
        [0, 0, _HALF, 0, 0, 0, _HALF, 0, 0],
        [0, 0, 0, 0, 0, _HALF, 0, _HALF, 0],
    ]
)
SWELLING = np.array([0.0, 0, 0, 1, 1, 1, 0, 0, 0])  # the step that grows the sphere evenly

LONGEST_STEP = 0.35  # in radii; below 0.5, so that a step always ends on an ellipsoid
DAMPING = 4.0 * np.eye(9)
SHRINKAGE = 1.0  # a prior of 1 / volume, which only tells where the points leave the size open
ISOTROPY = 3.0  # weight of the prior that the noise is the same in all directions
NOISE_RANGE = 1e-20, 0.25  # variances, in squared radii
NOISE_ASPECT = 0.02  # least variance over greatest
SETTLED_STEP = 0.2  # chi-square
SETTLED_GAIN = 0.01  # log-likelihood per inlier


class Surfaces(NamedTuple):
    """k candidates."""

    center: Floats  # (k, 3)
    to_sphere: Floats  # (k, 3, 3): to_sphere @ (p - center) has length 1 on the surface
    noise: Floats  # (k, 3, 3) covariance in the sphere's space
    facing: Floats  # (k, 3): the surface is sampled in proportion to 1 + clip(facing . u, -1, 1)
    share: Floats  # (k,) of the points that are inliers

    @classmethod
    def around(cls, ellipsoid: Ellipsoid, spread: float, share: float) -> Surfaces:
        """One candidate, with noise of `spread` radii."""
        to_sphere = (ellipsoid.rotation / ellipsoid.semi_axes).T
        noise = np.eye(3) * min(spread**2, NOISE_RANGE[1])
        return cls(ellipsoid.center[None], to_sphere[None], noise[None], np.zeros((1, 3)), np.array([share]))

    @classmethod
    def joined(cls, *batches: Surfaces) -> Surfaces:
        return cls(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))

    def chosen(self, rows: NDArray[np.intp]) -> Surfaces:
        return Surfaces(*(part[rows] for part in self))

    def ellipsoid(self) -> Ellipsoid:
        """Of the first candidate."""
        return Ellipsoid.from_matrix(self.center[0], np.linalg.inv(self.to_sphere[0]))


class Expectation(NamedTuple):
    moments: Floats  # (k, 12, 12)
    evidence: Floats  # (k,) log-likelihood over that of the background alone
    inliers: Floats  # (k,) expected number
    known: Floats  # (k,) share of the information that is left after the doubt about which points are inliers


class Contacts(NamedTuple):
    """Each point against one surface, in the sphere's space."""

    normal: Floats  # (3, n)
    residual: Floats
    variance: Floats
    weight: Floats  # probability of being an inlier


def expect(surfaces: Surfaces, sample: Sample) -> Expectation:
    moments, likelihood, missing = _kernels.surface_moments(sample.points, *surfaces[:4], _odds(surfaces, sample))
    inliers = moments[:, SHAPE, VARIANCE] @ SWELLING + 1e-9
    known = np.maximum(1 - missing / inliers, 0.05)
    return Expectation(moments, likelihood + len(sample) * np.log1p(-surfaces.share), inliers, known)


def contacts(surface: Surfaces, sample: Sample, points: Points) -> Contacts:
    rows = _kernels.surface_contacts(points, *surface[:4], _odds(surface, sample))
    return Contacts(rows[:3], rows[3], rows[4], rows[5] / (1 + rows[5]))


def _odds(surfaces: Surfaces, sample: Sample) -> Floats:
    constant = sample.volume / (4 * math.pi * math.sqrt(2 * math.pi))
    return np.asarray(constant * abs(np.linalg.det(surfaces.to_sphere)) * surfaces.share / (1 - surfaces.share))


def best_step(expectation: Expectation) -> Floats:
    """The (k, 9) damped Gauss-Newton step: a shift t and a symmetric stretch E move the surface by t . u + u E u."""
    moments = expectation.moments
    pull = moments[:, SHAPE, RESIDUAL] - SHRINKAGE * SWELLING
    step = np.linalg.solve(moments[:, SHAPE, SHAPE] + DAMPING, pull[..., None])[..., 0]
    step /= np.maximum(expectation.known, 0.55)[:, None]  # EM falls short by this; twice too far would diverge
    length = np.sqrt(np.einsum("ki,ki->k", step, step))
    return np.asarray(step * (LONGEST_STEP / np.maximum(length, LONGEST_STEP))[:, None])


def maximise(surfaces: Surfaces, expectation: Expectation, step: Floats, count: int) -> Surfaces:
    """The candidates after `step`, with the noise, facing and share that the expectation over `count` points gives."""
    # Stepping in the quadric's coefficients keeps the long valley of a one-sided view straight.
    quadric = _IDENTITY - 2 * _symmetric(step[:, QUADRATIC])
    shift = np.linalg.solve(quadric @ surfaces.to_sphere, step[:, LINEAR, None])
    radius = np.sqrt(1 + step[:, None, LINEAR] @ surfaces.to_sphere @ shift)
    old2new = np.linalg.cholesky(quadric).swapaxes(1, 2) / radius
    mean_normal = expectation.moments[:, LINEAR, VARIANCE] / (expectation.inliers[:, None] + 3)
    return Surfaces(
        surfaces.center + shift[..., 0],
        old2new @ surfaces.to_sphere,
        _bounded(old2new @ _noise(expectation, step) @ old2new.swapaxes(1, 2)),
        facing_of(mean_normal),
        (expectation.inliers + 0.5) / (count + 1),
    )


def improve(surfaces: Surfaces, sample: Sample, steps: int) -> Surfaces:
    for _ in range(steps):
        expectation = expect(surfaces, sample)
        surfaces = maximise(surfaces, expectation, best_step(expectation), len(sample))
    return surfaces


class Solution(NamedTuple):
    surface: Surfaces  # one candidate
    expectation: Expectation
    iterations: int
    converged: bool


def converge(surface: Surfaces, sample: Sample, max_steps: int) -> Solution:
    """Steps until the next one would be lost in the estimate's own uncertainty, and the noise has settled."""
    previous = -math.inf
    for steps in range(max_steps + 1):
        expectation = expect(surface, sample)
        step = best_step(expectation)
        evidence = float(expectation.evidence[0])
        significance = float(step[0] @ expectation.moments[0, SHAPE, SHAPE] @ step[0])
        converged = significance < SETTLED_STEP and abs(evidence - previous) < SETTLED_GAIN * expectation.inliers[0]
        if converged or steps == max_steps:
            break
        surface, previous = maximise(surface, expectation, step, len(sample)), evidence
    return Solution(surface, expectation, steps, bool(converged))


def facing_of(mean_normal: Floats) -> Floats:
    """Close to the inverse of the model's mean normal, which is facing / 3 at first and tends to a length of 1/2."""
    square = np.einsum("ki,ki->k", mean_normal, mean_normal)
    return np.asarray(mean_normal * (3 / np.sqrt(np.maximum(1 - 64 * square**3, 0.04)))[:, None])


def _noise(expectation: Expectation, step: Floats) -> Floats:
    """A residual's variance is u^T noise u, so the noise follows from regressing squared residuals on u u^T."""
    moments, inliers = expectation.moments, expectation.inliers
    precision = moments[:, 0, 0] + moments[:, 1, 1] + moments[:, 2, 2] + 1e-9
    squares = moments[:, RESIDUAL, RESIDUAL] + 1e-30
    prior = ISOTROPY * precision / inliers
    normal_matrix = moments[:, QUADRATIC, QUADRATIC] + prior[:, None, None] * _IDENTITY_6
    target = moments[:, QUADRATIC, RESIDUAL_SQUARED] + (prior * squares / precision)[:, None] * SWELLING[QUADRATIC]
    explained = np.einsum("ki,ki->k", step, moments[:, SHAPE, RESIDUAL]) * np.maximum(expectation.known, 0.55)
    remaining = np.maximum(1 - explained / squares, 0.05) * inliers / np.maximum(inliers - 9, 0.3 * inliers)
    return _symmetric(np.linalg.solve(normal_matrix, target[..., None])[..., 0] * remaining[:, None])


def _bounded(noise: Floats) -> Floats:
    variances, axes = np.linalg.eigh(noise)
    variances = np.minimum(variances, NOISE_RANGE[1])
    variances = np.maximum(variances, NOISE_ASPECT * abs(variances[:, 2:]) + NOISE_RANGE[0])
    return np.asarray((axes * variances[:, None]) @ axes.swapaxes(1, 2))


def _symmetric(coefficients: Floats) -> Floats:
    return (coefficients @ SYMMETRIC_BASIS).reshape(-1, 3, 3)


_IDENTITY, _IDENTITY_6 = np.eye(3), np.eye(6)
