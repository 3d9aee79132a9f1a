"""Making an object of each ellipsoid or label, and splitting what they leave."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Vector
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.scene.objects import Objects, split_objects

CRUMBS = 1.35  # radii from the centre; what lies wholly within is a stalk, a tip, or noise at the rim


def split_around(
    region: Region, owners: Indices, claimants: Sequence[Ellipsoid], config: SceneConfig, most: int, up: Vector | None
) -> Objects:
    """The claimants come first, each with the points that it `owners`, of which it must have some."""
    count = len(claimants)
    if not count:
        return split_objects(region, config.cluster_gap, config.min_points, most, up)
    rows, starts = _kernels.sort_by_label(owners + 1, count + 1)
    rest = region.only(rows[: starts[1]])
    others = split_objects(rest, config.cluster_gap, config.min_points, max(most - count, 1), up)
    own = Objects.of(Pieces(region.cloud.points.take(rows[starts[1] :], axis=0), starts[1:] - starts[1]))
    adopters = _adopters(others, Ellipsoids.of(claimants)) if count < most else np.zeros(others.pieces.count, np.int32)
    groups = np.where(adopters < 0, count - 1 + (adopters < 0).cumsum(), adopters)
    return own.followed_by(others).regrouped(np.concatenate([np.arange(count), groups], dtype=np.int32))


def _adopters(objects: Objects, ellipsoids: Ellipsoids) -> Indices:
    """For each object, the ellipsoid that it is a crumb of, or -1."""
    nearest, _ = _kernels.nearest_surfaces(ellipsoids.arrays, objects.samples, np.full(len(ellipsoids), CRUMBS))
    adopters = np.zeros(objects.pieces.count, np.int32)
    adopters[objects.object_of] = nearest
    adopters[objects.object_of[nearest < 0]] = -1
    return adopters
