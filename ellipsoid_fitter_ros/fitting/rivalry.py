"""The mixture of K surfaces and a background. Each surface sees the points near it, and shares them with its rivals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points, Vector
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.sample import NO_RIVALS, Observations
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids

AROUND = 0.4  # middle semi-axes by which a surface sees beyond itself
ABSENT = 1e30  # the rivals of a row that only pads


class Heap(NamedTuple):
    points: Points
    eye: Vector | None
    prior: Prior
    sights: Sequence[Sight]
    sensor: Vector | None  # one place to stand for the viewpoints; the eye, if they are all the same

    @classmethod
    def of(cls, cloud: Cloud, prior: Prior, sights: Sequence[Sight]) -> Heap:
        sensor, viewpoint = cloud.sensor, cloud.viewpoint
        is_one = viewpoint is not None and bool((viewpoint == viewpoint.reshape(-1, 3)[:1]).all())
        return cls(cloud.points, sensor if is_one else None, prior, sights, sensor)

    def near(self, surfaces: Surfaces, most: int, rivals: Surfaces, first: int) -> Observations:
        """At most so many points for each surface. If the surfaces are among the rivals, it is from row `first` on."""
        shapes = surfaces.ellipsoids
        zones = Ellipsoids(shapes.centers, shapes.half_sizes + AROUND * shapes.half_sizes[:, 1:2], shapes.rotations)
        rows, counts = _kernels.points_within(zones.arrays, self.points, most)
        rows = rows[:, : max(counts.max(initial=0), 1)]
        points, volumes = self.points.take(rows, axis=0), 4 / 3 * np.pi * zones.half_sizes.prod(axis=1)
        odds = np.where(rows < 0, ABSENT, 0.0)
        radii = rivals.ellipsoids.half_sizes[:, 0]
        own, other = np.nonzero(cdist(zones.centers, rivals.center) < zones.half_sizes[:, :1] + radii)
        own, other = own[other != first + own], other[other != first + own]
        if len(own):
            claims = _kernels.surface_contacts((points[own], volumes[own], NO_RIVALS), rivals.chosen(other))[:, 5]
            starts = np.flatnonzero(np.diff(own, prepend=-1))
            odds[own[starts]] += np.add.reduceat(claims, starts)
        return Observations(points, volumes, self.eye, self.prior, odds)


def own_part(seen: Observations, row: int) -> Observations:
    """What one of the surfaces sees, without padding."""
    count = np.count_nonzero(seen.rivals[row] < ABSENT)
    volumes: Floats = np.ravel(seen.volume)
    return replace(seen, points=seen.points[row, :count], volume=volumes[row], rivals=seen.rivals[row, None, :count])
