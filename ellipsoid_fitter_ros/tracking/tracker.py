"""Which object of this frame is which of the last, and how fast it moves."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros.arrays import Floats, Points, Vector
from ellipsoid_fitter_ros.config.settings import TrackingConfig
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.tracking.steady import steadied

MAX_TRACKS = 2000  # twice the most objects of a frame; those lost for longest go first
MOST_SIGHTINGS = 64
SAME_SIZE = 0.1  # relative change of radius
MOST_MISSES = 5  # frames, where the stamps stand still


class Sighting(NamedTuple):
    stamp_ns: int
    centroid: Vector  # of the seen points
    radius: float
    center: Vector | None  # of the fit, if it is an ellipsoid; unlike the centroid, it does not move with the view


@dataclass(eq=False)
class Track:
    id: int
    centroid: Vector
    radius: float
    stamp_ns: int
    fit: Fit | None = None
    velocity: Vector | None = None
    misses: int = 0  # frames since it was seen
    sightings: deque[Sighting] = field(default_factory=lambda: deque(maxlen=MOST_SIGHTINGS))

    def update(self, fit: Fit, window: float) -> Fit:
        """Takes this frame's fit, and returns it with its axes named as before."""
        if self.fit is not None:
            fit = replace(fit, ellipsoid=steadied(fit, self.fit.ellipsoid.rotation))
        self.fit = fit
        sighting = Sighting(
            self.stamp_ns, self.centroid, self.radius, fit.ellipsoid.center if fit.is_ellipsoid else None
        )
        if self.sightings and not _shows_motion(self.sightings[-1], sighting):
            self.sightings.clear()
        self.sightings.append(sighting)
        while len(self.sightings) > 2 and self.stamp_ns - self.sightings[0].stamp_ns > window * 1e9:
            self.sightings.popleft()
        self.velocity = _velocity(self.sightings) if len(self.sightings) > 1 else None
        return fit


class Tracker:
    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self.reset()

    def reset(self) -> None:
        self.tracks: list[Track] = []  # the most recently seen first
        self.seconds = 0.0  # since the frame before
        self._stamp_ns = 0

    def advance(self, stamp_ns: int, config: TrackingConfig) -> None:
        """Begins a frame. If time has jumped back, all tracks are forgotten."""
        if stamp_ns < self._stamp_ns:
            self.reset()
        self.tracks = [track for track in self.tracks if _alive(track, stamp_ns, config)][:MAX_TRACKS]
        self.seconds, self._stamp_ns = (stamp_ns - self._stamp_ns) / 1e9, stamp_ns

    def match(self, centroids: Points, radii: Floats, config: TrackingConfig) -> list[Track]:
        """A track for each object of this frame: the one that predicts it, or a new one."""
        known = self._assignment(centroids, radii, config) if self.tracks and len(centroids) else {}
        self.miss()
        seen = []
        for row, (centroid, radius) in enumerate(zip(centroids, radii.tolist(), strict=True)):
            track = known.get(row) or Track(next(self._ids), centroid, radius, self._stamp_ns)
            track.misses = 0
            track.centroid, track.radius, track.stamp_ns = centroid, radius, self._stamp_ns
            seen.append(track)
        self.tracks = seen + [track for track in self.tracks if track.misses]
        return seen

    def miss(self) -> None:
        """Ends a frame in which nothing was seen."""
        for track in self.tracks:
            track.misses += 1

    def latest_fit(self) -> Fit | None:
        return self.tracks[0].fit if self.tracks else None

    def _assignment(self, centroids: Points, radii: Floats, config: TrackingConfig) -> dict[int, Track]:
        predicted = [
            t.centroid if t.velocity is None else t.centroid + t.velocity * ((self._stamp_ns - t.stamp_ns) / 1e9)
            for t in self.tracks
        ]
        known_radii = np.array([track.radius for track in self.tracks])
        gates = config.max_distance + np.minimum.outer(radii, known_radii) + 1e-12
        costs = (cdist(centroids, predicted) + abs(np.subtract.outer(radii, known_radii))) / gates
        costs += [0.02 * min(track.misses, 5) for track in self.tracks]  # a ghost must not draw from a live track
        pairs = zip(*linear_sum_assignment(np.minimum(costs, 1.0)), strict=True)
        return {int(row): self.tracks[column] for row, column in pairs if costs[row, column] < 1}


def _alive(track: Track, stamp_ns: int, config: TrackingConfig) -> bool:
    if track.misses == 0:  # however slow the sensor is
        return True
    if stamp_ns == track.stamp_ns:
        return track.misses < MOST_MISSES
    return stamp_ns - track.stamp_ns <= config.timeout * 1e9


def _shows_motion(old: Sighting, new: Sighting) -> bool:
    """Not if time stands still, or if the centroid has moved because the object has gained or lost a part."""
    fitted = old.center is not None and new.center is not None
    return new.stamp_ns > old.stamp_ns and (fitted or abs(new.radius - old.radius) <= SAME_SIZE * old.radius)


def _velocity(sightings: deque[Sighting]) -> Vector:
    """The least-squares slope, of the fits' centres if every sighting has one."""
    centers = [sighting.center for sighting in sightings if sighting.center is not None]
    places = np.array(centers if len(centers) == len(sightings) else [sighting.centroid for sighting in sightings])
    seconds = np.array([(sighting.stamp_ns - sightings[0].stamp_ns) / 1e9 for sighting in sightings])
    seconds -= seconds.sum() / len(seconds)
    return np.asarray(seconds @ (places - places[0]) / (seconds @ seconds))
