"""Making an object of each ellipsoid or label, and splitting what they leave."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Vector, thinned
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import dot
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.scene.objects import Objects, split_objects

CRUMBS = 1.35  # radii from the centre; what lies wholly within is a stalk, a tip, or noise at the rim
SAMPLES = 64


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
    parts = [[region.cloud[own]] for own in np.split(rows, starts[1:-1])[1:]]
    adopters = _adopters(others, Ellipsoids.of(claimants)) if count < most else np.zeros(len(others.clouds), int)
    for row in np.flatnonzero(adopters >= 0).tolist():
        parts[adopters[row]].append(others.clouds[row])
    kept, own_clouds = adopters < 0, [Cloud.merged(part) for part in parts]
    clouds = own_clouds + [cloud for cloud, is_kept in zip(others.clouds, kept, strict=True) if is_kept]
    samples = Pieces.of([thinned(cloud.points, SAMPLES) for cloud in own_clouds])
    own_of, stays = np.arange(count, dtype=np.int32).repeat(samples.sizes), kept[others.object_of]
    centroids = np.array([np.ones(len(cloud)) @ cloud.points / len(cloud) for cloud in own_clouds])
    offsets = samples.points - centroids[own_of]
    return Objects(
        clouds,
        Pieces.of([cloud.points for cloud in clouds]),
        np.concatenate([centroids, others.centroids[kept]]),
        np.concatenate([np.sqrt(np.bincount(own_of, dot(offsets, offsets)) / samples.sizes), others.radii[kept]]),
        np.concatenate([samples.points, others.samples[stays]]),
        np.concatenate([own_of, (count - 1 + kept.cumsum(dtype=np.int32))[others.object_of[stays]]]),
        others.speckle,
    )


def _adopters(objects: Objects, ellipsoids: Ellipsoids) -> Indices:
    """For each object, the ellipsoid that it is a crumb of, or -1."""
    nearest, _ = _kernels.nearest_surfaces(ellipsoids.arrays, objects.samples, np.full(len(ellipsoids), CRUMBS))
    adopters = np.zeros(len(objects.clouds), np.int32)
    adopters[objects.object_of] = nearest
    adopters[objects.object_of[nearest < 0]] = -1
    return adopters
