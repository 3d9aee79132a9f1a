"""The frames of the last `tracking.velocity_window`, against which motion is judged."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Labels, Points
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

MOST_GLIMPSES = 16


class Glimpse(NamedTuple):
    stamp_ns: int
    sights: tuple[Sight, ...]
    ids: Labels
    samples: Pieces
    centers: Points  # of the recognised ellipsoids; NaN for the others
    then2now: RigidTransform | None = None  # None if the output frame has not moved

    @property
    def present_sights(self) -> list[Sight]:
        return [sight.transformed(self.then2now) if self.then2now else sight for sight in self.sights]

    def present(self, points: Points) -> Points:
        return self.then2now.apply(points) if self.then2now else points

    def transformed(self, last2now: RigidTransform) -> Glimpse:
        return self._replace(then2now=last2now @ self.then2now if self.then2now else last2now)


def recent(glimpses: list[Glimpse], stamp_ns: int, window: float) -> list[Glimpse]:
    """The earlier ones in the window, but the last one however slow the sensor is. Oldest first."""
    earlier = [glimpse for glimpse in glimpses if glimpse.stamp_ns < stamp_ns]
    kept = [glimpse for glimpse in earlier if stamp_ns - glimpse.stamp_ns <= window * 1e9] or earlier[-1:]
    if len(kept) > MOST_GLIMPSES:  # the one that is least missed: the closest to its neighbours, for its age
        ages = np.array([stamp_ns - glimpse.stamp_ns for glimpse in kept])
        del kept[1 + ((ages[:-2] - ages[2:]) / ages[1:-1]).argmin()]
    return kept


def kept_sights(sights: tuple[Sight, ...]) -> tuple[Sight, ...]:
    """Without the half of their memory that only their own frame needs."""
    return tuple(replace(sight, owners=sight.owners[:0].copy()) for sight in sights)
