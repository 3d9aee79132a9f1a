"""The steps that differ when the whole region is taken as one object."""

from dataclasses import replace

import numpy as np

from ellipsoid_fitter_ros.arrays import Points, thinned
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import Config
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid
from ellipsoid_fitter_ros.fitting.result import CoplanarError, Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.enclosing import principal_boxes
from ellipsoid_fitter_ros.scene.bounds import enclose, grown_fit
from ellipsoid_fitter_ros.scene.clusters import MOST_SPECKLE, SPECKLE, label_groups
from ellipsoid_fitter_ros.scene.shapes import stand_in

GAP = 0.1  # of the cloud's size, since its unit may be any
SCENE_POINTS, SCENE_SIZE, LIDAR_SIZE = 3000, 0.8, 4.0


def fit_single(cloud: Cloud, initial: Fit | None, config: Config) -> Fit:
    """Raises FitError. A fit that is no ellipsoid and lies far from its points gives way to a stand-in."""
    try:
        fit = fit_ellipsoid(cloud.points, cloud.viewpoint, config.fit.method, initial)
    except CoplanarError:
        fit = None
    if fit is not None and fit.is_ellipsoid:
        return fit
    body = _without_speckle(thinned(cloud.points, 20_000), config.scene.min_points)
    box = stand_in(cloud.points, principal_boxes(body, np.zeros(len(body), np.int32), 1), 0)
    if fit is None:
        return box
    sprawling = fit.ellipsoid.semi_axes[0] > 2 * box.ellipsoid.semi_axes[0]
    return replace(fit, ellipsoid=box.ellipsoid, covariance=None, converged=False) if sprawling else fit


def bound_single(fit: Fit, fitted: Points, points: Points, config: Config) -> list[Ellipsoid]:
    """Around the inliers at full resolution, or around all but speckle if the points are no ellipsoid."""
    if fit.is_ellipsoid:
        return [grown_fit(fit, fitted, points, slack=3**0.5 * config.voxel.leaf_size)[0]]
    size = _size(points)
    detail = np.array([max(config.bounds.detail, size)])
    return enclose([_without_speckle(points, config.scene.min_points)], detail, thinnest=1e-3 * size)[0]


def scene_advice(fit: Fit, points: Points) -> str:
    """What to try, if the points look like a whole scene."""
    if (fit.is_ellipsoid and fit.outlier_ratio < 0.75) or len(points) < SCENE_POINTS or _size(points) < SCENE_SIZE:
        return ""
    preset = "lidar" if _size(points) > LIDAR_SIZE else "tabletop"
    return (
        "This cloud looks like a whole scene, but scene.enabled is off, so one ellipsoid is fitted to all of it. "
        f"Try the preset '{preset}', or crop to one object with crop.min_x ... crop.max_z."
    )


def _size(points: Points) -> float:
    low, high = np.quantile(thinned(points, 1000), [0.05, 0.95], axis=0)
    return max(float((high - low).max()), 1e-6)


def _without_speckle(points: Points, min_points: int) -> Points:
    labels = label_groups(points, GAP * _size(points), min_points, int(MOST_SPECKLE * len(points)))
    return points[labels != SPECKLE] if labels.max() != SPECKLE else points
