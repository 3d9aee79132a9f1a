"""Finding every ellipsoid among points: seed at convex patches, grow together, and keep those that stand the tests."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points, thinned
from ellipsoid_fitter_ros.fitting.covariance import leverages
from ellipsoid_fitter_ros.fitting.em import allowed, converge, improve
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.found import Found, claims, surfaces_of
from ellipsoid_fitter_ros.fitting.patches import MOST_POINTS, Balls, convex_patches, distinct
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.rivalry import ABSENT, Heap, own_part
from ellipsoid_fitter_ros.fitting.sample import Observations
from ellipsoid_fitter_ros.fitting.settle import settle
from ellipsoid_fitter_ros.fitting.solid import FLATTEST, is_solid, may_be_solid, seen_through
from ellipsoid_fitter_ros.fitting.surface import ONE_SIDED, Expectation, Surfaces, expect
from ellipsoid_fitter_ros.fitting.symmetric import traces
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY

GROWTH = (128, 3), (192, 4), (256, 4)  # points for each surface, and steps
FINAL_POINTS, FINAL_STEPS = 1024, 6
SETTLING_STEPS = 5  # a surface that moves for longer is sliding over something else
FIRST_SPREAD = 0.04  # radii
BESIDE = 0.3  # radii
MOST_SAY = 0.3  # leverage, of nine in all
EVEN = 0.5  # length of `facing` below which a surface is sampled all round, so not by these sights
SMALLER = 0.85
SURE = 0.03  # uncertainty, in radii
SAME_PLACE = 0.05  # radii
FEWEST_INLIERS = 25
MOST_SEEDS = 200  # in a round
MOST_ROUNDS = 20
ROUND_WORK, SEED_WORK, TRIAL_WORK = 3000, 400, 20_000  # each takes as long as seeding so many points

# A surface that is still growing is given up only if it is far from being an ellipsoid.
HOPEFUL_WRAP, HOPEFUL_NOISE, HOPEFUL_THROUGH = 0.05, 0.3, 6.0

Confirm = Callable[[Heap, Surfaces, Surfaces], list[Found | None]]


class Effort(NamedTuple):
    points: int  # that are seeded
    seeds: int  # in a round
    rounds: int  # in vain, after which it ends
    failures: int  # trials in vain, likewise; each ellipsoid that is found allows one more


THOROUGH = Effort(points=MOST_POINTS, seeds=MOST_SEEDS, rounds=2, failures=MOST_SEEDS)


class Search:
    """Each round looks at what the last has left. It counts the work that found nothing, in points that are seeded."""

    def __init__(self, heap: Heap, known: Surfaces, effort: Effort, turn: int = 0) -> None:
        self.wasted = 0
        self._heap, self._settled, self.effort, self._turn = heap, known, effort, turn

    def among(self, places: Points) -> Iterator[Found]:
        heap, tried, (_, _, rounds, failures) = self._heap, Balls.none(), self.effort
        for step in range(MOST_ROUNDS):
            balls = convex_patches(places, heap.eye, heap.prior, self._turn + step)
            centers = np.concatenate([tried.centers, balls.centers])
            radii = np.concatenate([tried.radii / 2, balls.radii])
            balls = balls.at(distinct(centers, radii, self.effort.seeds, len(tried.radii)) - len(tried.radii))
            tried, new = Balls.joined(tried, balls), []
            grown = _grown(heap, places, balls, self._settled)
            if self._turn % 2 and len(grown.share) > failures:  # or one that always fails would block the rest
                grown = grown.chosen(np.roll(np.arange(len(grown.share)), -1 - self._turn // 2))
            for found in trials(heap, grown, self._settled):
                failures += 1 if found else -1
                if found:
                    new.append(found)
                    yield found
                else:
                    self.wasted += TRIAL_WORK
                if failures <= 0:
                    break
            if new:
                self._settled = Surfaces.joined(self._settled, surfaces_of(new))
                places = places.compress(claims(new, places) < 0, axis=0)
            else:
                self.wasted += ROUND_WORK + len(places) + SEED_WORK * len(balls.radii)
                rounds -= 1
            if min(rounds, failures) <= 0:
                return


def search(
    heap: Heap, places: Points, known: Sequence[Found], most: int, turn: int = 0, confirm: Confirm | None = None
) -> list[Found]:
    """At most so many further ellipsoids, seeded among `places`. Each round looks at what the last has left."""
    found: list[Found] = []
    tried = Balls.none()
    for step in range(MOST_ROUNDS):
        balls = convex_patches(places, heap.eye, heap.prior, turn + step)
        centers, radii = np.r_[tried.centers, balls.centers], np.r_[tried.radii / 2, balls.radii]
        balls = balls.at(distinct(centers, radii, MOST_SEEDS, len(tried.radii)) - len(tried.radii))
        tried, settled = Balls.joined(tried, balls), surfaces_of([*known, *found])
        grown = _grown(heap, places, balls, settled)
        new = [each for each in (confirm or confirmed)(heap, grown, settled) if each]
        found += new
        if not new or len(found) >= most:
            break
        places = places[claims(new, places) < 0]
    return found[:most]


def confirmed(heap: Heap, surfaces: Surfaces, settled: Surfaces) -> list[Found | None]:
    return list(trials(heap, surfaces, settled))


def trials(heap: Heap, surfaces: Surfaces, settled: Surfaces) -> Iterator[Found | None]:
    """The ellipsoid that each of the surfaces ends on, if any. The `settled` ones compete, and hold still."""
    if not len(surfaces.share):
        return
    rivals = Surfaces.joined(settled, surfaces)
    seen = heap.near(surfaces, FINAL_POINTS, rivals, len(settled.share))
    surfaces = improve(surfaces, seen, 1)
    for row in range(len(seen.points)):
        yield _ellipsoid(heap, surfaces.chosen(slice(row, row + 1)), own_part(seen, row))


def _ellipsoid(heap: Heap, surface: Surfaces, seen: Observations) -> Found | None:
    """A surface that leaves doubt gets a second start, since it may have taken in its stand or its neighbour."""
    first = _plausible(surface, seen) if len(seen) >= FEWEST_INLIERS else None
    if first is None:
        return None
    found, surface = _solid(heap, first), first.solution.surface
    if found and first.quality.uncertainty < SURE:
        return found
    other = improve(_sharper(surface), seen, FINAL_STEPS)
    if length(surface.to_sphere[0] @ (other.center - surface.center)[0]) < SAME_PLACE:
        return found
    if found and np.diff(expect(Surfaces.joined(surface, other), seen).evidence) < 0:
        return found
    second = _plausible(other, seen)
    return (second and _solid(heap, second)) or found


def _plausible(surface: Surfaces, seen: Observations) -> Finding | None:
    finding = _detached(Finding.of(converge(surface, seen, FINAL_STEPS), seen))
    return finding if finding.solution.expectation.inliers[0] >= FEWEST_INLIERS and finding.quality.plausible else None


def _solid(heap: Heap, finding: Finding) -> Found | None:
    if not may_be_solid(finding, heap):
        return None
    settled = settle(finding, finding.outline(heap.sights), SETTLING_STEPS)
    return Found.of(settled) if settled.is_at_rest and is_solid(settled, heap) else None


def _detached(finding: Finding) -> Finding:
    """Without the points beside anything unexplained, if they have a say: they may be a stand's or a leaf's."""
    seen, surface, weights = finding.sample, finding.solution.surface, finding.touching.weight
    others = np.flatnonzero((weights < 0.5) & (seen.rivals[0] < 1))
    if not len(others):
        return finding
    places = (seen.points - surface.center) @ surface.to_sphere[0].T
    beside = (weights > 0.1) & (cdist(places, thinned(places[others], 64)).min(axis=1) < BESIDE)
    if not beside.any() or (
        leverages(finding.solution, finding.touching)[beside].sum() < MOST_SAY
        or weights[~beside].sum() < weights.sum() / 2
    ):
        return finding
    seen = replace(seen, rivals=np.where(beside, ABSENT, seen.rivals))
    return Finding.of(converge(surface, seen, FINAL_STEPS), seen)


def _sharper(surface: Surfaces) -> Surfaces:
    """A smaller ball with the same front, for the usual false optimum has taken in its stand or its neighbour."""
    radius = SMALLER * float(surface.ellipsoids.half_sizes[0, 2])
    return allowed(surface, Prior.of("sphere", (radius, radius)))._replace(noise=IDENTITY[None] * FIRST_SPREAD**2 / 4)


def _grown(heap: Heap, places: Points, balls: Balls, settled: Surfaces) -> Surfaces:
    """The surfaces that grow from the balls and may be ellipsoids, the likeliest first."""
    spreads = np.hypot(FIRST_SPREAD, balls.residuals / balls.radii)[:, None, None]
    to_sphere, shares = IDENTITY / balls.radii[:, None, None], np.full(len(spreads), 0.5)
    surfaces = Surfaces(balls.centers, to_sphere, IDENTITY * spreads**2, ONE_SIDED * balls.normals, shares)
    first = len(settled.share)
    for stage, (points, steps) in enumerate(GROWTH, 1):
        if not len(surfaces.share):
            break
        # A young seed is no rival, or two on one ellipsoid would each keep half of it.
        rivals = Surfaces.joined(settled, surfaces) if stage == len(GROWTH) else settled
        seen = (heap if stage > 1 else heap._replace(points=places)).near(surfaces, points, rivals, first)
        surfaces = improve(surfaces, seen, steps)
        merits = _merits(heap, surfaces, expect(surfaces, seen), HOPEFUL_THROUGH / stage)
        rows = np.argsort(-merits)[: np.count_nonzero(merits > 0)]
        both = Surfaces.joined(settled, surfaces.chosen(rows))
        shapes = both.ellipsoids
        surfaces = both.chosen(distinct(shapes.centers, shapes.half_sizes[:, 1], len(rows), first))
    return surfaces


def _merits(heap: Heap, surfaces: Surfaces, expectation: Expectation, most_through: float) -> Floats:
    """The evidence that is left once each has paid for its parameters, or 0 if it is hopeless."""
    shapes, (costs, wraps) = surfaces.ellipsoids, _kernels.costs_and_wraps(expectation)
    (longest, _, shortest), spreads = shapes.half_sizes.T, np.sqrt(traces(surfaces.noise))
    hopeful = (shortest > FLATTEST * longest) & (wraps > HOPEFUL_WRAP) & (spreads < HOPEFUL_NOISE)
    all_round = length(surfaces.facing) < EVEN
    hopeful &= all_round | (seen_through(shapes, spreads * shortest, heap.sights) < most_through)
    return np.where(hopeful, expectation.evidence - costs, 0.0)
