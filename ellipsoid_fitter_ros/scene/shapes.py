"""An object's ellipsoid, or a stand-in if it is none."""

import numpy as np

from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid, fit_surface
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.fitting.search import search_object
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.enclosing import Boxes, reach_of
from ellipsoid_fitter_ros.geometry.rotations import right_handed
from ellipsoid_fitter_ros.scene.bounds import relative_deviations

FITTED_POINTS = 1024
FLATTEST = 0.05  # thickness over length; no ellipsoid with an axis ratio of ten looks flatter
LEAST_INLIERS = 0.3  # of an object's points; the rest may be whatever holds or touches it
MOST_NOISE = 0.15  # of the shortest semi-axis; scattered points round a sensor's object are its structure
MOST_DEVIATION = 0.4  # radii; a vaguer fit would give a far larger bound than the points themselves do


def ellipsoid_fit(cloud: Cloud, initial: Fit | None, method: str) -> Fit | None:
    try:
        if method == "auto":
            fit = fit_surface(cloud.points, cloud.viewpoint, initial, search_object, FITTED_POINTS)
        else:
            fit = fit_ellipsoid(cloud.points, method=method)
    except FitError:
        return None
    longest, _, shortest = fit.ellipsoid.semi_axes
    solid = shortest > max(fit.sigma / MOST_NOISE, FLATTEST * longest)
    if not fit.is_ellipsoid or not solid or fit.outlier_ratio > 1 - LEAST_INLIERS or _hollow(fit, cloud):
        return None
    return fit if relative_deviations(fit).max() < MOST_DEVIATION else None


def _hollow(fit: Fit, cloud: Cloud) -> bool:
    """A bowl or a room's corner is seen from the inside: filling it would block free space, or the sensor itself."""
    sensor = cloud.sensor
    if sensor is None:
        return False
    to_sphere = fit.ellipsoid.rotation / fit.ellipsoid.semi_axes
    seen = (fit.inliers @ cloud.points / max(int(fit.inliers.sum()), 1) - fit.ellipsoid.center) @ to_sphere
    towards = (sensor - fit.ellipsoid.center) @ to_sphere
    return bool(reach_of(fit.ellipsoid, sensor[None])[0] < 1 or seen @ towards < -0.3 * np.linalg.norm(towards))


def stand_in(points: Points, boxes: Boxes, row: int) -> Fit:
    """Gives the place, size and pose of an object that is no ellipsoid: the one inscribed in its box."""
    semi_axes = np.maximum(boxes.half_extents[row], 1e-3 * boxes.half_extents[row].max() + 1e-6)
    order = np.argsort(-semi_axes)
    ellipsoid = Ellipsoid(boxes.centers[row], semi_axes[order], right_handed(boxes.axes[row, order].T))
    return Fit(
        ellipsoid=ellipsoid,
        inliers=np.zeros(len(points), bool),
        sigma=_typical_distance(ellipsoid, points[:: 1 + len(points) // 200]),
        outlier_ratio=1.0,
        iterations=0,
        converged=False,
        coverage=0.0,
        is_ellipsoid=False,
        covariance=None,
    )


def _typical_distance(ellipsoid: Ellipsoid, points: Points) -> float:
    """The root mean square, to first order."""
    on_sphere = (points - ellipsoid.center) @ (ellipsoid.rotation / ellipsoid.semi_axes) + 1e-12
    squares = on_sphere * on_sphere
    lengths = np.sqrt(squares.sum(axis=1))
    return float(np.sqrt((((lengths - 1) * lengths) ** 2 / (squares @ ellipsoid.semi_axes**-2.0)).mean()))
