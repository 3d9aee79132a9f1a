"""The ellipsoids of the world: followed together, remembered while hidden, and searched for where things change."""

from __future__ import annotations

import math
from itertools import compress, islice

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.found import OWN, Found
from ellipsoid_fitter_ros.fitting.heap import FEWEST_INLIERS
from ellipsoid_fitter_ros.fitting.patches import SAME, distinct
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.registration import Registered, register
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.world.bounds import reaches_within
from ellipsoid_fitter_ros.world.ellipsoid_motion import extended, straight_lines
from ellipsoid_fitter_ros.world.ellipsoid_rays import in_plain_view, in_view, pose_errors, seen_free, sensor_ranges
from ellipsoid_fitter_ros.world.ellipsoid_search import Searcher
from ellipsoid_fitter_ros.world.known_ellipsoid import NOISE_REACH, KnownEllipsoid, shapes_of

COASTING = 2.0  # seconds for which a hidden mover goes on
REFIT_FRAMES = 3  # one ellipsoid is fitted again in so many
MOST_NEW_VIEWS = 3  # in a frame
MOST_LOST = 64
ALIKE = 1.25  # ratio of semi-axes
LEAST_DEVIATION = 0.003  # radii, of a centre
SMOOTHING = 0.3  # weight of the newest acceleration
SWELLING = 1.25  # volume of a bound that is kept, over that of a new one

_CASTS = 0.7 * np.vstack([np.eye(3), -np.eye(3)])  # radii from its expected place, where a missing one is looked for


