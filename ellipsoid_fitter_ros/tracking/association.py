"""Which object of this frame is which track: the one that takes its place, or else the nearest of its size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Mask, Points, Rows
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.cloud.sight import Sight, sure_leads
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.scene.cells import grid_cells
from ellipsoid_fitter_ros.scene.objects import Objects
from ellipsoid_fitter_ros.tracking.tracks import Tracks

CELL = 2.0  # gaps
LEAST_OVERLAP = 0.15  # of the smaller of a track and an object
ALIKE = 0.05  # overlap of their union; with less, a near track of the object's own size is preferred
MERGED_SHARE = 0.5  # of a lost track, that lies in one object
PROBES, ENTERED_SHARE = 32, 0.2  # of an object, and how many of them lie where it was free if it moves
SENIOR = 20  # sightings; up to so many, the older of two tracks that merge is preferred
MISS_COST = 0.02  # so that a lost track does not draw an object from a live one


class Association(NamedTuple):
    group_of: Indices  # of each object: the parts of a thing that is hidden between them are one group
    track_of: Rows  # of each group, or -1
    host_of: Rows  # of each track: the group that it is, or has merged into, or -1


def associate(
    objects: Objects,
    separate: int,
    tracks: Tracks,
    hidden: tuple[Points, Rows],
    former_sights: Sequence[Sight],
    perspective: Perspective,
    config: Config,
) -> Association:
    """`hidden` are remembered places and their tracks. The first objects stay `separate`."""
    count, known = objects.pieces.count, len(tracks.ids)
    if not count or not known:
        return Association(np.arange(count, dtype=np.int32), np.full(count, -1), np.full(known, -1))
    moves = np.asarray(tracks.expected_velocities.any(axis=1))
    moving, track_of_sample = np.flatnonzero(moves.repeat(tracks.samples.sizes)), tracks.samples.piece_of
    places = objects.samples, tracks.samples.points, tracks.samples.points.take(moving, axis=0), hidden[0]
    ends, size = np.cumsum([len(part) for part in places[:2]]), CELL * config.scene.cluster_gap
    cell_of, firsts, _, _, links = grid_cells(np.concatenate(places), size, perspective, int(ends[1]))
    object_cells, track_cells, bridge_cells = np.split(cell_of, ends)
    object_at = np.full(len(firsts), -1, np.int32)
    object_at[object_cells[::-1]] = objects.object_of[::-1]

    rows, columns, votes = _kernels.tally(object_at.take(track_cells), track_of_sample, np.ones_like(track_cells))
    shares = votes / tracks.samples.sizes[columns]
    theirs, own = tracks.cells[columns], np.bincount(objects.object_of)[rows]
    common = np.minimum(shares * theirs, own)
    overlaps = common / (theirs + own - common)
    scores = overlaps * (1 - MISS_COST * np.minimum(tracks.misses[columns], 5))
    scores *= np.sqrt(np.minimum(tracks.sightings[columns], SENIOR))
    best = np.flatnonzero(common >= LEAST_OVERLAP * np.minimum(theirs, own))
    best = best[np.argsort(-scores[best], kind="stable")]
    alike, track_of = best[overlaps[best] >= ALIKE], np.full(count, -1)
    _match_in_turn(track_of, rows[alike], columns[alike])

    host_of = np.full(known, -1)
    host_of[columns[shares > MERGED_SHARE]] = rows[shares > MERGED_SHARE]
    track_at = np.full(len(firsts), -1, np.int32)
    track_at[bridge_cells] = np.concatenate([track_of_sample.take(moving), hidden[1]])
    leader_of = _leaders(track_of, separate, object_at, track_at, links)
    # What comes out of a mover's shadow is no part of it, unless it has moved too.
    parts = np.flatnonzero((leader_of != np.arange(count)) & moves[track_of[leader_of]])
    standing = parts[~_have_entered(objects.pieces.at(parts, PROBES), former_sights, config.bounds.detail)]
    leader_of[standing] = standing
    group_of = np.unique(leader_of, return_inverse=True)[1].astype(np.int32)
    # One that stood, and whose place is hidden now, is still there: what hides it is something else.
    stays = length(tracks.velocities) * config.tracking.velocity_window < config.bounds.detail
    stays &= np.bincount(hidden[1], minlength=known) >= config.scene.min_points
    alone = np.bincount(group_of)[group_of] == 1
    match_nearest(track_of, alone, ~stays, objects, tracks, config.tracking.max_distance)
    best = best[alone[rows[best]]]
    _match_in_turn(track_of, rows[best], columns[best])

    matched = np.flatnonzero(track_of >= 0)
    host_of[track_of[matched]] = matched
    group_tracks = np.full(group_of.max() + 1, -1)
    group_tracks[group_of[matched]] = track_of[matched]
    return Association(group_of, group_tracks, np.append(group_of, -1)[host_of])


def _match_in_turn(track_of: Rows, rows: Rows, columns: Rows) -> None:
    """Matches each pair of an object and a track that are both still left."""
    own = track_of.tolist()
    taken = set(own)
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if own[row] < 0 and column not in taken:
            own[row] = column
            taken.add(column)
    track_of[:] = own


def _have_entered(pieces: Pieces, former_sights: Sequence[Sight], detail: float) -> Mask:
    return pieces.counts(sure_leads(former_sights, pieces.points) > detail) > ENTERED_SHARE * pieces.sizes


def _leaders(track_of: Rows, separate: int, object_at: Indices, track_at: Indices, links: Indices) -> Rows:
    """The object that each is part of. One without a track joins the one whose track's cells reach it.

    A track has the cells of its hidden part and, if it moves, all in which it is expected: limbs come apart.
    """
    leader_of, cells = np.arange(len(track_of)), np.flatnonzero(track_at >= 0).astype(np.int32)
    if not len(cells) or track_of[separate:].min(initial=0) >= 0:
        return leader_of
    part_of = _kernels.components(len(track_at), _kernels.links_within(track_at, links))
    track_of_part = np.empty_like(track_at)
    track_of_part[part_of] = track_at
    links = np.concatenate([links, np.column_stack([cells, cells])])
    parts, touched, _ = _kernels.tally(
        part_of.take(links[:, 0]), object_at.take(links[:, 1]), np.ones(len(links), np.int32)
    )
    parts, touched = parts[touched >= separate], touched[touched >= separate]
    owner_of = np.full(len(track_at), -1, np.int32)
    owns = track_of[touched] == track_of_part[parts]
    owner_of[parts[owns]] = touched[owns]
    joins = (track_of[touched] < 0) & (owner_of[parts] >= 0)
    leader_of[touched[joins]] = owner_of[parts[joins]]
    return leader_of


def match_nearest(
    track_of: Rows, alone: Mask, movable: Mask, objects: Objects, tracks: Tracks, max_distance: float
) -> None:
    """Gives tracks that are left to objects that are left."""
    rows = np.flatnonzero(alone & (track_of < 0))
    free = np.append(movable, False)
    free[track_of] = False
    columns = np.flatnonzero(free[:-1])
    radii, known_radii = objects.radii[rows, None], tracks.radii[columns]
    costs = cdist(objects.centroids[rows], tracks.centroids[columns]) + abs(radii - known_radii)
    costs /= max_distance + np.minimum(radii, known_radii) + 1e-12
    costs += MISS_COST * np.minimum(tracks.misses[columns], 5)
    a, b = linear_sum_assignment(np.fmin(costs, 1.0))
    near = costs[a, b] < 1
    track_of[rows[a[near]]] = columns[b[near]]
