"""The M-step of the surface model, and the loops around it.

A step is a shift t and a symmetric stretch E, which move the surface at the normal u by t . u + u E u.
"""

import math
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.fitting.linear import cholesky, solve
from ellipsoid_fitter_ros.fitting.noise import likeliest_noise
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.sample import Observations
from ellipsoid_fitter_ros.fitting.surface import (
    LINEAR,
    QUADRATIC,
    RESIDUAL,
    RIDGE,
    SHAPE,
    VARIANCE,
    WIDEST_SPREAD,
    Expectation,
    Surfaces,
    expect,
    facing_of,
)
from ellipsoid_fitter_ros.fitting.symmetric import IDENTITY_COEFFICIENTS, dots, to_matrices, traces
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY

LONGEST_STEP = 0.35  # radii; below 0.5, so that a step always ends on an ellipsoid
LEAST_KNOWN = 0.55  # EM falls short by the share that is known; making up for more than this would overshoot
EVEN_ENOUGH = 0.2  # imbalance of the normals' first two moments; a hemisphere has 0.5
STEP_ERROR = 0.5  # share of the way that a step moves the surface; without that noise, exact points lock onto a patch
WARY_SHARE = 0.8
BLURRED = 0.12  # radii
SETTLED_STEP = 2.0  # chi-square
SETTLED_NOISE = 0.08  # relative variance
SETTLED_GAIN = 0.01  # log-likelihood per inlier

_SWELLING = np.r_[0.0, 0.0, 0.0, IDENTITY_COEFFICIENTS]  # the step that grows the sphere evenly
_DAMPING = 4.0 * np.eye(9)
# A step changes the density of the normals by the factor 1 + 2 t . u + 3 u E u, for E of trace 0.
_EVEN_PULL = np.array([2.0] * 3 + [3.0] * 6)
_EVEN_STIFFNESS = np.diag([4 / 3] * 3 + [1.2] * 6) - 0.4 * np.outer(_SWELLING, _SWELLING)


class Solution(NamedTuple):
    surface: Surfaces  # one candidate
    expectation: Expectation
    last_step: Floats  # (9,), so small that only the reported shape needs to take it
    iterations: int
    converged: bool


def improve(surfaces: Surfaces, sample: Observations, steps: int) -> Surfaces:
    """Wary steps: without a floor on the outliers, a candidate that has taken in clutter never lets go of it."""
    surfaces = allowed(surfaces, sample.prior)
    for _ in range(steps):
        blurred = traces(surfaces.noise) > 3 * BLURRED**2  # its own tails would pass for outliers
        expectation = expect(surfaces._replace(share=np.minimum(surfaces.share, WARY_SHARE + blurred)), sample)
        surfaces = maximise(surfaces, expectation, best_step(surfaces, expectation, sample.prior), sample)
    return surfaces


def converge(surface: Surfaces, sample: Observations, max_steps: int, hold_shape: bool = False) -> Solution:
    """Steps until the next one would be lost in the estimate's own uncertainty, and the noise has settled."""
    surface, previous = allowed(surface, sample.prior), -math.inf
    for steps in range(max_steps + 1):
        expectation = expect(surface, sample)
        step = np.zeros((1, 9)) if hold_shape else best_step(surface, expectation, sample.prior)
        evidence = float(expectation.evidence[0])
        settled = steps > 0 and _noise_has_settled(surface, expectation, evidence - previous)
        converged = settled and float(step[0] @ expectation.moments[0, SHAPE, SHAPE] @ step[0]) < SETTLED_STEP
        if converged or steps == max_steps:
            break
        surface, previous = maximise(surface, expectation, step, sample), evidence
    return Solution(surface, expectation, step[0] * converged, steps, converged)


def _noise_has_settled(surface: Surfaces, expectation: Expectation, gain: float) -> bool:
    """The residuals and the inliers are what the model expects, or else the evidence has stopped changing."""
    inliers, squares = float(expectation.inliers[0]), float(expectation.moments[0, RESIDUAL, RESIDUAL])
    as_expected = abs(squares - inliers + 9) < SETTLED_NOISE * inliers and inliers > 100
    as_many = (
        abs(inliers - float(expectation.offered[0] * surface.share[0]))
        < 0.04 * inliers * float(expectation.known[0]) ** 2
    )
    return (as_expected and as_many) or abs(gain) < SETTLED_GAIN * inliers