class KnownEllipsoids:
    """In each frame, call `follow`, `claim` and `search`, and `claim` again if that found any."""

    def __init__(self) -> None:
        self.items: list[KnownEllipsoid] = []
        self._lost: list[tuple[float, KnownEllipsoid]] = []  # with the time at which each was dropped
        self._searcher = Searcher()
        self._in_view: list[int] = []  # rows of the items
        self._frame = 0
        self._first_ns: int | None = None
        self._now = self._elapsed = 0.0  # seconds since the first frame, and since the last
        self._sensors = np.empty((0, 3))
        self._sensors_move = False
        self._prior: Prior | None = None

    def follow(self, heap: Heap, stamp_ns: int, remembers: bool, config: Config) -> None:
        """Moves each item to where the returns put it, and drops those that are gone."""
        self._begin(heap, stamp_ns, config)
        items = self.items
        if not items:
            return
        if self._frame % REFIT_FRAMES == 0 and (due := max(items, key=lambda item: item.new_views)).new_views:
            due.refit(heap.prior)
            _renew_bounds([due], shapes_of([due], due.place), np.zeros(1))  # it may be out of view
        expected = self._expected(items, self._elapsed)
        visible = in_view(expected, np.array([item.semi_axes[1] for item in items]), heap)
        gone = np.zeros(len(items), bool)
        if visible.any():
            gone[visible] = self._look_at(list(compress(items, visible)), expected[visible], heap, config)
        for row in np.flatnonzero(~visible).tolist():
            self._coast(items[row], expected[row], True)
        confirmed = np.array([item.is_confirmed for item in items])
        lasts = remembers & (self._now - np.array([item.seen_at for item in items]) <= config.tracking.memory)
        if config.tracking.radius < math.inf and len(self._sensors):
            lasts &= sensor_ranges(expected, self._sensors) <= config.tracking.radius
        kept = ~gone & (confirmed | lasts)
        self._lost += [(self._now, item) for item in compress(items, ~kept)]
        self.items, self._in_view = list(compress(items, kept)), np.flatnonzero(visible[kept]).tolist()

    def claim(self, points: Points) -> Indices:
        """For each return, the row of the item that it lies on or in, or -1. The bounds then hold those returns."""
        items = [self.items[row] for row in self._in_view]
        if not items:
            return np.full(len(points), -1, np.int32)
        shapes = shapes_of(items, np.array([item.place for item in items]))
        skins = OWN * np.array([item.sigma for item in items]) + 1e-5 * shapes.half_sizes[:, 2]
        middles = np.array([item.place + item.bound_shift for item in items])
        owners, reaches = _kernels.claimed_points(shapes.arrays, skins, middles, np.array(self._in_view), points)
        _renew_bounds(items, shapes, reaches)
        return owners

    def search(self, heap: Heap, clusters: Pieces, tracks: Indices, changed: Floats, most: int, config: Config) -> bool:
        """Whether it found any among the unclaimed `clusters`. They are appended, until there are `most` in all."""
        missing = [item for since, item in self._lost if since == self._now]
        reaches = [config.tracking.max_distance + item.semi_axes[0] for item in missing]
        balls = np.column_stack([self._expected(missing, self._elapsed), reaches]) if missing else np.empty((0, 4))
        rows = self._searcher.due(clusters, tracks, changed, balls)
        if not rows or len(self.items) >= most:
            return False
        known = _surfaces([item for item in self.items if item.is_confirmed])
        found = list(islice(self._searcher.search(heap, clusters, rows, known), most - len(self.items)))
        if not found:
            return False
        items = [self._item_for(each, config.tracking.max_distance) for each in found]
        fitted = np.array([item.place for item in items])
        measured = _register(items, shapes_of(items, fitted), heap)
        measured.centers[~measured.supported] = fitted[~measured.supported]
        for item, center in zip(items, measured.centers, strict=True):
            item.move_to(center)
        self._confirm(items, measured, list(range(len(items))), heap, config, len(items))
        for item in items:
            if item not in self.items:
                self.items.append(item)
        self._in_view = sorted({*self._in_view, *map(self.items.index, items)})
        return True

    def _begin(self, heap: Heap, stamp_ns: int, config: Config) -> None:
        self._first_ns = stamp_ns if self._first_ns is None else self._first_ns
        now, sensors = (stamp_ns - self._first_ns) / 1e9, np.array([sight.origin for sight in heap.sights])
        self._frame, self._now, self._elapsed = self._frame + 1, now, max(now - self._now, 0.0)
        self._sensors_move = bool(len(sensors)) and (
            sensors.shape != self._sensors.shape or abs(sensors - self._sensors).max() > 1e-6
        )
        self._sensors, self._in_view = sensors.reshape(-1, 3), []
        self._lost = [lost for lost in self._lost[-MOST_LOST:] if now - lost[0] <= config.tracking.timeout]
        if heap.prior != self._prior:  # the fits may no longer be allowed
            self._lost += [(now, item) for item in self.items]
            self._prior, self.items, self._searcher = heap.prior, [], Searcher()
        for item in self.items:
            item.is_confirmed = False

    def _expected(self, items: list[KnownEllipsoid], elapsed: float) -> Points:
        """Where their velocities put them now."""
        centers = np.array([item.fit.ellipsoid.center for item in items])
        for row, item in enumerate(items):
            if item.velocity is not None and item.velocity_error:
                centers[row] += item.velocity * elapsed
        return centers

    def _pose_errors(self, places: Points) -> Floats:
        return pose_errors(places, self._sensors) if self._sensors_move else np.zeros(len(places))

    def _look_at(self, items: list[KnownEllipsoid], expected: Points, heap: Heap, config: Config) -> Mask:
        """Confirms those that the returns support. Returns which are gone."""
        shapes = shapes_of(items, expected)
        measured = _register(items, shapes, heap)
        gone = np.zeros(len(items), bool)
        if len(rows := np.flatnonzero(~measured.supported)):
            others, missing = [items[row] for row in rows], shapes.at(rows)
            slacks = NOISE_REACH * np.array([item.sigma for item in others]) + self._pose_errors(missing.centers)
            free = seen_free(missing, slacks, heap)
            contradicted = (measured.rows[rows, 2 * FEWEST_INLIERS] >= 0) & in_plain_view(missing, heap)
            _cast_about(items, shapes, measured, rows[free | contradicted | (not heap.sights)], heap)
            # A mover that would enter free space has stopped, unless its last place is free too.
            last = shapes_of(others, np.array([item.fit.ellipsoid.center for item in others]))
            gone[rows] = (free & seen_free(last, slacks, heap) | contradicted & ~free) & ~measured.supported[rows]
            for row, goes_on in zip(rows.tolist(), (~free).tolist(), strict=True):
                if not (measured.supported[row] or gone[row]):
                    self._coast(items[row], expected[row], goes_on)
                    measured.centers[row] = items[row].place

        # Of two in one place, the one stays that the returns support, and that has come the shorter way.
        order = np.lexsort((length(measured.centers - expected), ~measured.supported))
        order = order[~gone[order]]
        order = order[distinct(measured.centers[order], shapes.half_sizes[order, 1], len(order))]
        self._confirm(items, measured, order[measured.supported[order]].tolist(), heap, config, MOST_NEW_VIEWS)
        gone[:], gone[order] = True, False
        return gone

    def _coast(self, item: KnownEllipsoid, expected: Points, goes_on: bool) -> None:
        if not item.velocity_error:
            item.place = item.fit.ellipsoid.center
        elif goes_on and self._now - item.seen_at <= COASTING:
            item.shift_to(expected)
        else:
            item.velocity, item.velocity_error, item.acceleration = np.zeros(3), 0.0, 0.0

    def _confirm(
        self, items: list[KnownEllipsoid], measured: Registered, rows: list[int], heap: Heap, config: Config, views: int
    ) -> None:
        """Takes the measurements in these rows, and at most so many new views."""
        if not rows:
            return
        for row in rows:
            item = items[row]
            item.is_confirmed, item.place = True, measured.centers[row]
            item.path = extended(item.path, self._now, item.place.tolist(), config.tracking.velocity_window)
            if not measured.supported[row]:
                continue
            item.sigma = float(measured.sigmas[row])
            if measured.turned[row]:
                item.turn_to(measured.rotations[row])
            if views and item.wants(measured.sides[row], item.sigma):
                near = measured.rows[row]
                item.add_view(heap.points.take(near[near >= 0], axis=0), measured.sides[row], heap)
                views -= 1
        items = [items[row] for row in rows]
        deviations = np.maximum(measured.deviations[rows], [LEAST_DEVIATION * item.semi_axes[0] for item in items])
        lines = straight_lines([item.path for item in items], deviations, self._pose_errors(measured.centers[rows]))
        is_off = length(lines.means - np.array([item.fit.ellipsoid.center for item in items])) > lines.slacks
        for row, (item, error) in enumerate(zip(items, lines.errors.tolist(), strict=True)):
            if len(item.path) > 1:
                velocity, elapsed = lines.velocities[row], item.path[0][0] - item.path[1][0]
                change = 0.0 if item.velocity is None else max(math.dist(velocity, item.velocity) - error, 0) / elapsed
                item.acceleration = item.acceleration + SMOOTHING * (change - item.acceleration) if error else 0.0
                item.velocity, item.velocity_error = velocity, error
            if error or is_off[row]:
                item.move_to(item.place if error else lines.means[row])

    def _item_for(self, found: Found, max_distance: float) -> KnownEllipsoid:
        """The nearest like one that has gone missing, or one in its place; or else a new one."""
        shape = found.fit.ellipsoid
        lost = {item: since for since, item in self._lost}
        nearest, least = None, math.inf
        for item in [*lost, *(item for item in self.items if not item.is_confirmed)]:
            (expected,) = self._expected([item], self._now - lost[item] + self._elapsed if item in lost else 0.0)
            distance, ratios = math.dist(expected, shape.center), shape.semi_axes / item.semi_axes
            may_have_left = (
                item in lost or math.dist(*(each[1:] for each in (item.path * 2)[:2])) > item.semi_axes[1] / 10
            )
            is_alike = may_have_left and ratios.min() > 1 / ALIKE and ratios.max() < ALIKE
            reach = max_distance + item.semi_axes[0] if is_alike else SAME * min(item.semi_axes[1], shape.semi_axes[1])
            if distance < min(reach, least):
                nearest, least = item, distance
        if nearest is None:
            nearest = KnownEllipsoid(found)
        else:
            self._lost = [each for each in self._lost if each[1] is not nearest]
            nearest.renew(found)
        nearest.is_confirmed = True
        return nearest


