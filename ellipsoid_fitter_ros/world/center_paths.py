"""The velocities of ellipsoids that are fitted anew in each frame."""

import math
from collections.abc import Sequence

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.world.ellipsoid_motion import Path, extended, straight_lines
from ellipsoid_fitter_ros.world.ellipsoids import LEAST_DEVIATION
from ellipsoid_fitter_ros.world.steady import axis_deviation, steadied


class CenterPaths:
    """It knows the tracks of the last frame."""

    def __init__(self) -> None:
        self._paths: dict[int, Path] = {}
        self._rotations: dict[int, Floats] = {}

    def measure(self, tracks: list[int], fits: Sequence[Fit], seconds: float, window: float, motions: Floats) -> None:
        """Writes over the velocity and its error in the `motions` of the ellipsoids that have a path."""
        rows = [row for row, fit in enumerate(fits) if fit.is_ellipsoid]
        self._paths = {
            tracks[row]: extended(
                self._paths.get(tracks[row], []), seconds, fits[row].ellipsoid.center.tolist(), window
            )
            for row in rows
        }
        if rows := [row for row in rows if len(self._paths[tracks[row]]) > 1]:
            deviations = np.array([_deviation(fits[row]) for row in rows])
            lines = straight_lines([self._paths[tracks[row]] for row in rows], deviations, 0 * deviations)
            motions[rows, :3], motions[rows, 3] = lines.velocities, lines.errors

    def named_as_before(self, tracks: list[int], fits: Sequence[Fit]) -> Ellipsoids:
        shapes = Ellipsoids.of([fit.ellipsoid for fit in fits])
        if rows := [row for row, track in enumerate(tracks) if track in self._rotations]:
            deviations = np.array([axis_deviation(fits[row]) for row in rows])
            previous: Points = np.array([self._rotations[tracks[row]] for row in rows])
            shapes.put(np.array(rows), steadied(shapes.at(np.array(rows)), deviations, previous))
        self._rotations = dict(zip(tracks, shapes.rotations, strict=True))
        return shapes


def _deviation(fit: Fit) -> float:
    variance = fit.sigma**2 if fit.covariance is None else fit.covariance[:3, :3].trace()
    return math.sqrt(max(variance, (LEAST_DEVIATION * fit.ellipsoid.semi_axes[0]) ** 2))
