"""The objects that are being followed, as a table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Points, Rows, stacked, taken
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.objects import Objects

SAMPLES = 192  # of each object


class Tracks(NamedTuple):
    samples: Pieces
    ids: Labels
    lives: Floats  # seconds until each is forgotten
    misses: Indices  # frames since it was seen
    sightings: Indices  # frames in which it was seen
    cells: Indices  # its size
    centroids: Points
    radii: Floats
    velocities: Points  # NaN if unknown
    errors: Floats  # of the velocities
    accelerations: Floats
    rotations: Floats  # of the last fit; NaN before the first

    @classmethod
    def first_seen(cls, objects: Objects, life: float) -> Tracks:
        """Without ids."""
        count = objects.pieces.count
        return cls(
            objects.pieces.at(slice(None), SAMPLES) if len(objects.pieces.points) > SAMPLES else objects.pieces,
            np.zeros(count, np.int64),
            np.full(count, life),
            np.zeros(count, np.int32),
            np.ones(count, np.int32),
            np.bincount(objects.object_of, minlength=count).astype(np.int32),
            objects.centroids,
            objects.radii,
            np.full((count, 3), np.nan),
            np.zeros(count),
            np.zeros(count),
            np.full((count, 3, 3), np.nan),
        )

    @classmethod
    def none(cls) -> Tracks:
        return cls.first_seen(Objects.of(Pieces.of([])), 0.0)

    @property
    def expected_velocities(self) -> Points:
        """One whose velocity is unknown stands."""
        return np.where(np.isnan(self.velocities), 0.0, self.velocities)

    def inherit(self, formers: Tracks, former_of: Rows) -> None:
        """Takes on what is known of the former track of each, unless that is -1."""
        rows = np.flatnonzero(former_of >= 0)
        for name in "ids", "velocities", "errors", "accelerations", "rotations":
            getattr(self, name)[rows] = getattr(formers, name)[former_of[rows]]
        self.sightings[rows] += formers.sightings[former_of[rows]]

    def at(self, rows: Rows) -> Tracks:
        return Tracks(self.samples.at(rows), *taken(self[1:], rows))

    def followed_by(self, others: Tracks) -> Tracks:
        return Tracks(Pieces.joined(self.samples, others.samples), *stacked(self[1:], others[1:]))

    def placed(self, objects: Objects) -> Tracks:
        """With the places and sizes of these objects."""
        new = Tracks.first_seen(objects, 0.0)
        return self._replace(samples=new.samples, cells=new.cells, centroids=new.centroids, radii=new.radii)

    def after(self, seconds: float) -> Tracks:
        shifts = self.expected_velocities * seconds
        samples = self.samples.shifted(shifts)
        return self._replace(samples=samples, centroids=self.centroids + shifts, lives=self.lives - seconds)

    def transformed(self, source2target: RigidTransform) -> Tracks:
        return self._replace(
            samples=self.samples._replace(points=source2target.apply(self.samples.points)),
            centroids=source2target.apply(self.centroids),
            velocities=self.velocities @ source2target.rotation.T,
            rotations=source2target.rotation @ self.rotations,
        )
