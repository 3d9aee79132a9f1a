"""The M-step of the surface model, and the loops around it.

A step is a shift t and a symmetric stretch E, which move the surface at the normal u by t . u + u E u.
"""

import math
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.sample import Observations
from ellipsoid_fitter_ros.fitting.surface import (
    RESIDUAL,
    SHAPE,
    Expectation,
    Surfaces,
    expect,
)
from ellipsoid_fitter_ros.fitting.symmetric import traces

WARY_SHARE = 0.8
BLURRED = 0.12  # radii
SETTLED_STEP = 2.0  # chi-square
SETTLED_NOISE = 0.08  # relative variance
SETTLED_GAIN = 0.01  # log-likelihood per inlier

_NO_VIEWPOINT = np.empty((0, 3))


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
    """The (k, 9) damped Gauss-Newton step to a shape that the prior allows."""
    step, stiffness = _kernels.surface_steps(expectation)
    return step if prior.is_free else prior.best_step(surfaces.to_sphere, stiffness, step)


def maximise(surfaces: Surfaces, expectation: Expectation, step: Floats, sample: Observations) -> Surfaces:
    """The candidates after `step`, shortened if it is long, with the noise, facing and share of the expectation."""
    viewpoints = _NO_VIEWPOINT if sample.viewpoint is None else sample.viewpoint.reshape(-1, 3)
    moved = _kernels.stepped_surfaces(surfaces, expectation, step, viewpoints, sample.is_stretched)
    return allowed(Surfaces(*moved), sample.prior)


def allowed(surfaces: Surfaces, prior: Prior) -> Surfaces:
    """The nearest that the prior allows, with the middle of the seen side in place."""
    if prior.is_free:
        return surfaces
    turn, inverses, axes = np.linalg.svd(surfaces.to_sphere)
    semi_axes = prior.nearest(1 / inverses)
    front = surfaces.front[:, None] @ turn * (1 / inverses - semi_axes)[:, None] @ axes
    return surfaces._replace(center=surfaces.center + front[:, 0], to_sphere=turn / semi_axes[:, None] @ axes)
