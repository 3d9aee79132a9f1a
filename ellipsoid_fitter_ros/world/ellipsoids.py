"""The ellipsoids of the world: followed together, remembered while hidden, and searched for where things change."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import compress, islice

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Mask, Points
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.found import OWN, Found
from ellipsoid_fitter_ros.fitting.heap import FEWEST_INLIERS
from ellipsoid_fitter_ros.fitting.patches import SAME, distinct
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.registration import Registered, cast_about, register
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.world.ellipsoid_motion import extended, straight_lines
from ellipsoid_fitter_ros.world.ellipsoid_rays import (
    INSIDE,
    has_left,
    in_plain_view,
    in_view,
    pose_errors,
    seen_free,
    unseen_parts,
)
from ellipsoid_fitter_ros.world.ellipsoid_search import Searcher
from ellipsoid_fitter_ros.world.known_ellipsoid import (
    NOISE_REACH,
    ORIGIN,
    KnownEllipsoid,
    centers_of,
    known_of,
    renew_bounds,
    shapes_of,
)
from ellipsoid_fitter_ros.world.memory import Memory

REFIT_FRAMES = 4  # one ellipsoid is fitted again in so many
MOST_NEW_VIEWS = 2  # in a frame
MOST_LOST = 64
ALIKE = 1.25  # ratio of semi-axes
SLID = 0.25  # radii from where it stood
LEAST_DEVIATION = 0.003  # radii, of a centre


class KnownEllipsoids:
    """In each frame, call `follow`, `claim` and `search`, and `claim` again if that found any."""

    def __init__(self) -> None:
        self.items: list[KnownEllipsoid] = []
        self._lost: list[tuple[float, KnownEllipsoid]] = []  # with the time at which each was dropped
        self._outdated: list[KnownEllipsoid] = []  # fitted with other settings, so searched anew once they are seen
        self._given_up: list[tuple[int, Ellipsoid]] = []  # in this frame: the track and last shape of those that stood
        self._searcher = Searcher()
        self._in_view: list[int] = []  # rows of the items
        self._frame = 0
        self._now = self._elapsed = 0.0  # seconds since the first frame, and since the last
        self._sensors = np.empty((0, 3))
        self._sights: Sequence[Sight] = ()
        self._sensors_move = False
        self._prior: Prior | None = None

    def follow(self, heap: Heap, memory: Memory, config: Config) -> None:
        """Moves each item to where the returns put it, and drops those that are gone."""
        self._begin(heap, memory.seconds, config)
        items, self._given_up = self.items, []
        if not items:
            return
        if self._frame % REFIT_FRAMES == 0 and (due := max(items, key=lambda item: item.new_views)).new_views:
            due.refit(heap.prior)
        expected = centers_of(items, self._elapsed) + [item.lag for item in items]
        visible = in_view(expected, np.array([item.semi_axes[1] for item in items]), heap.sights)
        gone = np.zeros(len(items), bool)
        if visible.any():
            gone[visible] = self._look_at(list(compress(items, visible)), expected[visible], heap, memory)
        for row in np.flatnonzero(~visible & [item.velocity_error > 0 for item in items]).tolist():
            items[row].coast(expected[row], True, self._now)
        confirmed = self._are_confirmed()
        since = np.where(confirmed, self._now, [item.remembered_since for item in items])
        lasts, since = memory.keeps(expected, since) if not confirmed.all() else (confirmed, since)
        for item, time in zip(items, since.tolist(), strict=True):
            item.remembered_since = time
        kept = ~gone & (confirmed | lasts)
        if self._outdated:
            is_outdated = np.array([item in self._outdated for item in items])
            kept &= ~(is_outdated & confirmed)
            self._outdated = list(compress(items, kept & is_outdated))
        self._lost += [(self._now, item) for item in compress(items, ~kept)]
        self._give_up(compress(items, ~kept & (confirmed | lasts)))
        self.items, self._in_view = list(compress(items, kept)), np.flatnonzero(visible[kept]).tolist()

    def keep_at_most(self, most: int) -> None:
        """Drops only those that have returns now, for these then become voxels, and so nothing is lost."""
        if (excess := len(self.items) - most) > 0:
            confirmed = self._are_confirmed()
            kept = ~confirmed | (confirmed.cumsum() <= confirmed.sum() - excess)
            self._give_up(compress(self.items, ~kept))
            self._keep(kept)

    def remains(self, sights: Sequence[Sight]) -> list[tuple[int, Points]]:
        """What the map must take over: the unseen parts of those that were given up, or have slid off their place."""
        for item in self.items:
            shape, anchor = item.fit.ellipsoid, item.anchor
            if (
                anchor is not None
                and anchor is not shape
                and math.dist(anchor.center, shape.center) > SLID * item.semi_axes[2]
            ):
                self._given_up.append((item.track, anchor))
                item.anchor = None if has_left(anchor, sights) else shape
        if not self._given_up:
            return []
        others = Ellipsoids.of([item.bound for item in self.items])
        found = [(track, unseen_parts(shape, others, sights)) for track, shape in self._given_up]
        return [(track, places) for track, places in found if len(places)]

    def _give_up(self, items: Iterable[KnownEllipsoid]) -> None:
        self._given_up += [(item.track, item.anchor) for item in items if item.anchor is not None]

    def _showing(self) -> Indices:
        """The rows of those in view, and of those that only reach into it."""
        if len(self._in_view) == len(self.items):
            return np.array(self._in_view, np.int32)
        shows = in_view(
            centers_of(self.items), np.array([item.semi_axes[0] for item in self.items]) / INSIDE, self._sights
        )
        shows[self._in_view] = True
        return np.flatnonzero(shows).astype(np.int32)

    def _are_confirmed(self) -> Mask:
        return np.array([item.is_confirmed for item in self.items], bool)

    def _keep(self, kept: Mask) -> None:
        visible = np.isin(np.arange(len(kept)), self._in_view)
        self.items, self._in_view = list(compress(self.items, kept)), np.flatnonzero(visible[kept]).tolist()

    def claim(self, points: Points) -> Indices:
        """For each return, the row of the item that it lies on or in, or -1. The bounds then hold those returns."""
        rows = self._showing()
        items = [self.items[row] for row in rows.tolist()]
        if not items:
            return np.full(len(points), -1, np.int32)
        shapes = shapes_of(items)
        skins = OWN * np.array([item.sigma for item in items])
        middles = shapes.centers + [item.bound_shift for item in items]
        owners, reaches = _kernels.claimed_points(shapes.arrays, skins, middles, rows, points)
        renew_bounds(items, shapes, reaches)
        for item in compress(items, reaches > 0):
            item.remembered_since = self._now
        return owners

    def search(self, heap: Heap, clusters: Pieces, tracks: Labels, changed: Floats, most: int, config: Config) -> bool:
        """Whether it found any among the unclaimed `clusters`. They are appended, until there are `most` in all."""
        missing = [item for since, item in self._lost if since == self._now]
        reaches = [config.tracking.max_distance + item.semi_axes[0] for item in missing]
        balls = np.column_stack([centers_of(missing, self._elapsed), reaches]) if missing else np.empty((0, 4))
        rows = self._searcher.due(clusters, tracks, changed, balls)
        if not len(rows) or len(self.items) >= most:
            return False
        others = [item for item in self.items if item.is_confirmed]
        found = self._searcher.search(heap, clusters, rows, known_of(others).surfaces)
        items = [self._item_for(each, config.tracking.max_distance) for each in islice(found, most - len(self.items))]
        if not items:
            return False
        # Its path begins with a centre that is measured as the later ones will be, so that no bias looks like motion.
        measured = register(known_of(items + others), len(items), heap)
        for item, center, is_supported in zip(items, measured.centers, measured.supported, strict=True):
            center[:] = center if is_supported else item.place
            item.move_to(center)
        self._confirm(items, measured, list(range(len(items))), heap, config, len(items))
        self.items += [item for item in items if item not in self.items]
        self._in_view = sorted({*self._in_view, *map(self.items.index, items)})
        return True

    def _begin(self, heap: Heap, now: float, config: Config) -> None:
        sensors = np.array([sight.origin for sight in heap.sights])
        self._frame, self._now, self._elapsed = self._frame + 1, now, max(now - self._now, 0.0)
        self._sensors_move = bool(len(sensors)) and (
            sensors.shape != self._sensors.shape or abs(sensors - self._sensors).max() > 1e-6
        )
        self._sights, self._sensors, self._in_view = heap.sights, sensors.reshape(-1, 3), []
        self._lost = [lost for lost in self._lost[-MOST_LOST:] if now - lost[0] <= config.tracking.timeout]
        if heap.prior != self._prior:
            self._prior, self._outdated, self._searcher = heap.prior, list(self.items), Searcher()
        for item in self.items:
            item.is_confirmed = False

    def _pose_errors(self, places: Points) -> Floats:
        return pose_errors(places, self._sensors) if self._sensors_move else np.zeros(len(places))

    def _look_at(self, items: list[KnownEllipsoid], expected: Points, heap: Heap, memory: Memory) -> Mask:
        """Confirms those that the returns support. Returns which are gone."""
        config = memory.config
        known = known_of(items, expected)
        measured = register(known, len(items), heap)
        gone = np.zeros(len(items), bool)
        if len(rows := np.flatnonzero(~measured.supported)):
            shapes, slacks = known.shapes.at(rows), NOISE_REACH * known.sigmas[rows] + self._pose_errors(expected[rows])
            is_free = seen_free(shapes, slacks, heap)
            is_refuted = (measured.rows[rows, 2 * FEWEST_INLIERS] >= 0) & in_plain_view(shapes, heap)
            cast_about(known, rows[is_free | is_refuted | (not heap.sights and not memory.is_on)], heap, measured)
            # A mover that would enter free space has stopped, unless its last place is free too.
            last = shapes.shifted(centers_of([items[row] for row in rows]) - shapes.centers)
            gone[rows] = np.where(is_free, seen_free(last, slacks, heap), is_refuted) & ~measured.supported[rows]
            for row, is_open in zip(rows.tolist(), (~is_free).tolist(), strict=True):
                if not (measured.supported[row] or gone[row]):
                    items[row].coast(expected[row], is_open, self._now)
                    measured.centers[row] = items[row].place

        # Of two in one place, the one stays that the returns support, and that has come the shorter way.
        order = np.lexsort((length(measured.centers - expected), ~measured.supported))
        order = order[~gone[order]]
        order = order[distinct(measured.centers[order], known.shapes.half_sizes[order, 1], len(order))]
        self._confirm(items, measured, order[measured.supported[order]].tolist(), heap, config, MOST_NEW_VIEWS)
        gone[:], gone[order] = True, False
        return gone

    def _confirm(
        self, items: list[KnownEllipsoid], measured: Registered, rows: list[int], heap: Heap, config: Config, views: int
    ) -> None:
        """Takes the measurements in these rows, and at most so many new views."""
        if not rows:
            return
        for row in rows:
            item = items[row]
            item.is_confirmed, item.has_strayed, item.place = True, False, measured.centers[row]
            item.path = extended(item.path, self._now, item.place.tolist(), config.tracking.velocity_window)
            if not measured.supported[row]:
                continue
            item.sigma, item.ripple = float(measured.sigmas[row]), float(measured.ripples[row])
            if measured.turned[row]:
                item.turn_to(measured.rotations[row])
            if views and item.wants(measured.sides[row], item.sigma):
                near = measured.rows[row]
                item.add_view(heap.points.take(near[near >= 0], axis=0), measured.sides[row], heap)
                views -= 1
        items = [items[row] for row in rows]
        deviations = np.maximum(measured.deviations[rows], [LEAST_DEVIATION * item.semi_axes[0] for item in items])
        lines = straight_lines([item.path for item in items], deviations, self._pose_errors(measured.centers[rows]))
        is_off = length(lines.means - centers_of(items)) > lines.slacks
        for row, (item, error) in enumerate(zip(items, lines.errors.tolist(), strict=True)):
            if len(item.path) > 1:
                item.set_velocity(lines.velocities[row], error)
            if error or is_off[row]:
                item.move_to(item.place if error else lines.means[row])
            item.lag = ORIGIN if error else lines.ends[row] - item.fit.ellipsoid.center

    def _item_for(self, found: Found, max_distance: float) -> KnownEllipsoid:
        """The nearest like one that has gone missing, or one in its place; or else a new one."""
        shape, nearest, least = found.fit.ellipsoid, None, math.inf
        candidates = [(item, self._now - since + self._elapsed, True) for since, item in self._lost]
        candidates += [
            (item, 0.0, self._may_be_elsewhere(row)) for row, item in enumerate(self.items) if not item.is_confirmed
        ]
        for item, elapsed, is_missing in candidates:
            reach = SAME * min(item.semi_axes[1], shape.semi_axes[1])
            if is_missing and abs(np.log(shape.semi_axes / item.semi_axes)).max() < math.log(ALIKE):
                reach = max_distance + item.semi_axes[0]
            if (distance := math.dist(centers_of([item], elapsed)[0], shape.center)) < min(reach, least):
                nearest, least = item, distance
        if nearest is None:
            nearest = KnownEllipsoid(found)
        else:
            self._lost = [lost for lost in self._lost if lost[1] is not nearest]
            nearest.renew(found)
        nearest.is_confirmed, nearest.remembered_since = True, self._now
        return nearest

    def _may_be_elsewhere(self, row: int) -> bool:
        """Of one that is remembered. Where nothing lies behind it, no ray shows that a fast one has left its place."""
        item = self.items[row]
        was_just_found = item.velocity is None and self._now - item.seen_at < 1.5 * self._elapsed
        return item.has_strayed or (was_just_found and row not in self._in_view)
