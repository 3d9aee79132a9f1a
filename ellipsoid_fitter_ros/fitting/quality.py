"""How far a fit can be trusted: its coverage, misfit and covariance, and whether it is an ellipsoid at all."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Floats, Matrix, Points
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.surface import SHAPE, SYMMETRIC_BASIS, Contacts, Solution, contacts
from ellipsoid_fitter_ros.geometry.rotations import basis_around
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

# What still counts as an ellipsoid. Lengths are in radii.
MOST_NOISE = 0.31  # a filled blob has 0.4
MOST_MISFIT = 0.035  # a lemon has 0.02, a pear or a box 0.05 and more
MOST_UNCERTAINTY = 0.15
LEAST_COVERAGE = 0.15
LEAST_EVIDENCE = 25.0  # chance alignments in uniform clutter stay below this

POINTS_PER_CELL = 5


class Quality(NamedTuple):
    sigma: float  # in the points' unit
    coverage: float
    noise: float
    misfit: float  # the part of the residuals that neighbouring points share
    uncertainty: float  # standard deviation of the surface where it is least known
    evidence: float
    step_covariance: Floats  # 9 x 9, over a step of the surface model

    @property
    def doubt(self) -> float:
        """Below 1 if the points lie on the ellipsoid and determine it."""
        return max(
            self.noise / MOST_NOISE,
            self.misfit / MOST_MISFIT,
            self.uncertainty / MOST_UNCERTAINTY,
            LEAST_COVERAGE / max(self.coverage, 1e-9),
            LEAST_EVIDENCE / max(self.evidence, 1e-9),
        )


def assess(solution: Solution, sample: Sample, touching: Contacts | None = None) -> Quality:
    """`touching` are the contacts of the sample's points, if they are at hand."""
    surface, expectation = solution.surface, solution.expectation
    normal, residual, variance, weight = touching or contacts(surface, sample, sample.points)
    inliers = float(expectation.inliers[0])
    world_normal = surface.to_sphere[0].T @ normal
    steepness = np.einsum("in,in->n", world_normal, world_normal) + 1e-300  # squared radii per squared unit
    squares = weight * residual**2

    pole = basis_around(normal @ weight)  # so that the rim of a one-sided view runs along the cells' edges
    bands = min(max(2 * round(math.sqrt(inliers / (8 * POINTS_PER_CELL))), 2), 8)
    cell = _cell_of(pole.T @ normal, bands)
    seen = np.bincount(cell, weight, 2 * bands**2) >= max(0.6, 0.02 * inliers / bands**2)
    areas = np.linalg.norm(_cell_centers(bands) @ (pole.T @ surface.to_sphere[0]), axis=1)
    misfit, design_effect = _shared_error(cell, weight, residual, variance)

    information = expectation.moments[0, SHAPE, SHAPE] * (expectation.known[0] / design_effect) + np.eye(9)
    step_covariance = np.linalg.inv(information)
    return Quality(
        sigma=math.sqrt(float((squares / steepness).sum()) / inliers),
        coverage=float(areas[seen].sum() / areas.sum()),
        noise=math.sqrt(float(squares.sum()) / inliers),
        misfit=misfit,
        uncertainty=math.sqrt(float(((_PROBES @ step_covariance) * _PROBES).sum(axis=1).max())),
        evidence=float(expectation.evidence[0]),
        step_covariance=step_covariance,
    )


def _cell_of(directions: Floats, bands: int) -> NDArray[np.intp]:
    """Cells of equal area on the sphere: bands in z, each cut into twice as many sectors."""
    band = ((directions[2] + 1) * (0.4999999 * bands)).astype(np.intp)
    sector = ((np.arctan2(directions[1], directions[0]) + math.pi) * (0.9999999 * bands / math.pi)).astype(np.intp)
    return band * (2 * bands) + sector


@cache
def _cell_centers(bands: int) -> Points:
    band, sector = np.divmod(np.arange(2 * bands**2), 2 * bands)
    z, azimuth = (2 * band + 1) / bands - 1, (sector + 0.5) * math.pi / bands - math.pi
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])


def _shared_error(cell: NDArray[np.intp], weight: Floats, residual: Floats, variance: Floats) -> tuple[float, float]:
    """The error that the points of a cell share, in radii, and how many of them count as one independent point.

    Products of different points' residuals average zero if the points err independently.
    """
    scaled = weight / np.sqrt(variance)
    scores = scaled * residual
    own = np.bincount(cell, scores**2)
    shared = float((np.bincount(cell, scores) ** 2).sum() - own.sum())
    excess = max(shared - 2 * math.sqrt(2 * float(own @ own)), 0.0)  # beyond two standard deviations of chance
    pairs = float((np.bincount(cell, scaled) ** 2).sum() - scaled @ scaled)
    return math.sqrt(excess / max(pairs, 1e-9)), 1 + excess / max(float(own.sum()), 1e-9)


def shape_covariance(to_sphere: Matrix, step_covariance: Floats) -> Floats:
    """From steps in the sphere's space to the centre and the upper triangle of the symmetric shape matrix S."""
    from_sphere = np.linalg.inv(to_sphere)
    axes, semi_axes, turn = np.linalg.svd(from_sphere)
    # A stretch E changes S^2 by 2 A E A^T, which in the frame of the axes is (s_i + s_j) times the change of S.
    gain = 2 * np.outer(semi_axes, semi_axes) / np.add.outer(semi_axes, semi_axes)
    changes = axes @ (gain * (turn @ SYMMETRIC_BASIS.reshape(6, 3, 3) @ turn.T)) @ axes.T
    jacobian = np.zeros((9, 9))
    jacobian[:3, :3], jacobian[3:, 3:] = from_sphere, changes.reshape(6, 9)[:, [0, 1, 2, 4, 5, 8]].T
    covariance = jacobian @ step_covariance @ jacobian.T
    return np.asarray((covariance + covariance.T) / 2)


def _step_terms(normals: Points) -> Floats:
    """How far each part of a step moves the surface at these normals."""
    return np.column_stack([normals, (normals[:, :, None] * normals[:, None]).reshape(-1, 9) @ SYMMETRIC_BASIS.T])


_PROBES = _step_terms(fibonacci_sphere(60))
