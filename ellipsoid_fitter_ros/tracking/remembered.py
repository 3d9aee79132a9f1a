"""Which objects the remembered places belong to. A ghost is an object that has no others."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros.arrays import Points, Rows
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.scene.objects import Objects
from ellipsoid_fitter_ros.tracking.tracks import Tracks

SAMPLE_STEP = 3  # remembered places lie about that much more densely than an object's samples

_SPHERE = fibonacci_sphere(60)


def ghosts_among(host_of: Rows, owners: Rows, most: int, min_points: int) -> Rows:
    """The tracks that are objects by their remembered places alone, the largest first."""
    sizes = np.bincount(owners, minlength=len(host_of)) * (host_of < 0)
    return np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes >= min_points), most)]


def hosts_of(host_of: Rows, owners: Rows, places: Points, centroids: Points, min_points: int) -> Rows:
    """The object of each place, or -1 for a crumb. Where there are too many objects, it is the nearest."""
    hosts = host_of[owners]
    rows = np.flatnonzero((hosts < 0) & (np.bincount(owners)[owners] >= min_points))
    if len(rows) and len(centroids):
        hosts[rows] = cKDTree(centroids).query(places[rows])[1]
    return hosts


def with_far_sides(pieces: Pieces, fits: list[Fit], rows: Rows) -> Pieces:
    """An ellipsoid is known all round."""
    shapes = [fits[row].ellipsoid for row in rows]
    places = np.reshape([shape.center + _SPHERE @ shape.matrix for shape in shapes], (-1, 3))
    return pieces.extended(places, rows.repeat(len(_SPHERE)), pieces.count)


def with_places(objects: Objects, places: Points, hosts: Rows, tracks: Tracks, count: int) -> Objects:
    return Objects(
        objects.pieces.extended(places, hosts, count),
        tracks.centroids[:count],
        tracks.radii[:count],
        np.concatenate([objects.samples, places[::SAMPLE_STEP]]),
        np.concatenate([objects.object_of, hosts[::SAMPLE_STEP]], dtype=np.int32),
        objects.speckle,
    )
