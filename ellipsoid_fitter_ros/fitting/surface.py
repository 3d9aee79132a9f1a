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
from ellipsoid_fitter_ros.arrays import Floats, Mask
from ellipsoid_fitter_ros.fitting.sample import Observations
from ellipsoid_fitter_ros.fitting.symmetric import dots
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids

# A point with inlier probability w has a normal u, a residual r and a variance v. The moments are the sums of the
# products of twelve terms, weighted by w / v: u, the coefficients of u u^T, r, r^2 and v.
LINEAR, QUADRATIC, SHAPE = slice(0, 3), slice(3, 9), slice(0, 9)
RESIDUAL, RESIDUAL_SQUARED, VARIANCE = 9, 10, 11

WIDEST_SPREAD = 0.45  # beyond this the shell is a filled blob
ONE_SIDED = 5.0  # the length of `facing` from which only a hemisphere is sampled
SEEN_FROM_THERE = 2.0  # facing towards the viewpoint; less contradicts it, as a surface sampled all round does

RIDGE = 1 + 1e-12 * np.eye(9)  # a factor that keeps the sums over a few exact points from being singular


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
    def none(cls) -> Surfaces:
        return cls(np.empty((0, 3)), np.empty((0, 3, 3)), np.empty((0, 3, 3)), np.empty((0, 3)), np.empty(0))

    @classmethod
    def joined(cls, *batches: Surfaces) -> Surfaces:
        return cls(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))

    def chosen(self, rows: NDArray[np.integer] | Mask | slice) -> Surfaces:
        return Surfaces(*(part[rows] for part in self))

    @property
    def ellipsoids(self) -> Ellipsoids:
        """With descending semi-axes. Their axes may be left-handed."""
        return Ellipsoids(self.center, *_kernels.surface_axes(self.to_sphere))

    @property
    def front(self) -> Floats:
        """(k, 3): the middle of the seen side on the unit sphere, or nearer to its centre if more than one is seen."""
        return np.asarray(self.facing / np.maximum(np.sqrt(dots(self.facing, self.facing)), ONE_SIDED)[:, None])

    @property
    def is_one_sided(self) -> bool:
        """Of a single candidate."""
        return bool(self.facing[0] @ self.facing[0] > (0.9 * ONE_SIDED) ** 2)

    def towards(self, point: Floats) -> Floats:
        """(k, 3) unit vectors from the centres to a point."""
        offsets = (self.to_sphere @ (point - self.center)[..., None])[..., 0]
        return np.asarray(offsets / np.sqrt(dots(offsets, offsets) + 1e-300)[:, None])


class Expectation(NamedTuple):
    moments: Floats  # (k, 12, 12)
    evidence: Floats  # (k,) log-likelihood over that of the background alone
    inliers: Floats  # (k,) expected number
    known: Floats  # (k,) share of the information that is left after the doubt about which points are inliers
    offered: Floats  # (k,) number of the points that rival surfaces leave to it and the background

    def occam_cost(self) -> Floats:
        """The evidence that nine free parameters gain by luck. It cancels the spike of a fit through nine points."""
        return _kernels.costs_and_wraps(self)[0]


class Contacts(NamedTuple):
    """Each point against one surface."""

    normal: Floats  # (3, n)
    residual: Floats
    variance: Floats
    weight: Floats  # probability of being an inlier


def expect(surfaces: Surfaces, seen: Observations) -> Expectation:
    return Expectation(*_kernels.surface_moments(seen.arrays, surfaces))


def contacts(surface: Surfaces, seen: Observations) -> Contacts:
    rows = _kernels.surface_contacts(seen.arrays, surface)[0]
    return Contacts(rows[:3], rows[3], rows[4], rows[5] / (1 + rows[5]))


def facing_of(mean_normal: Floats) -> Floats:
    """Close to the inverse of the model's mean normal, which is facing / 3 at first and tends to a length of 1/2."""
    return np.asarray(
        mean_normal * (3 / np.sqrt(np.maximum(1 - 64 * dots(mean_normal, mean_normal) ** 3, 0.04)))[:, None]
    )