def best_step(surfaces: Surfaces, expectation: Expectation, prior: Prior) -> Floats:
    """The (k, 9) damped Gauss-Newton step.

    The density's factor 1 / area is left out, for it would shrink a partly seen surface. One point's worth of it
    stays, so that a size which the points leave open does not run away.
    """
    moments = expectation.moments
    even_pull, even_stiffness = _evenness(expectation)
    pull = moments[:, SHAPE, RESIDUAL] + even_pull - _SWELLING
    stiffness = moments[:, SHAPE, SHAPE] * RIDGE + even_stiffness + _DAMPING
    step = solve(stiffness, pull[..., None])[..., 0]
    known = np.maximum(expectation.known, LEAST_KNOWN)[:, None]
    if prior.is_free:
        return shortened(step / known)
    return shortened(prior.best_step(surfaces.to_sphere, stiffness, step / known))


def shortened(step: Floats) -> Floats:
    return np.asarray(step / np.maximum(np.sqrt(dots(step, step)) / LONGEST_STEP, 1)[:, None])


def _evenness(expectation: Expectation) -> tuple[Floats, Floats]:
    """The pull and stiffness of the paper's assumption that the sphere is sampled evenly, where it about holds.

    It matters only where heavy noise blurs the surface.
    """
    inliers = expectation.inliers[:, None]
    imbalance = expectation.moments[:, VARIANCE, SHAPE] / inliers - _SWELLING / 3
    weight = inliers / (1 + (dots(imbalance, imbalance)[:, None] / EVEN_ENOUGH**2) ** 3)
    return weight * imbalance * _EVEN_PULL, weight[..., None] * _EVEN_STIFFNESS


def maximise(surfaces: Surfaces, expectation: Expectation, step: Floats, sample: Observations) -> Surfaces:
    """The candidates after `step`, with the noise, facing and share that the expectation gives."""
    # Stepping in the quadric's coefficients keeps the long valley of a one-sided view straight.
    quadric = IDENTITY - to_matrices(2 * step[:, QUADRATIC])
    shift = solve(quadric @ surfaces.to_sphere, step[:, LINEAR, None])
    radius = np.sqrt(1 + step[:, None, LINEAR] @ surfaces.to_sphere @ shift)
    stretch = cholesky(quadric) / radius

    noise = stretch.swapaxes(1, 2) @ likeliest_noise(surfaces, expectation, sample) @ stretch
    scale = np.minimum(_share_left(expectation, step), 3 * WIDEST_SPREAD**2 / (traces(noise) + 1e-300))
    stiffness = expectation.moments[:, SHAPE, SHAPE]
    squares = abs(step[:, None] @ stiffness @ step[..., None])  # rounding can take it below 0 where points are exact
    travel = squares / (traces(stiffness[:, LINEAR, LINEAR]) + 1e-300)[:, None, None]
    moved = Surfaces(
        center=surfaces.center + shift[..., 0],
        to_sphere=stretch.swapaxes(1, 2) @ surfaces.to_sphere,
        noise=noise * scale[:, None, None] + (STEP_ERROR**2 * travel + 1e-20) * IDENTITY,
        facing=facing_of(expectation.moments[:, VARIANCE, LINEAR] / (expectation.inliers[:, None] + 3)),
        share=(expectation.inliers + 0.5) / (expectation.offered + 1),
    )
    return allowed(moved, sample.prior)


def allowed(surfaces: Surfaces, prior: Prior) -> Surfaces:
    """The nearest that the prior allows, with the middle of the seen side in place."""
    if prior.is_free:
        return surfaces
    turn, inverses, axes = np.linalg.svd(surfaces.to_sphere)
    semi_axes = prior.nearest(1 / inverses)
    front = surfaces.front[:, None] @ turn * (1 / inverses - semi_axes)[:, None] @ axes
    return surfaces._replace(center=surfaces.center + front[:, 0], to_sphere=turn / semi_axes[:, None] @ axes)


def _share_left(expectation: Expectation, step: Floats) -> Floats:
    """Of the squared residuals after the step, made up for the nine parameters that are fitted to them."""
    moments, inliers = expectation.moments, expectation.inliers
    explained = dots(step, moments[:, RESIDUAL, SHAPE]) * np.maximum(expectation.known, LEAST_KNOWN)
    left = np.maximum(1 - explained / (moments[:, RESIDUAL, RESIDUAL] + 1e-30), 0.05)
    return np.asarray(left / np.maximum(1 - 9 / inliers, 0.3))
