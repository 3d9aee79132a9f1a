"""The outline of an object's points, as planes through the sensor that its ellipsoid should touch.

A real sensor warps depth, and a real fruit is lumpy, so the outline tells the size better than the curvature does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, Vector
from ellipsoid_fitter_ros.cloud.sight import Sight, leads
from ellipsoid_fitter_ros.fitting.surface import Surfaces

DEVIATION = 0.1  # radii, of one side. Their errors are alike, so together they are worth 3%
BESIDE = 0.25  # radii from the edge, where the sight is asked what comes next
FEWEST_POINTS = 12
ROUND = 1.5  # axis ratio
WARINESS = 0.15  # radii


class Outline(NamedTuple):
    eye: Vector
    normals: Points  # outwards
    covered: Mask  # by something nearer, behind which the surface may go on
    middle: Vector  # of the points
    radius: float  # half of the greatest width

    @classmethod
    def of(cls, points: Points, eye: Vector, sights: Sequence[Sight]) -> Outline | None:
        """None unless the points lie well before the eye."""
        sides = _kernels.outline_sides(points, eye) if len(points) >= FEWEST_POINTS else None
        if sides is None:
            return None
        normals, edges, middle, radius = sides
        covered = leads(sights, edges + BESIDE * radius * normals) < -BESIDE * radius
        return cls(eye, normals, covered, middle, radius)

    def weighed(
        self, surface: Surfaces, step: Floats, covariance: Floats, wariness: float = WARINESS
    ) -> tuple[Floats, Floats, Floats]:
        """A (9,) step and its covariance once the planes have had their say, and each plane's gap before the step.

        A side that the ellipsoid passes by more than `wariness` is taken to be hidden or lost.
        """
        return _kernels.outlined_step(
            surface, step, covariance, self.eye, self.normals, self.covered, DEVIATION, wariness
        )


def is_round(surface: Surfaces, gaps: Floats) -> bool:
    """Whether the surface is nearly a ball, and touches most sides of its outline."""
    longest, _, shortest = surface.ellipsoids.half_sizes[0].tolist()
    return bool(longest < ROUND * shortest and np.count_nonzero(abs(gaps) < 1.5 * DEVIATION) > 0.6 * len(gaps))
