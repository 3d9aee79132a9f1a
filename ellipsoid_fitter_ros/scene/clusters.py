"""Splitting the points that are on no plane into objects and speckle."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, thinned
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.geometry.enclosing import Boxes, principal_boxes
from ellipsoid_fitter_ros.scene.perspective import foreshortened

MOST_SPECKLE = 0.05  # share of a cloud's returns; any more is not noise but a cloud too sparse for the gap
MOST_GROWTH = 12.0  # of the gap with range; beyond this, far things would all run together
MOST_GROUPS = 1500  # merging them takes their number squared
SPECKLE = -1


class Clusters(NamedTuple):
    objects: list[Cloud]
    speckle: Points


def split_objects(cloud: Cloud, returns: int, config: SceneConfig) -> Clusters:
    """Every point ends up in one object or in the speckle. `returns` counts the valid points of the whole cloud."""
    space = foreshortened(cloud.points, cloud.sensor, config.near_range, MOST_GROWTH)
    labels = label_groups(space, config.cluster_gap, config.min_points, int(MOST_SPECKLE * returns))
    if labels.max(initial=SPECKLE) >= config.max_objects:
        labels = _merged(space, labels, config.max_objects)
    ordered = cloud[np.argsort(labels.astype(np.int16), kind="stable").astype(np.int32)]
    ends = np.bincount(labels + 1, minlength=1).cumsum().tolist()
    return Clusters([ordered[start:end] for start, end in pairwise(ends)], ordered.points[: ends[0]])


def describe(objects: list[Cloud]) -> tuple[Points, Floats, Boxes]:
    """Each object's centroid, its root-mean-square radius, and its box."""
    surveys = [thinned(cloud.points, 1024) for cloud in objects]
    labels = np.repeat(np.arange(len(objects), dtype=np.int32), [len(survey) for survey in surveys])
    points = np.concatenate(surveys)
    centroids, covariances = _kernels.group_moments(points, labels, len(objects))
    radii = np.sqrt(np.maximum(covariances.trace(axis1=1, axis2=2), 0))
    return centroids, radii, principal_boxes(points, labels, len(objects))


def label_groups(points: Points, gap: float, min_points: int, most_speckle: int) -> Indices:
    """Numbers the groups of at least `min_points` linked points. Excess speckle is linked again across wider gaps."""
    labels = _linked(points, gap, min_points)
    while len(loose := np.flatnonzero(labels == SPECKLE)) > max(most_speckle, min_points - 1):
        gap *= 3
        found = _linked(points[loose], gap, min_points)
        labels[loose] = np.where(found == SPECKLE, SPECKLE, found + labels.max() + 1)
    return labels


def _linked(points: Points, gap: float, min_points: int) -> Indices:
    cell_of, group_of = _kernels.link_cells(points, gap)
    large = np.bincount(group_of, np.bincount(cell_of)) >= min_points
    return np.where(large, large.cumsum() - 1, SPECKLE).astype(np.int32)[group_of].take(cell_of)


def _merged(points: Points, labels: Indices, most: int) -> Indices:
    """Joins neighbouring groups until `most` are left."""
    centroids = _kernels.group_moments(points, labels + 1, int(labels.max()) + 2)[0][1:]
    numbers, cell_size = np.arange(len(centroids), dtype=np.int32), float(np.ptp(centroids, axis=0).max()) / 256 + 1e-9
    while len(centroids) > MOST_GROUPS:
        centroids, cell_of = _kernels.voxelize(centroids, cell_size)
        numbers, cell_size = cell_of[numbers], 1.5 * cell_size
    if len(centroids) > most:
        joined = fcluster(linkage(centroids, "ward"), most, "maxclust")
        numbers = np.unique(joined, return_inverse=True)[1].astype(np.int32)[numbers]
    return np.append(numbers, SPECKLE).astype(np.int32)[labels]
