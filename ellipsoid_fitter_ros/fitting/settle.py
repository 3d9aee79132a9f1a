"""The last stage of a fit: weighing its surface against its outline and against the odds of being round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Mask
from ellipsoid_fitter_ros.fitting.covariance import shape_and_covariance, worst_deviation
from ellipsoid_fitter_ros.fitting.em import best_step, converge, maximise, shortened
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.outline import Outline
from ellipsoid_fitter_ros.fitting.quality import closing_of
from ellipsoid_fitter_ros.fitting.ranging import ranged_step, ranging_eye
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.roundness import rounded
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid

MOST_STEPS = 12
SMALL_STEP = 0.04  # radii; it is taken without looking again
WARINESS = 0.15  # radii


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
            step, covariance = _observed(step, covariance, *outline.observations(surface, wariness))
        measured = step, covariance
        if sample.prior.shape != "sphere":
            step, covariance = rounded(surface, step, covariance, finding.quality.independent)
        if step @ step < SMALL_STEP**2 or turn == most_steps - 1:
            break
        moved = maximise(surface, expectation, shortened(step[None]), sample)
        solution = converge(moved, sample, 3, hold_shape=True)
        finding = Finding.of(solution._replace(iterations=iterations + solution.iterations + 1), sample)
    settled = bool(step @ step < SMALL_STEP**2)
    solution = finding.solution._replace(converged=first.solution.converged if finding is first else settled)
    is_round = finding.quality.is_round or (outline is not None and outline.is_of_round(surface))
    # Only an outline that agrees lets the odds of being round decide what the points leave open.
    judged = rounded(surface, *measured, finding.quality.independent, 1.0) if is_round else measured
    quality = finding.quality._replace(
        uncertainty=worst_deviation(covariance if sample.prior.shape == "sphere" else judged[1]),
        closing=closing_of(surface, finding.inliers, finding.quality.independent),
        is_round=is_round,
    )
    return Settled(
        finding._replace(solution=solution, quality=quality),
        *shape_and_covariance(surface, step * settled, covariance, sample.prior),
        settled,
    )


def _observed(
    step: Floats, covariance: Floats, terms: Floats, gaps: Floats, precisions: Floats
) -> tuple[Floats, Floats]:
    """Kalman's update, which also holds where a prior leaves no variance."""
    roots = np.sqrt(precisions)
    terms, shared = terms * roots[:, None], covariance @ terms.T * roots
    gains = np.linalg.solve(terms @ shared + np.eye(len(gaps)), shared.T).T
    return step + gains @ (roots * gaps - terms @ step), covariance - gains @ shared.T
