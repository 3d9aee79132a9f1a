"""An ellipsoid that was found among other things, and the points that are its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Mask, Points
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.settle import Settled
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

OWN = 5.5  # sigmas, which is four standard deviations of a sensor's range where the surface faces it


class Found(NamedTuple):
    surface: Surfaces  # one
    fit: Fit  # without inliers
    independent: float  # how many independent points its inliers are worth

    @classmethod
    def of(cls, settled: Settled) -> Found:
        finding = settled.finding
        return cls(
            finding.solution.surface, settled.report(np.empty(0, bool), 1 - finding.share), finding.quality.independent
        )

    def transformed(self, source2target: RigidTransform) -> Found:
        center, to_sphere = source2target.apply(self.surface.center), self.surface.to_sphere @ source2target.rotation.T
        return self._replace(
            surface=self.surface._replace(center=center, to_sphere=to_sphere), fit=moved(self.fit, source2target)
        )


def moved(fit: Fit, source2target: RigidTransform) -> Fit:
    last, rotation, covariance = fit.ellipsoid, source2target.rotation, fit.covariance
    if covariance is not None:
        i, j = np.triu_indices(3)
        turn = np.zeros((9, 9))
        turn[:3, :3] = rotation
        turn[3:, 3:] = rotation[i][:, i] * rotation[j][:, j] + rotation[i][:, j] * rotation[j][:, i] * (i != j)
        covariance = turn @ covariance @ turn.T
    ellipsoid = Ellipsoid(source2target.apply(last.center), last.semi_axes, rotation @ last.rotation)
    return replace(fit, ellipsoid=ellipsoid, covariance=covariance)


def among(fit: Fit, points: Points) -> Fit:
    """As the fit of an object that has these points."""
    inliers = on_surfaces([fit], points)[1]
    return replace(fit, inliers=inliers, outlier_ratio=1 - np.count_nonzero(inliers) / max(len(points), 1))


def surfaces_of(found: Sequence[Found]) -> Surfaces:
    return Surfaces.joined(Surfaces.none(), *(each.surface for each in found))


def claims(found: Sequence[Found], points: Points) -> Indices:
    """For each point, the ellipsoid that it lies on or in, or -1."""
    return on_surfaces([each.fit for each in found], points)[0]


def on_surfaces(fits: Sequence[Fit], points: Points) -> tuple[Indices, Mask]:
    """The claims, and which of the points are not deep inside."""
    shapes = Ellipsoids.of([fit.ellipsoid for fit in fits])
    shortest = shapes.half_sizes.min(axis=1)
    skins = OWN * np.array([fit.sigma for fit in fits]) + 1e-5 * shortest
    owners, distances = _kernels.nearest_surfaces(shapes.arrays, points, 1 + skins / shortest)
    skins = np.append(skins, 0.0).take(owners)
    return np.where(distances < skins, owners, np.int32(-1)), abs(distances) < skins
