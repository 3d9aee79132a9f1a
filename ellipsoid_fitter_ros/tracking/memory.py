"""The returns of objects that were seen, and cannot be seen now. They go on at their object's velocity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Labels, Mask, Points, Rows, stacked, taken
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import leads
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.normals import dot, scaled
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.cells import grid_cells
from ellipsoid_fitter_ros.tracking.tracks import Tracks

HIDDEN = 0.5  # details behind a return; what is nearer to it is that return again
GRAIN = 1 / 3  # details: one place is kept in each cell of this size
MOST_PLACES = 50_000  # the newest

_DIRECTIONS = fibonacci_sphere(64)[np.arange(64) * 27 % 64]


class Places(NamedTuple):
    """The newest first."""

    points: Points
    ids: Labels  # of their tracks
    stamps: NDArray[np.int64]  # when they were seen
    headings: Rows  # in which each strays from its object's way, so that together they show the uncertainty

    def at(self, rows: Rows) -> Places:
        return Places(*taken(self, rows))


class Memory:
    def __init__(self) -> None:
        self.places = Places(np.empty((0, 3)), *np.empty((3, 0), np.int64))
        self._seen, self._seen_ids, self._stamp_ns = Pieces.of([]), np.empty(0, np.int64), 0

    def move(self, last2now: RigidTransform) -> None:
        self.places = self.places._replace(points=last2now.apply(self.places.points))
        self._seen = self._seen._replace(points=last2now.apply(self._seen.points))

    def note(self, seen: Pieces, ids: Labels, whole: Labels, stamp_ns: int) -> None:
        """Takes a frame's objects. Of those that are `whole` nothing older is needed."""
        self._seen, self._seen_ids, self._stamp_ns = seen, ids, stamp_ns
        if len(whole):
            self.places = self.places.at(np.flatnonzero(_kernels.rows_of(whole, self.places.ids) < 0))

    def recall(self, tracks: Tracks, region: Region, surfaces: Slabs, stamp_ns: int, config: Config) -> Rows:
        """Brings the places up to date, and returns the track of each. Those that were seen again are dropped."""
        seconds, span_ns = (stamp_ns - self._stamp_ns) / 1e9, config.tracking.memory * 1e9
        parts = [self._newly_hidden(tracks, region, seconds, config)]
        if len(self.places.ids) and len(tracks.ids):
            parts.append(
                _still_hidden(self.places, stamp_ns - self.places.stamps <= span_ns, tracks, region, seconds, config)
            )
        places = Places(*stacked(*parts))
        places = _thinned(places, tracks, GRAIN * config.bounds.detail, region.perspective)
        rows = _kernels.rows_of(tracks.ids, places.ids)
        kept, is_lost = stamp_ns - places.stamps <= span_ns, tracks.misses.take(rows) > 0
        unchecked = np.flatnonzero((places.stamps == self._stamp_ns) | is_lost)  # a lost object may be a surface now
        kept[unchecked] &= ~surfaces.hold(places.points.take(unchecked, axis=0))
        kept &= ~region.on_robot(places.points, config.robot.padding)  # a thing that it has grasped
        chosen = np.flatnonzero(kept)[:MOST_PLACES]
        self.places = places.at(chosen)
        return rows.take(chosen)

    def _newly_hidden(self, tracks: Tracks, region: Region, seconds: float, config: Config) -> Places:
        """What was seen only once, and has no return behind or before it now, was probably rain or dust."""
        rows, depth = _kernels.rows_of(tracks.ids, self._seen_ids), HIDDEN * config.bounds.detail
        seen = self._seen.shifted(seconds * np.concatenate([tracks.expected_velocities, np.zeros((1, 3))])[rows])
        beyond = leads(region.sights, seen.points)
        is_near = beyond > -depth
        kept, owners = np.flatnonzero(~is_near), np.arange(seen.count).repeat(seen.counts(~is_near))
        points, beyond = seen.points.take(kept, axis=0), beyond.take(kept)
        lasts = np.append(tracks.sightings, 0)[rows].take(owners) > np.isnan(beyond)
        places = Places(
            points, self._seen_ids.take(owners), np.full(len(kept), self._stamp_ns), kept % len(_DIRECTIONS)
        )
        return places.at(np.flatnonzero(lasts & ~(beyond > -depth * region.perspective.growth(points))))


def _thinned(places: Places, tracks: Tracks, size: float, perspective: Perspective) -> Places:
    """Of each cell the outermost place, so that no object shrinks, with the stamp of the newest."""
    cell_of, firsts, *_ = grid_cells(places.points, size, perspective, len(places.points))
    offsets = places.points - tracks.centroids.take(_kernels.rows_of(tracks.ids, places.ids), axis=0)
    squares, greatest, outermost = dot(offsets, offsets), np.zeros(len(firsts)), firsts.astype(np.intp)
    np.maximum.at(greatest, cell_of, squares)
    rows = np.flatnonzero(squares == greatest.take(cell_of))
    outermost[cell_of.take(rows)] = rows
    return places.at(outermost)._replace(stamps=places.stamps.take(firsts))


def _still_hidden(
    places: Places, is_recent: Mask, tracks: Tracks, region: Region, seconds: float, config: Config
) -> Places:
    """A lost object cannot have come into the open unseen, so its places stop at the edge of the shadow."""
    rows = _kernels.rows_of(tracks.ids, places.ids)
    tolerances = HIDDEN * config.bounds.detail * region.perspective.growth(places.points)
    is_lost = tracks.misses > 0
    points = places.points + (seconds * tracks.expected_velocities).take(rows, axis=0)
    if (strays := seconds * tracks.errors * is_lost).any():
        points += scaled(_DIRECTIONS.take(places.headings, axis=0), strays.take(rows))
    is_open = leads(region.sights, points) > -tolerances
    stopped = np.flatnonzero(is_open & is_lost.take(rows))
    points[stopped] = places.points[stopped]
    is_open[stopped] = leads(region.sights, points[stopped]) > -tolerances[stopped]
    return places._replace(points=points).at(np.flatnonzero(~is_open & (rows >= 0) & is_recent))
