"""Finding the surface: many short runs of EM, of which the likeliest go on. Effort grows only while doubt remains."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.fitting.clutter import densest_clutter
from ellipsoid_fitter_ros.fitting.covariance import leverages
from ellipsoid_fitter_ros.fitting.em import BLURRED, converge, improve
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.mixture import MixtureOptions, fit_mixture
from ellipsoid_fitter_ros.fitting.quality import LEAST_WRAP
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.seeds import seeds, tightened
from ellipsoid_fitter_ros.fitting.surface import WIDEST_SPREAD, Surfaces, expect
from ellipsoid_fitter_ros.fitting.symmetric import dots, traces
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY


class Effort(NamedTuple):
    points: int
    patches: int
    rounds: tuple[tuple[int, int], ...]  # steps to take, then candidates to keep
    final_steps: int


GLANCE = Effort(points=256, patches=0, rounds=((2, 1),), final_steps=4)
OBJECT = Effort(points=256, patches=6, rounds=((4, 3), (5, 1)), final_steps=6)
QUICK = Effort(points=256, patches=3, rounds=((3, 2), (3, 1)), final_steps=12)
CAREFUL = Effort(points=512, patches=6, rounds=((5, 4), (6, 1)), final_steps=30)
THOROUGH = Effort(points=4096, patches=12, rounds=((8, 6), (16, 2), (16, 1)), final_steps=60)
ANNEALING = MixtureOptions(components=120, max_points=4096, max_iterations=300, delta=1e-7)
WARM_STEPS = 12
CATCH = 0.03  # radii
MOST_CLUTTER = 4
FEWEST_LEFT = 30
MOST_LEVERAGE = 0.5
HEAVY = 0.08  # radii of noise
NOISE_FORM_COST = 7.5  # evidence that five more parameters gain by luck once in a hundred times


def search(sample: Sample) -> Finding:
    return _with_plain_noise(_likeliest(sample))


def _with_plain_noise(finding: Finding) -> Finding:
    """Heavy noise of any form can mimic a change of shape, so the paper's form is taken where it does about as well."""
    surface = finding.solution.surface
    if not HEAVY < finding.quality.noise < WIDEST_SPREAD or surface.is_one_sided:
        return finding
    sample = replace(finding.sample, is_stretched=True)
    plain = converge(surface._replace(noise=traces(surface.noise)[:, None, None] / 3 * IDENTITY), sample, WARM_STEPS)
    if plain.expectation.evidence[0] < finding.solution.expectation.evidence[0] - NOISE_FORM_COST:
        return finding
    return Finding.of(plain._replace(iterations=finding.solution.iterations + plain.iterations), sample)


def _likeliest(sample: Sample) -> Finding:
    quick = _seeded_search(sample, QUICK)
    if quick.convincing and quick.solution.converged:
        return _unpinned(quick, sample)
    first = _seeded_search(sample, CAREFUL)
    if first.convincing:
        return _unpinned(first, sample)
    findings = [first, *(_restored(finding, sample) for finding in _behind_clutter(first, sample))]
    hull = sample.in_hull()
    if not any(finding.distinct for finding in findings):
        findings.append(_thorough_search(first.solution.surface, hull))
    ellipsoids = [finding for finding in findings if finding.quality.doubt < 1]
    others = [finding for finding in findings if finding.quality.plausible and finding.apart_from(first)]
    best = ellipsoids or ([] if first.quality.plausible else others) or [first]
    merits = _merit(Surfaces.joined(*(finding.solution.surface for finding in best)), hull)
    return best[int(merits.argmax())]


def follow(ellipsoid: Ellipsoid, sigma: float, share: float, sample: Sample) -> Finding:
    """EM from an earlier fit. Its noise starts wide enough to catch a surface that has moved a little."""
    spread = math.hypot(sigma / float(ellipsoid.semi_axes[1]), CATCH)
    start = Surfaces.around(ellipsoid, spread, min(max(share, 0.02), 0.95))
    return Finding.of(converge(start, sample, WARM_STEPS), sample)


