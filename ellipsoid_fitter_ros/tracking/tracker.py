"""Follows objects from frame to frame: their ids, their velocities, and what is hidden of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Points, Rows, Vector
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import Sight, leads
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.config.settings import TrackingConfig
from ellipsoid_fitter_ros.fitting.found import moved
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.objects import Objects
from ellipsoid_fitter_ros.tracking.association import associate, match_nearest
from ellipsoid_fitter_ros.tracking.glimpses import Glimpse, kept_sights, recent
from ellipsoid_fitter_ros.tracking.memory import Memory
from ellipsoid_fitter_ros.tracking.motion import measure_motion
from ellipsoid_fitter_ros.tracking.remembered import ghosts_among, hosts_of, with_far_sides, with_places
from ellipsoid_fitter_ros.tracking.tracks import Tracks

MAX_TRACKS = 2000  # twice the most objects of a frame; those lost for longest go first
MOST_MISSES = 5  # frames, where the stamps stand still
LEAST_DEVIATION = 0.003  # radii, of an ellipsoid's centre


class Followed(NamedTuple):
    """A frame's objects: first those that are seen, then those that are only remembered."""

    seen: Pieces
    objects: Objects  # with their remembered places
    fits: list[Fit | None]  # of ellipsoids and labels
    tracks: Tracks  # its first rows are theirs


