"""One ellipsoid fitted to several views of it. They share its shape, and each has a place and a noise of its own.

So neither the errors of the sensor's poses nor the ellipsoid's motion blur the shape.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Matrix, Points, Vector
from ellipsoid_fitter_ros.fitting.covariance import shape_and_covariance
from ellipsoid_fitter_ros.fitting.em import maximise
from ellipsoid_fitter_ros.fitting.found import OWN
from ellipsoid_fitter_ros.fitting.heap import BESIDE
from ellipsoid_fitter_ros.fitting.linear import solve
from ellipsoid_fitter_ros.fitting.outline import Outline
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.rivalry import ABSENT, Heap
from ellipsoid_fitter_ros.fitting.sample import Observations
from ellipsoid_fitter_ros.fitting.settle import rounded
from ellipsoid_fitter_ros.fitting.surface import LINEAR, QUADRATIC, Expectation, Surfaces, expect, facing_of
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids

STEPS = 3
ONE_SIDE = 0.4  # of the mean normal, towards the eye; a hemisphere has 0.5, and a sensor's view of a ball 0.67
LUMPS = 0.02  # radii of noise that let the first step catch a view which the shape was wrong about

_IDENTITY_9 = np.eye(9)


class Aspect(NamedTuple):
    """One view of an ellipsoid, whose centre is the origin once it has been `moved` there."""

    points: Points
    side: Vector  # their mean normal
    sigma: float
    outline: Outline | None

    @classmethod
    def of(cls, shape: Ellipsoids, points: Points, side: Vector, sigma: float, heap: Heap) -> Aspect:
        """Of the points near one shape, those on it. Those beside others go, for they may be a stand's or a leaf's."""
        distances = _kernels.nearest_surfaces(shape.arrays, points, np.full(1, 2.0))[1]
        is_own = abs(distances) < OWN * sigma + 1e-3 * shape.half_sizes[0, 2]
        own, others, outline = points.compress(is_own, axis=0), points.compress(~is_own, axis=0), None
        if heap.eye is not None and side @ (way := heap.eye - shape.centers[0]) > ONE_SIDE * math.hypot(*way):
            outline = Outline.of(own, heap.eye, heap.sights)
        clear = cdist(others, own).min(axis=0, initial=np.inf) > BESIDE * shape.half_sizes[0, 2]
        return cls(own.compress(clear, axis=0) if 2 * np.count_nonzero(clear) > len(own) else own, side, sigma, outline)

    def moved(self, shift: Vector, rotation: Matrix) -> Aspect:
        """Shifted, and then turned."""
        outline = self.outline
        if outline is not None:
            outline = outline._replace(eye=rotation @ (outline.eye + shift), normals=outline.normals @ rotation.T)
        return Aspect((self.points + shift) @ rotation.T, rotation @ self.side, self.sigma, outline)


def fit_aspects(fit: Fit, aspects: Sequence[Aspect], independent: float, prior: Prior) -> tuple[Fit, Points]:
    """A fit round the origin, made better; and the centre in each view. The fit has that of the last.

    No view counts for more than so many `independent` points.
    """
    seen, surfaces = _observations(aspects, fit.ellipsoid.volume, prior), _starts(fit, aspects)
    for turn in range(STEPS):
        expectation = expect(surfaces, seen)
        steps, whole, covariance = _joint_steps(surfaces, expectation, aspects, independent, prior)
        if turn < STEPS - 1:
            surfaces = maximise(surfaces, expectation, steps, seen)
            surfaces.to_sphere[:] = surfaces.to_sphere[-1]
    ellipsoid, covariance = shape_and_covariance(whole, steps[-1], covariance, prior)
    centers = surfaces.center + solve(whole.to_sphere, steps[:, LINEAR].T[None])[0].T
    return replace(fit, ellipsoid=ellipsoid, covariance=covariance, coverage=_coverage(surfaces, seen)), centers


def _observations(aspects: Sequence[Aspect], volume: float, prior: Prior) -> Observations:
    size = max(len(aspect.points) for aspect in aspects)
    points, rivals = np.zeros((len(aspects), size, 3)), np.full((len(aspects), size), ABSENT)
    for row, aspect in enumerate(aspects):
        points[row, : len(aspect.points)], rivals[row, : len(aspect.points)] = aspect.points, 0
    eyes = np.array([np.zeros(3) if aspect.outline is None else aspect.outline.eye for aspect in aspects])
    return Observations(points, np.full(len(aspects), 3 * volume), eyes, prior, rivals)


def _starts(fit: Fit, aspects: Sequence[Aspect]) -> Surfaces:
    count, to_sphere = len(aspects), (fit.ellipsoid.rotation / fit.ellipsoid.semi_axes).T
    variances = np.array([aspect.sigma**2 for aspect in aspects])[:, None, None]
    noise = variances * (to_sphere @ to_sphere.T) + LUMPS**2 * IDENTITY
    facing = facing_of(np.array([aspect.side for aspect in aspects]) @ fit.ellipsoid.rotation)
    return Surfaces(np.zeros((count, 3)), to_sphere[None].repeat(count, axis=0), noise, facing, np.full(count, 0.95))


def _joint_steps(
    surfaces: Surfaces, expectation: Expectation, aspects: Sequence[Aspect], independent: float, prior: Prior
) -> tuple[Floats, Surfaces, Floats]:
    """The (k, 9) steps with one stretch for all, the last surface as all views sample it, and its step's covariance."""
    steps, stiffness = _kernels.surface_steps(expectation)
    covariances = np.linalg.inv(stiffness) * np.maximum(expectation.inliers / independent, 1)[:, None, None]
    for row, aspect in enumerate(aspects):
        if aspect.outline is not None:
            surface = surfaces.chosen(slice(row, row + 1))
            steps[row], covariances[row], _ = aspect.outline.weighed(surface, steps[row], covariances[row])

    # Each view's estimate of the stretch counts by its precision, and its shift follows from the common stretch.
    precisions = np.linalg.inv(covariances[:, QUADRATIC, QUADRATIC])
    gains = covariances[:, :, QUADRATIC] @ precisions
    shared = solve(precisions.sum(axis=0)[None], np.eye(6)[None])[0]
    stretch = shared @ np.einsum("kij,kj->i", precisions, steps[:, QUADRATIC])
    step = steps[-1] + gains[-1] @ (stretch - steps[-1, QUADRATIC])
    covariance = covariances[-1] + gains[-1] @ (shared - covariances[-1, QUADRATIC, QUADRATIC]) @ gains[-1].T

    whole = surfaces.chosen(slice(-1, None))._replace(facing=surfaces.facing.mean(axis=0)[None])
    if not prior.is_free:
        joint = solve(covariance[None], _IDENTITY_9[None])
        step = prior.best_step(whole.to_sphere, joint, step[None])[0]
        covariance = solve(prior.stiffened(whole.to_sphere, joint), _IDENTITY_9[None])[0]
    if prior.shape != "sphere":
        step, covariance = rounded(whole, step, covariance, independent)
    return steps + np.einsum("kij,kj->ki", gains, step[QUADRATIC] - steps[:, QUADRATIC]), whole, covariance


def _coverage(surfaces: Surfaces, seen: Observations) -> float:
    rows = _kernels.surface_contacts(seen.arrays, surfaces)[..., :: len(surfaces.share)].swapaxes(0, 1).reshape(6, -1)
    weights = rows[5] / (1 + rows[5])
    touching = rows[:3], rows[3], rows[4], weights
    return _kernels.surface_errors(surfaces.chosen(slice(1)), touching, rows[:3] @ weights, weights.sum() + 1e-9)[1]