def _register(items: list[KnownEllipsoid], shapes: Ellipsoids, heap: Heap) -> Registered:
    sigmas, independent = np.array([(item.sigma, item.independent) for item in items]).T
    return register(shapes, sigmas, independent, heap.points)


def _cast_about(
    items: list[KnownEllipsoid], shapes: Ellipsoids, measured: Registered, rows: Indices, heap: Heap
) -> None:
    """Registers those in `rows` from further starts, as a mover needs whose velocity is not yet known."""
    if not len(rows):
        return
    owners = rows.repeat(len(_CASTS))
    starts = shapes.at(owners)
    starts = starts.shifted(np.tile(_CASTS, (len(rows), 1)) * starts.half_sizes[:, 2:])
    casts = _register([items[row] for row in owners], starts, heap)
    ways = np.where(casts.supported, length(casts.centers - shapes.centers[owners]), np.inf).reshape(len(rows), -1)
    best = ways.argmin(axis=1) + len(_CASTS) * np.arange(len(rows))
    caught = casts.supported[best]
    for column, other in zip(measured, casts, strict=True):
        column[rows[caught]] = other[best[caught]]


def _surfaces(items: list[KnownEllipsoid]) -> Surfaces:
    """As rivals for the points."""
    shapes = shapes_of(items, np.array([item.place for item in items]))
    to_sphere = (shapes.rotations / shapes.half_sizes[:, None]).swapaxes(1, 2)
    noise = np.array([item.sigma**2 for item in items])[:, None, None] * (to_sphere @ to_sphere.swapaxes(1, 2))
    return Surfaces(shapes.centers, to_sphere, noise, 0 * shapes.centers, np.full(len(items), 0.8))


