"""How far a fit can be trusted, and whether it is an ellipsoid at all. Lengths are in radii."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Floats, Points, spread_rows, thinned
from ellipsoid_fitter_ros.fitting.covariance import step_spread, worst_deviation
from ellipsoid_fitter_ros.fitting.em import Solution
from ellipsoid_fitter_ros.fitting.linear import cholesky, eigenvalues
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.surface import LINEAR, QUADRATIC, VARIANCE, Contacts, Surfaces
from ellipsoid_fitter_ros.fitting.symmetric import dots, outers, to_matrices
from ellipsoid_fitter_ros.geometry.rotations import basis_around

# What still counts as an ellipsoid.
MOST_NOISE = 1 / 3  # beyond this the inside is not hollow, as with a blob or a plane
EVEN_ENOUGH = 0.5  # to allow that noise in full; a blurred surface can be threaded through any two clumps
MOST_MISFIT = 0.03  # a lemon or a ball in a lidar scan has 0.01, a box 0.1
MOST_UNCERTAINTY = 0.2
LEAST_WRAP = 0.15  # a cap of 60 degrees around its pole, or a belt of 15 degrees either side
LEAST_CLOSING = 4.0

JUDGED_INLIERS = 800  # a subsample of this many tells as much

# Errors that more points do not average away.
PATCHES = 10  # an error that neighbours share is taken to have this many independent values over the surface
SECOND_ORDER = 0.25  # weight of the bias that grows with the square of the noise


class Quality(NamedTuple):
    sigma: float  # in the points' unit
    coverage: float
    evenness: float  # share of the surface that would be as crowded if it were sampled evenly
    wrap: float  # standard deviation of the normals in the direction in which they vary least
    noise: float  # standard deviation in the direction in which it is widest
    misfit: float  # the part of the residuals that whole areas share
    uncertainty: float  # standard deviation of the surface where it is least known
    chance: float  # the evidence that luck could give, over that which there is
    independent: float  # how many independent points the inliers are worth
    sharing: float  # factor on the variance, for the errors that neighbours share
    spread: Floats  # square root of the covariance over the steps of the surface model
    closing: float = math.inf  # standard deviations by which the points tell it from a paraboloid, which has no size
    is_round: bool = False  # by the user's word, or by an outline that agrees; the curvature then gives the size

    @property
    def doubt(self) -> float:
        """Below 1 if the points lie on the ellipsoid and determine it."""
        return max(
            self.noise / MOST_NOISE * max(EVEN_ENOUGH / max(self.evenness, 1e-9), 1),
            self.misfit / MOST_MISFIT,
            self.uncertainty / MOST_UNCERTAINTY,
            LEAST_WRAP / (1 + self.is_round) / max(self.wrap, 1e-9),
            0 if self.is_round else LEAST_CLOSING / max(self.closing, 1e-9),
            self.chance,
        )

    @property
    def plausible(self) -> bool:
        """A surface that is not far from being an ellipsoid, as against a blob or a plane."""
        return self.noise < MOST_NOISE and self.doubt < 3


def assess(solution: Solution, touching: Contacts, prior: Prior) -> Quality:
    surface, expectation = solution.surface, solution.expectation
    inliers, count = float(expectation.inliers[0]), len(touching.weight)
    if inliers > 1.5 * JUDGED_INLIERS:
        rows = spread_rows(count, int(count * JUDGED_INLIERS / inliers))
        touching = Contacts(*(part.take(rows, axis=-1) for part in touching))
    normal, residual, _, weight = touching
    judged = len(weight) / count * inliers
    squares = weight * residual * residual
    gradient = surface.to_sphere[0].T @ normal  # its length is radii per unit

    means = expectation.moments[:, VARIANCE] / inliers
    scatter = to_matrices(means[:, QUADRATIC]) - outers(means[:, LINEAR])

    pole = basis_around(means[0, LINEAR]).T  # so that the rim of a one-sided view runs along the cells' edges
    chart = _chart(pole @ normal)
    bands = min(max(2 * round(math.sqrt(judged / 40)), 2), 8)  # five points to a cell or more
    cell = _cells(chart, bands)
    counts = np.bincount(cell, weight, 2 * bands**2)
    areas = _cell_centers(bands) @ (pole @ surface.to_sphere[0])
    areas = np.sqrt(dots(areas, areas))

    misfit, correlation = _shared_errors(touching, cell, _cells(chart, math.ceil(math.sqrt(judged / 3))))
    second_order = SECOND_ORDER * float(squares.sum()) * inliers / judged
    sharing = 1 + correlation * inliers / PATCHES
    design_effect = math.hypot(1, second_order) + sharing - 1
    spread = step_spread(surface, touching, prior) * math.sqrt(max(judged, 1) / max(inliers - 9, 1))
    lucky_evidence = float(expectation.occam_cost()[0]) + 9 * math.log(
        max(float(expectation.offered[0]) / inliers, 1)
    )  # any nine points fit
    return Quality(
        sigma=math.sqrt(float(squares @ (1 / (np.einsum("in,in->n", gradient, gradient) + 1e-300))) / judged),
        coverage=float(areas @ (counts >= max(0.6, 0.02 * judged / bands**2)) / areas.sum()),
        evenness=judged**2 / (len(counts) * max(float(counts @ counts) - judged, 1e-9)),
        wrap=math.sqrt(max(eigenvalues(scatter[0])[0], 0.0)),
        noise=math.sqrt(max(eigenvalues(surface.noise[0])[2], 0.0)),
        misfit=misfit,
        uncertainty=worst_deviation(spread @ spread.T),
        chance=lucky_evidence / max(float(expectation.evidence[0]), 1e-9),
        independent=inliers / design_effect,
        sharing=sharing,
        spread=spread * math.sqrt(design_effect),
        is_round=prior.shape == "sphere",
    )


def closing_of(surface: Surfaces, points: Points, independent: float) -> float:
    """`Quality.closing`, for the inliers: what the surface's own heights add to a regression on a paraboloid's."""
    if not surface.is_one_sided or len(points) < 10:
        return math.inf
    x, y, z = (
        basis_around(surface.facing[0]).T @ surface.to_sphere[0] @ (thinned(points, JUDGED_INLIERS) - surface.center).T
    )
    terms = np.array([np.ones_like(x), x, y, x * x, x * y, y * y, np.sqrt(np.maximum(1 - x * x - y * y, 0)), z])
    lower = cholesky((terms @ terms.T + 1e-9 * np.eye(8))[None])[0]
    return float(lower[7, 6] / lower[7, 7]) * math.sqrt(min(independent, len(points) - 7))


def _chart(directions: Floats) -> Floats:
    """(2, n) heights in [0, 1) and azimuths in [0, 2): a map of the sphere that keeps areas."""
    azimuth = np.arctan2(directions[1], directions[0]) / math.pi
    return (np.array([directions[2], azimuth]) + 1) * np.array([[0.4999999], [0.9999999]])


def _cells(chart: Floats, bands: int) -> NDArray[np.intp]:
    band, sector = (chart * bands).astype(np.intp)
    return np.asarray(band * (2 * bands) + sector)


@cache
def _cell_centers(bands: int) -> Points:
    band, sector = np.divmod(np.arange(2 * bands**2), 2 * bands)
    z, azimuth = (2 * band + 1) / bands - 1, (sector + 0.5) * math.pi / bands - math.pi
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])


def _shared_errors(touching: Contacts, wide: NDArray[np.intp], narrow: NDArray[np.intp]) -> tuple[float, float]:
    """The error that the points of a wide cell share, and the correlation of the residuals within a narrow one."""
    scaled = touching.weight / np.sqrt(touching.variance)
    scores = scaled * touching.residual
    score_squares = scores * scores
    own, own_scale = float(score_squares.sum()), float(scaled @ scaled)

    def shared_variance(cell: NDArray[np.intp]) -> float:
        """Products of different points' residuals average zero if the points err independently."""
        sums, squares, scales = np.bincount(cell, scores), np.bincount(cell, score_squares), np.bincount(cell, scaled)
        luck = 2.5 * math.sqrt(2 * max(float(squares @ squares - score_squares @ score_squares), 0.0))
        shared = float(sums @ sums) - own
        if shared <= luck:
            return 0.0
        return (shared - luck**2 / shared) / max(float(scales @ scales) - own_scale, 1e-9)

    return math.sqrt(shared_variance(wide)), min(shared_variance(narrow) * own_scale / max(own, 1e-9), 1.0)
