"""The last stage of a fit: weighing its surface against its outline and against the odds of being round."""

from __future__ import annotations

from typing import NamedTuple

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask
from ellipsoid_fitter_ros.fitting.covariance import shape_and_covariance, worst_deviation
from ellipsoid_fitter_ros.fitting.em import best_step, converge, maximise
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.outline import WARINESS, Outline, is_round
from ellipsoid_fitter_ros.fitting.quality import closing_of
from ellipsoid_fitter_ros.fitting.ranging import ranged_step, ranging_eye
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid

MOST_STEPS = 12
SMALL_STEP = 0.04  # radii; it is taken without looking again
MOST_TRUST = 0.8  # in roundness; the covariance, and so the bounds, always allow for the free fit


class Settled(NamedTuple):
    finding: Finding
    ellipsoid: Ellipsoid
    covariance: Floats | None  # as in Fit
    is_at_rest: bool = True

    def report(self, inliers: Mask, outlier_ratio: float) -> Fit:
        solution, quality = self.finding.solution, self.finding.quality
        return Fit(
            ellipsoid=self.ellipsoid,
            inliers=inliers,
            sigma=quality.sigma,
            outlier_ratio=outlier_ratio,
            iterations=solution.iterations,
            converged=solution.converged,
            coverage=quality.coverage,
            is_ellipsoid=quality.doubt < 1,
            covariance=self.covariance,
        )


def settle(finding: Finding, outline: Outline | None, most_steps: int = MOST_STEPS) -> Settled:
    sample, first = finding.sample, finding
    eye = ranging_eye(finding, None if outline is None else outline.eye)
    for turn in range(most_steps):
        surface, expectation, step, iterations, _ = finding.solution
        if eye is None:
            step = best_step(surface, expectation, sample.prior)[0] if turn else step
            covariance = finding.quality.spread @ finding.quality.spread.T
        else:
            step, covariance = ranged_step(finding, eye)
        if outline is not None:
            wariness = max(WARINESS, 0.6**turn)  # at first, all sides may be far off
            step, covariance, gaps = outline.weighed(surface, step, covariance, wariness)
        measured = step, covariance
        if sample.prior.shape != "sphere":
            step, covariance = rounded(surface, step, covariance, finding.quality.independent)
        if step @ step < SMALL_STEP**2 or turn == most_steps - 1:
            break
        moved = maximise(surface, expectation, step[None], sample)
        solution = converge(moved, sample, 3, hold_shape=True)
        finding = Finding.of(solution._replace(iterations=iterations + solution.iterations + 1), sample)
    settled = bool(step @ step < SMALL_STEP**2)
    solution = finding.solution._replace(converged=first.solution.converged if finding is first else settled)
    known_round = finding.quality.is_round or (outline is not None and is_round(surface, gaps))
    # Only an outline that agrees lets the odds of being round decide what the points leave open.
    judged = rounded(surface, *measured, finding.quality.independent, 1.0) if known_round else measured
    quality = finding.quality._replace(
        uncertainty=worst_deviation(covariance if sample.prior.shape == "sphere" else judged[1]),
        closing=closing_of(surface, finding.inliers, finding.quality.independent),
        is_round=known_round,
    )
    return Settled(
        finding._replace(solution=solution, quality=quality),
        *shape_and_covariance(surface, step * settled, covariance, sample.prior),
        settled,
    )


def rounded(
    surface: Surfaces, step: Floats, covariance: Floats, independent: float, trust: float = MOST_TRUST
) -> tuple[Floats, Floats]:
    """The posterior mean of a (9,) step and its covariance, where a ball, a fruit and any other shape are as likely.

    Seen from one side, an ellipsoid's depth is poorly known, and the errors of a real sensor stretch a ball along the
    view. What was seen all round is left alone: lumps are then part of the shape, and hide nothing.
    """
    return _kernels.rounded_step(surface, step, covariance, independent, trust)