def _renew_bounds(items: list[KnownEllipsoid], shapes: Ellipsoids, reaches: Floats) -> None:
    """`shapes` are where the returns are, and `reaches` scale them to hold those. A bound lies round the fit."""
    centers = np.array([item.fit.ellipsoid.center for item in items])
    offsets = length(((shapes.centers - centers)[:, None] @ shapes.rotations)[:, 0] / shapes.half_sizes)
    wanders = np.array([item.wander for item in items])
    wanders += 0.1 * (offsets**2 - wanders)
    scales = np.maximum(reaches, [item.bound_scale for item in items])
    centers += np.array([item.bound_shift for item in items])
    needed = Ellipsoids(centers, shapes.half_sizes * (scales + offsets)[:, None], shapes.rotations)
    # A little room, and more where errors of pose shake its returns, saves making it anew at once.
    roomy = shapes.half_sizes * (1.01 * scales + np.maximum(1.2 * offsets, 2 * np.sqrt(wanders)))[:, None]
    formers = Ellipsoids.of([item.bound for item in items])
    largest = SWELLING * (roomy + 2 * np.sqrt(wanders)[:, None] * shapes.half_sizes).prod(axis=1)
    stale = (reaches_within(formers, needed) > 1 - 1e-9) | (formers.half_sizes.prod(axis=1) > largest)
    for item, wander in zip(items, wanders.tolist(), strict=True):
        item.wander = wander
    for item, bound in zip(compress(items, stale), Ellipsoids(centers, roomy, shapes.rotations).at(stale), strict=True):
        item.bound = bound
