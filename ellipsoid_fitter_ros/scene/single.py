"""The steps that differ when the whole region is taken as one object."""

from dataclasses import replace

import numpy as np

from ellipsoid_fitter_ros.arrays import Points, thinned
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import Config
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid
from ellipsoid_fitter_ros.fitting.result import CoplanarError, Fit
from ellipsoid_fitter_ros.geometry.enclosing import enclosing_ellipsoids, padded, principal_boxes
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.scene.objects import Objects, split_objects
from ellipsoid_fitter_ros.scene.shapes import inscribed, stand_ins
from ellipsoid_fitter_ros.scene.solids import grown_fit

GAP = 0.1  # of the cloud's size, since its unit may be any
SCENE_POINTS, SCENE_SIZE, LIDAR_SIZE = 3000, 0.8, 4.0


def fit_single(cloud: Cloud, initial: Fit | None, config: Config) -> Fit:
    """Raises FitError. A fit that is no ellipsoid and lies far from its points gives way to a stand-in."""
    sizes = config.fit.min_semi_axis, config.fit.max_semi_axis
    try:
        fit = fit_ellipsoid(
            cloud.points, cloud.viewpoint, config.fit.method, initial, shape=config.fit.shape, sizes=sizes
        )
    except CoplanarError:
        fit = None
    if fit is not None and fit.is_ellipsoid:
        return fit
    body = _without_speckle(thinned(cloud.points, 20_000), config.scene.min_points)
    (box,) = stand_ins(inscribed(principal_boxes(body)), Pieces.of([cloud.points]), [len(cloud)])
    if fit is None:
        return box
    sprawling = fit.ellipsoid.semi_axes[0] > 2 * box.ellipsoid.semi_axes[0]
    return replace(fit, ellipsoid=box.ellipsoid, covariance=None, converged=False) if sprawling else fit


def as_object(fit: Fit, fitted: Points) -> Objects:
    """For the tracker."""
    inliers = thinned(fitted.compress(fit.inliers, axis=0) if fit.inliers.any() else fitted, 128)
    center, radius, own = fit.ellipsoid.center[None], fit.ellipsoid.semi_axes[:1], np.zeros(len(inliers), np.int32)
    return Objects(Pieces.of([inliers]), center, radius, inliers, own, inliers[:0])


def bound_single(fit: Fit, fitted: Points, points: Points, config: Config) -> Ellipsoids:
    """Around the inliers at full resolution, or around all but speckle if the points are no ellipsoid."""
    if fit.is_ellipsoid:
        bounds = Ellipsoids.of([grown_fit(fit, fitted, points, slack=3**0.5 * config.voxel.leaf_size)[0]])
    else:
        bounds = enclosing_ellipsoids(_without_speckle(points, config.scene.min_points), 1e-3 * _size(points))
    return padded(bounds, config.bounds.margin)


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


def _without_speckle(points: Points, min_points: int) -> Pieces:
    region = Region(Cloud(points, None), len(points), (), Perspective(points[:0], 1.0))
    body = split_objects(region, GAP * _size(points), min_points, most=1).pieces
    return body if len(body.points) else Pieces.of([points])