def search_object(sample: Sample) -> Finding:
    """For points that have already been cut out of their scene, and so hold little clutter."""
    glance = _seeded_search(sample, GLANCE)
    if glance.convincing and glance.solution.converged and glance.share > 0.97 and glance.quality.noise < BLURRED:
        return glance
    first = _seeded_search(sample, OBJECT)
    taken = first.touching.weight > 0.5
    if first.quality.wrap > LEAST_WRAP / 2 or (~taken).sum() < max(FEWEST_LEFT, len(sample) / 2):
        return first
    second = _seeded_search(sample.without(taken), OBJECT)  # a ledge or a lidar's ring had drawn the first
    return _restored(second, sample) if second.quality.plausible else first


def _seeded_search(sample: Sample, effort: Effort) -> Finding:
    return _tournament(seeds(sample.thinned(effort.points), effort.patches), sample, effort)


def _unpinned(finding: Finding, sample: Sample) -> Finding:
    """One outlier behind the rim can hold the hidden side in a false place: see whether the rest do better without."""
    held = finding.solution
    pins = leverages(held, finding.touching) > MOST_LEVERAGE
    if not pins.any() or held.expectation.inliers[0] < FEWEST_LEFT:
        return finding
    free = converge(converge(held.surface, sample.without(pins), WARM_STEPS).surface, sample, WARM_STEPS)
    merits = _merit(Surfaces.joined(held.surface, free.surface), sample)
    if merits[1] < merits[0] + 1:
        return finding
    return Finding.of(free._replace(iterations=held.iterations + free.iterations), sample)


def _behind_clutter(finding: Finding, sample: Sample) -> Iterator[Finding]:
    """Searches again each time that a wall or clump has been set aside."""
    for _ in range(MOST_CLUTTER):
        unexplained = sample.points if finding.quality.doubt >= 1 else sample.points[finding.touching.weight < 0.5]
        clutter = densest_clutter(sample, unexplained) if len(unexplained) >= FEWEST_LEFT else None
        if clutter is None or (~clutter).sum() < FEWEST_LEFT:
            return
        sample = sample.without(clutter)
        finding = _seeded_search(sample, CAREFUL)
        yield finding
        if finding.convincing:
            return


def _restored(finding: Finding, whole: Sample) -> Finding:
    """On all points again, since the clutter may have taken part of the surface with it."""
    start = finding.solution.surface
    solution = converge(start._replace(share=start.share * len(finding.sample) / len(whole)), whole, WARM_STEPS)
    return Finding.of(solution._replace(iterations=finding.solution.iterations + solution.iterations), whole)


def _thorough_search(incumbent: Surfaces, sample: Sample) -> Finding:
    """For a faint surface in heavy clutter, which the paper's mixture finds by annealing slowly."""
    annealed = fit_mixture(sample.points, ANNEALING)
    start = Surfaces.around(annealed.ellipsoid, 0.1, min(max(1 - annealed.outlier_ratio, 0.02), 0.9))
    candidates = Surfaces.joined(incumbent, start, seeds(sample.thinned(THOROUGH.points), THOROUGH.patches))
    return _tournament(candidates, sample, THOROUGH)


def _tournament(candidates: Surfaces, sample: Sample, effort: Effort) -> Finding:
    few = sample.thinned(effort.points)
    for steps, kept in effort.rounds:
        candidates = improve(candidates, few, steps)
        candidates = candidates.chosen(np.argsort(-_merit(candidates, few), kind="stable")[:kept])
        if kept > 1:
            candidates = Surfaces.joined(candidates, tightened(candidates))
    solution = converge(candidates, sample, effort.final_steps)
    iterations = solution.iterations + sum(steps for steps, _ in effort.rounds)
    return Finding.of(solution._replace(iterations=iterations), sample)


def _merit(candidates: Surfaces, sample: Sample) -> Floats:
    """The evidence beyond chance. A surface that is sampled only on the side hidden from the sensor keeps half."""
    expectation = expect(candidates, sample)
    merit = expectation.evidence - expectation.occam_cost()
    if sample.viewpoint is None:
        return merit
    turned_away = dots(candidates.facing, candidates.towards(sample.viewpoint)) < -1
    return np.where(turned_away, merit - abs(merit) / 2, merit)
