"""How far a fit can be trusted, and whether it is an ellipsoid at all. Lengths are in radii."""

import math
from typing import NamedTuple

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points, spread_rows, thinned
from ellipsoid_fitter_ros.fitting.covariance import step_spread, worst_deviation
from ellipsoid_fitter_ros.fitting.em import Solution
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.surface import LINEAR, VARIANCE, Contacts, Surfaces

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
    judged = len(touching.weight) / count * inliers
    mean_normal = expectation.moments[0, VARIANCE, LINEAR]
    sigma, coverage, evenness, noise, misfit, correlation, square = _kernels.surface_errors(
        surface, touching, mean_normal, judged
    )
    cost, wrap = (float(each[0]) for each in _kernels.costs_and_wraps(expectation))
    second_order = SECOND_ORDER * square * inliers
    sharing = 1 + correlation * inliers / PATCHES
    design_effect = math.hypot(1, second_order) + sharing - 1
    spread = step_spread(surface, touching, prior) * math.sqrt(max(judged, 1) / max(inliers - 9, 1))
    lucky_evidence = cost + 9 * math.log(max(float(expectation.offered[0]) / inliers, 1))  # any nine points fit
    return Quality(
        sigma=sigma,
        coverage=coverage,
        evenness=evenness,
        wrap=wrap,
        noise=noise,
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
    return _kernels.surface_closing(surface, thinned(points, JUDGED_INLIERS)) * math.sqrt(
        min(independent, len(points) - 7)
    )
