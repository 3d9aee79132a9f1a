"""Velocities. A thing moves only if it has entered space that was free, or left space that is free now."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, Rows
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.cloud.sight import Sight, sure_leads
from ellipsoid_fitter_ros.geometry.enclosing import principal_boxes
from ellipsoid_fitter_ros.geometry.normals import dot, length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.tracking.glimpses import Glimpse
from ellipsoid_fitter_ros.tracking.tracks import Tracks

TOLERANCE = 1.0  # details by which a ray must pass a place to show it free
FEWEST_WITNESSES, LEAST_SHARE = 3, 0.03  # of an object's samples, then and now
CHANGED_SHARE = 0.25  # from which a change that no shift explains leaves the velocity unknown
EXPLAINED = 0.5  # share of the witnesses and of the cost that a true shift leaves at most
LEAST_PAIRED = 1 / 3  # share of the samples of either frame
BASELINE = 4.0  # tolerances that a mover should have gone since the frame that it is compared with
REACH, INNER, MOST_STEPS = 3.0, 0.3, 20  # of the registration: see kernels/motion.cpp
FINEST = 1 / 8  # tolerances: the least shift that counts
RELATIVE_ERROR = 0.15  # of a registered velocity
STRAIGHT = 3.0  # standard deviations by which an ellipsoid's centres may miss their line
SMOOTHING = 0.3  # weight of the newest acceleration


class Witnesses(NamedTuple):
    """For each object, the number of its samples that speak of a change."""

    contradicted: Rows  # by the other frame's sights
    unseen: Rows  # in directions that have no return in the other frame, both then and now


def measure_motion(
    tracks: Tracks, now: Glimpse, deviations: Floats, past: list[Glimpse], perspective: Perspective, detail: float
) -> None:
    """Updates the tracks that are seen `now`. `deviations` are those of its centres."""
    if not past or not len(tracks.ids):
        return
    rows = np.array([_kernels.rows_of(glimpse.ids, tracks.ids) for glimpse in past])
    ages = np.array([(now.stamp_ns - glimpse.stamp_ns) / 1e9 for glimpse in past])
    former = tracks.velocities.copy()
    fitted = _follow_centers(tracks, now.centers, deviations, past, rows, ages)

    if not fitted.all():
        tolerances = TOLERANCE * detail * perspective.growth(tracks.centroids)
        references = np.where(
            fitted, -1, _references(rows >= 0, ages[:, None] * length(former) >= BASELINE * tolerances)
        )
        for index in set(references.tolist()) - {-1}:
            own = np.flatnonzero(references == index)
            _follow_points(tracks, own, now.sights, past[index], rows[index, own], ages[index], tolerances[own])

    changes = np.fmax(length(tracks.velocities - former) - tracks.errors, 0) / ages[-1]
    tracks.accelerations[:] = (tracks.accelerations + SMOOTHING * (changes - tracks.accelerations)) * (
        tracks.errors > 0
    )


def _references(shown: Mask, far_enough: Mask) -> Rows:
    """For each column, the last glimpse that shows the object and is far enough, or else the first that shows it."""
    serves = shown & far_enough
    first = np.where(shown.any(axis=0), shown.argmax(axis=0), -1)
    return np.where(serves.any(axis=0), len(serves) - 1 - serves[::-1].argmax(axis=0), first)


def _follow_centers(
    tracks: Tracks, centers: Points, deviations: Floats, past: list[Glimpse], rows: Rows, ages: Floats
) -> Mask:
    """Gives ellipsoids the slope of the longest straight line through their last centres. Returns which have one."""
    fitted = np.isfinite(centers[:, 0])
    if not len(own := np.flatnonzero(fitted)):
        return fitted
    nowhere = np.full((len(own), 3), np.nan)
    paths = [
        g.present(g.centers.take(row, 0)) if len(g.ids) else nowhere for g, row in zip(past, rows[:, own], strict=True)
    ]
    offsets = np.array([centers[own], *paths[::-1]]) - centers[own]
    known = np.isfinite(offsets[..., :1])
    known[1:, :, 0] &= rows[::-1, own] >= 0
    offsets, times = np.where(known, offsets, 0), -np.append(0, ages[::-1])[:, None, None] * known
    counts, time_sums, sums = known.cumsum(axis=0), times.cumsum(axis=0), offsets.cumsum(axis=0)
    spreads = (times**2).cumsum(axis=0) - time_sums**2 / counts + 1e-300
    slopes = ((times * offsets).cumsum(axis=0) - time_sums * sums / counts) / spreads
    squares = ((offsets**2).cumsum(axis=0) - sums**2 / counts - slopes**2 * spreads).sum(axis=2)
    counts = counts[..., 0]
    straight = (counts <= 2) | (squares <= (counts - 2) * (STRAIGHT * deviations[own]) ** 2)
    longest = np.logical_and.accumulate(straight).sum(axis=0) - 1, np.arange(len(own))
    fitted[own] = has_line = counts[longest] > 1
    tracks.velocities[own[has_line]] = slopes[longest][has_line]
    errors = STRAIGHT * deviations[own] / np.sqrt(spreads[longest][:, 0])
    tracks.errors[own[has_line]] = np.minimum(errors, length(slopes[longest]))[has_line]
    return fitted


def _follow_points(
    tracks: Tracks,
    rows: Rows,
    sights: Sequence[Sight],
    then: Glimpse,
    former_rows: Rows,
    age: float,
    tolerances: Floats,
) -> None:
    earlier, later, former_sights = then.samples.at(former_rows), tracks.samples.at(rows), then.present_sights
    earlier = earlier._replace(points=then.present(earlier.points))
    before = _witnesses(earlier, later, former_sights, sights, np.zeros((len(rows), 3)), tolerances)
    samples = earlier.sizes + later.sizes
    enough = np.maximum(FEWEST_WITNESSES, LEAST_SHARE * samples)
    sighted, expected = before.contradicted >= enough, tracks.expected_velocities[rows]
    # A mover goes on while nothing speaks against that, as when it is glimpsed through a gap.
    goes_on = length(expected) * age > tolerances
    if goes_on.any():
        goes_on &= _witnesses(earlier, later, former_sights, sights, expected * age, tolerances).contradicted == 0
    former_errors = tracks.errors[rows]
    tracks.velocities[rows], tracks.errors[rows] = expected * goes_on[:, None], former_errors * goes_on
    # Returns that come and go against a void show motion too, unless it is the field of view that has moved.
    pairs = zip(former_sights, sights, strict=False)
    has_stood = max((math.dist(a.origin, b.origin) for a, b in pairs), default=0) < FINEST * tolerances
    if not len(own := np.flatnonzero(sighted | has_stood & (before.unseen >= enough))):
        return

    earlier, later, tolerances, expected = earlier.at(own), later.at(own), tolerances[own], expected[own]
    # Along its length, an object's centroid moves with whatever part of it is seen.
    steps, axes = later.centroids - earlier.centroids, principal_boxes(later).rotations[:, :, 0]
    guesses = np.stack([expected * age, steps - axes * dot(steps, axes)[:, None], steps, 0 * steps], axis=1)
    former_images, images = [[sight.arrays for sight in each] for each in (former_sights, sights)]
    found = _kernels.register_pieces(
        earlier, later, guesses, sighted[own], former_images, images, FINEST * tolerances, REACH, INNER, MOST_STEPS
    )
    shifts, (slacks, paired, costs, standing_costs) = found[:, :3], found[:, 3:].T
    after = _witnesses(earlier, later, former_sights, sights, shifts, tolerances)
    moves = (costs < EXPLAINED * standing_costs) & (after.contradicted <= EXPLAINED * before.contradicted[own])
    moves &= paired >= LEAST_PAIRED
    changed = before.contradicted[own] >= CHANGED_SHARE * samples[own]
    unexplained = np.where(expected.any(axis=1, keepdims=True), expected, np.where(changed[:, None], np.nan, 0))
    tracks.velocities[rows[own]] = velocities = np.where(moves[:, None], shifts / age, unexplained)
    speeds = np.nan_to_num(length(velocities))
    tracks.errors[rows[own]] = np.minimum(
        np.where(moves, slacks / age, former_errors[own]) + RELATIVE_ERROR * speeds, speeds
    )


def _witnesses(
    earlier: Pieces, later: Pieces, then: Sequence[Sight], now: Sequence[Sight], shifts: Points, tolerances: Floats
) -> Witnesses:
    """Against each object's having moved by its shift."""
    contradicted, unseen = [], []
    for pieces, sights, sign in (earlier, now, 1), (later, then, -1):
        leads = sure_leads(sights, pieces.shifted(sign * shifts).points)
        contradicted.append(pieces.counts(leads > tolerances.repeat(pieces.sizes)))
        unseen.append(pieces.counts(np.isnan(leads)))
    return Witnesses(np.add(*contradicted), 2 * np.minimum(*unseen))