class Tracker:
    def __init__(self, ids: Iterator[int]) -> None:
        self.tracks = Tracks.none()  # the most recently seen first
        self.stamp_ns: int | None = None
        self.seconds = 0.0  # since the frame before
        self._ids, self._memory, self._has_clock = ids, Memory(), False
        self._glimpses: list[Glimpse] = []
        self._fits: dict[int, Fit] = {}  # by id

    @property
    def former_sights(self) -> list[Sight]:
        return self._glimpses[0].present_sights if self._glimpses else []

    def remembers(self, region: Region, config: TrackingConfig) -> bool:
        """Not if nothing would ever end a memory: without sights, or while the stamps have never advanced."""
        return config.memory > 0 and bool(region.sights) and self._has_clock

    def move(self, last2now: RigidTransform) -> None:
        """Takes the motion of the output frame."""
        self.tracks = self.tracks.transformed(last2now)
        self._glimpses = [glimpse.transformed(last2now) for glimpse in self._glimpses]
        self._fits = {number: moved(fit, last2now) for number, fit in self._fits.items()}
        self._memory.move(last2now)

    def advance(self, stamp_ns: int, config: TrackingConfig) -> None:
        """Begins a frame."""
        self.seconds = 0.0 if self.stamp_ns is None else (stamp_ns - self.stamp_ns) / 1e9
        self.stamp_ns, tracks = stamp_ns, self.tracks.after(self.seconds)
        self._has_clock |= self.seconds > 0
        lasts = tracks.lives >= 0 if self._has_clock else tracks.misses < MOST_MISSES
        rows = np.flatnonzero(lasts | (tracks.misses == 0))[:MAX_TRACKS]  # however slow the sensor is
        self.tracks = tracks if len(rows) == len(lasts) else tracks.at(rows)
        self._glimpses = recent(self._glimpses, stamp_ns, config.velocity_window)
        shifts = dict(zip(self.tracks.ids.tolist(), self.tracks.expected_velocities * self.seconds, strict=True))
        self._fits = {number: _shifted(fit, shifts[number]) for number, fit in self._fits.items() if number in shifts}

    def miss(self) -> None:
        """Ends a frame in which the sensor could not look."""
        self.tracks.misses[:] += 1

    def follow(
        self, objects: Objects, fits: list[Fit], region: Region, surfaces: Slabs, most: int, config: Config
    ) -> Followed:
        """`fits` are those of the first objects. Nothing is remembered within `surfaces`. Gives at `most` so many."""
        stamp_ns, formers = self.stamp_ns or 0, self.tracks
        if self.remembers(region, config.tracking):
            owners = self._memory.recall(formers, region, surfaces, stamp_ns, config)
        else:
            self._memory, owners = Memory(), np.empty(0, int)
        hidden = self._memory.places.points
        group_of, track_of, host_of = associate(
            objects, len(fits), formers, (hidden, owners), self.former_sights, region.perspective, config
        )
        objects = objects.regrouped(group_of)
        seen = self._seen_tracks(objects, track_of, fits, region, config)

        self.miss()
        formers.misses[track_of[track_of >= 0]] = 0
        ghosts = ghosts_among(host_of, owners, max(most - len(seen.ids), 0), config.scene.min_points)
        host_of[ghosts] = len(seen.ids) + np.arange(len(ghosts))
        formers.lives[host_of < 0] = np.minimum(formers.lives[host_of < 0], config.tracking.timeout - self.seconds)
        lost = np.flatnonzero((formers.misses > 0) & (host_of < len(seen.ids)))
        remembered = Pieces.labelled(hidden, np.maximum(host_of[owners] - len(seen.ids), -1), len(ghosts))
        self.tracks = seen.followed_by(formers.at(ghosts).placed(Objects.of(remembered))).followed_by(formers.at(lost))
        all_fits = self._all_fits(seen, fits, formers.ids[ghosts].tolist(), region)

        is_whole = np.array([fit.is_ellipsoid for fit in fits], bool)
        whole = np.flatnonzero(is_whole)
        hosts = hosts_of(host_of, owners, hidden, self.tracks.centroids[: len(all_fits)], config.scene.min_points)
        kept = np.flatnonzero((hosts >= 0) & ~np.isin(hosts, whole))
        if config.tracking.memory > 0 and region.sights:
            self._memory.note(with_far_sides(objects.pieces, fits, whole), seen.ids, seen.ids[whole], stamp_ns)
        return Followed(
            objects.pieces,
            with_places(objects, hidden[kept], hosts[kept], self.tracks, len(all_fits)),
            all_fits,
            self.tracks,
        )

    def follow_one(self, only: Objects, fit: Fit, region: Region, config: Config) -> Tracks:
        """For the mode without a scene, in which nothing is split, merged or remembered."""
        formers, track_of = self.tracks, np.full(1, -1)
        match_nearest(
            track_of, np.ones(1, bool), np.ones(len(formers.ids), bool), only, formers, config.tracking.max_distance
        )
        seen = self._seen_tracks(only, track_of, [fit], region, config)
        self.miss()
        lost = np.flatnonzero(np.arange(len(formers.ids)) != track_of)
        self.tracks = seen.followed_by(formers.at(lost)) if len(lost) else seen
        return self.tracks

    def _seen_tracks(self, objects: Objects, track_of: Rows, fits: list[Fit], region: Region, config: Config) -> Tracks:
        tracks = Tracks.first_seen(objects, config.tracking.memory + config.tracking.timeout)
        tracks.inherit(self.tracks, track_of)
        tracks.ids[track_of < 0] = list(islice(self._ids, int((track_of < 0).sum())))
        centers, deviations = _centers(fits, len(track_of))
        now = Glimpse(self.stamp_ns or 0, kept_sights(region.sights), tracks.ids, tracks.samples, centers)
        measure_motion(tracks, now, deviations, self._glimpses, region.perspective, config.bounds.detail)
        self._glimpses.append(now)
        return tracks

    def _all_fits(self, seen: Tracks, fits: list[Fit], ghosts: list[int], region: Region) -> list[Fit | None]:
        """An object that is only remembered keeps its last fit until a ray passes through its centre."""
        ids, kept = seen.ids.tolist(), {number: self._fits[number] for number in ghosts if number in self._fits}
        is_free = leads(region.sights, np.reshape([fit.ellipsoid.center for fit in kept.values()], (-1, 3))) > 0
        self._fits = dict(zip(ids, fits, strict=False)) | dict(compress(kept.items(), ~is_free))
        return [self._fits.get(number) for number in ids + ghosts]


def _shifted(fit: Fit, shift: Vector) -> Fit:
    last = fit.ellipsoid
    return replace(fit, ellipsoid=Ellipsoid(last.center + shift, last.semi_axes, last.rotation)) if shift.any() else fit


def _centers(fits: Sequence[Fit], count: int) -> tuple[Points, Floats]:
    """Those of the ellipsoids among so many objects, and their standard deviations."""
    centers, deviations = np.full((count, 3), np.nan), np.zeros(count)
    for row, fit in enumerate(fits):
        if fit.is_ellipsoid:
            variance = fit.sigma**2 if fit.covariance is None else fit.covariance[:3, :3].trace()
            centers[row] = fit.ellipsoid.center
            deviations[row] = math.sqrt(max(variance, (LEAST_DEVIATION * fit.ellipsoid.semi_axes[0]) ** 2))
    return centers, deviations
