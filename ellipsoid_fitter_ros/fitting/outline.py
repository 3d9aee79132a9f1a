"""The outline of an object's points, as planes through the sensor that its ellipsoid should touch.

A real sensor warps depth, and a real fruit is lumpy, so the outline tells the size better than the curvature does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, Vector
from ellipsoid_fitter_ros.cloud.sight import Sight, leads
from ellipsoid_fitter_ros.fitting.covariance import step_terms
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.normals import length, unit
from ellipsoid_fitter_ros.geometry.rotations import basis_around

SIDES = 16
DEVIATION = 0.1  # radii, of one side. Their errors are alike, so together they are worth 3%
BESIDE = 0.25  # radii from the edge, where the sight is asked what comes next
FEWEST_POINTS = 12
ROUND = 1.5  # axis ratio

_TURNS = np.arange(SIDES) * math.tau / SIDES
_WAYS = np.array([np.cos(_TURNS), np.sin(_TURNS)])


class Outline(NamedTuple):
    eye: Vector
    normals: Points  # outwards
    covered: Mask  # by something nearer, behind which the surface may go on
    middle: Vector  # of the points
    radius: float  # half of the greatest width

    @classmethod
    def of(cls, points: Points, eye: Vector, sights: Sequence[Sight]) -> Outline | None:
        """None unless the points lie well before the eye."""
        if len(points) < FEWEST_POINTS:
            return None
        middle = points.mean(axis=0)
        basis, distance = basis_around(middle - eye), float(length(middle - eye))
        local = (points - eye) @ basis
        if (local[:, 2] <= 0.5 * length(local)).any():
            return None
        reaches = local[:, :2] / local[:, 2:] @ _WAYS
        edges, slopes = points[reaches.argmax(axis=0)], reaches.max(axis=0)
        widest = float((slopes + np.roll(slopes, SIDES // 2)).max()) / 2
        slopes += 0.9 * widest * len(points) ** (-2 / 3)  # by which the outermost of so many falls short
        normals = unit(np.c_[_WAYS.T, -slopes]) @ basis.T
        radius = widest * distance
        covered = leads(sights, edges + BESIDE * radius * normals) < -BESIDE * radius
        return cls(eye, normals, covered, middle, radius)

    def observations(self, surface: Surfaces, wariness: float) -> tuple[Floats, Floats, Floats]:
        """The (SIDES, 9) change of each plane's gap with a step, the gaps, and their precisions.

        A side that the ellipsoid passes by more than `wariness` is taken to be hidden or lost.
        """
        normals = np.linalg.solve(surface.to_sphere[0].T, self.normals.T)
        scales = length(normals.T)
        gaps = self.normals @ (self.eye - surface.center[0]) / scales - 1
        trust = np.where(self.covered & (gaps < 0), 0, 1 / (1 + (np.minimum(gaps, 0) / wariness) ** 2) ** 2)
        return step_terms(normals / scales).T, gaps, trust / DEVIATION**2

    def is_of_round(self, surface: Surfaces) -> bool:
        """Whether the surface is nearly a ball, and touches most of the sides."""
        greatest, _, least = np.linalg.svd(surface.to_sphere[0], compute_uv=False)
        return bool(greatest < ROUND * least and np.mean(abs(self.observations(surface, 1)[1]) < 1.5 * DEVIATION) > 0.6)
