"""The surface model and its E-step, for a batch of candidates at once.

A point is either uniform background, or a point of the ellipsoid plus Gaussian noise. The noise has a full covariance,
so it can lie along the sensor's rays. The surface is sampled all round, or more on the side that `facing` names.
All of it is worked out in the space where the ellipsoid is the unit sphere, so lengths are in radii.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points, Vector
from ellipsoid_fitter_ros.fitting.linear import cholesky
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.symmetric import dots
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY

# A point with inlier probability w has a normal u, a residual r and a variance v. The moments are the sums of the
# products of twelve terms, weighted by w / v: u, the coefficients of u u^T, r, r^2 and v.
LINEAR, QUADRATIC, SHAPE = slice(0, 3), slice(3, 9), slice(0, 9)
RESIDUAL, RESIDUAL_SQUARED, VARIANCE = 9, 10, 11

WIDEST_SPREAD = 0.45  # beyond this the shell is a filled blob

_IDENTITY_9 = np.eye(9)
RIDGE = 1 + 1e-12 * _IDENTITY_9  # a factor that keeps the sums over a few exact points from being singular


class Surfaces(NamedTuple):
    """k candidates."""

    center: Floats  # (k, 3)
    to_sphere: Floats  # (k, 3, 3): to_sphere @ (p - center) has length 1 on the surface
    noise: Floats  # (k, 3, 3) covariance
    facing: Floats  # (k, 3): the surface is sampled in proportion to 1 + clip(facing . u, -1, 1)
    share: Floats  # (k,) of the points that are inliers

    @classmethod
    def around(cls, ellipsoid: Ellipsoid, spread: float, share: float) -> Surfaces:
        """One candidate, with noise of `spread` radii."""
        to_sphere = (ellipsoid.rotation / ellipsoid.semi_axes).T
        noise = IDENTITY * min(spread, WIDEST_SPREAD) ** 2
        return cls(ellipsoid.center[None], to_sphere[None], noise[None], np.zeros((1, 3)), np.array([share]))

    @classmethod
    def joined(cls, *batches: Surfaces) -> Surfaces:
        return cls(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))

    def chosen(self, rows: NDArray[np.intp]) -> Surfaces:
        return Surfaces(*(part[rows] for part in self))

    def towards(self, point: Vector) -> Floats:
        """(k, 3) unit vectors from the centres to a point."""
        offsets = (self.to_sphere @ (point - self.center)[..., None])[..., 0]
        return np.asarray(offsets / np.sqrt(dots(offsets, offsets) + 1e-300)[:, None])


class Expectation(NamedTuple):
    moments: Floats  # (k, 12, 12)
    evidence: Floats  # (k,) log-likelihood over that of the background alone
    inliers: Floats  # (k,) expected number
    known: Floats  # (k,) share of the information that is left after the doubt about which points are inliers

    def occam_cost(self) -> Floats:
        """The evidence that nine free parameters gain by luck. It cancels the spike of a fit through nine points."""
        information = self.moments[:, SHAPE, SHAPE] * RIDGE / 4 + _IDENTITY_9  # against a prior of half a radius
        return np.asarray(np.log(cholesky(information).diagonal(axis1=1, axis2=2)).sum(axis=1))


class Contacts(NamedTuple):
    """Each point against one surface."""

    normal: Floats  # (3, n)
    residual: Floats
    variance: Floats
    weight: Floats  # probability of being an inlier


def expect(surfaces: Surfaces, sample: Sample) -> Expectation:
    return Expectation(*_kernels.surface_moments(sample.points, surfaces, sample.volume))


def contacts(surface: Surfaces, sample: Sample, points: Points) -> Contacts:
    rows = _kernels.surface_contacts(points, surface, sample.volume)
    return Contacts(rows[:3], rows[3], rows[4], rows[5])


def facing_of(mean_normal: Floats) -> Floats:
    """Close to the inverse of the model's mean normal, which is facing / 3 at first and tends to a length of 1/2."""
    return np.asarray(
        mean_normal * (3 / np.sqrt(np.maximum(1 - 64 * dots(mean_normal, mean_normal) ** 3, 0.04)))[:, None]
    )
