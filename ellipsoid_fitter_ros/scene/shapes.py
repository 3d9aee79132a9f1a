"""An object's ellipsoid, or a stand-in if it is none."""

from collections.abc import Sequence

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.cloud.sight import Sight, leads
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid, fit_surface
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.fitting.search import search_object
from ellipsoid_fitter_ros.geometry.enclosing import reach_of
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.scene.solids import relative_deviations

FITTED_POINTS = 1024
FLATTEST = 0.05  # thickness over length; no ellipsoid with an axis ratio of ten looks flatter
LEAST_INLIERS = 0.3  # of an object's points; the rest may be whatever holds or touches it
MOST_NOISE = 0.15  # of the shortest semi-axis; scattered points round a sensor's object are its structure
MOST_DEVIATION = 0.4  # radii; a vaguer fit would give a far larger bound than the points themselves do
MOST_SEEN_THROUGH = 0.05  # share of the places just under its skin

_INSIDE = 0.85 * fibonacci_sphere(100)
_SHARES = np.arange(128) * 0.6180339887 % 1


def ellipsoid_fit(cloud: Cloud, initial: Fit | None, method: str, sights: Sequence[Sight]) -> Fit | None:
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
    return fit if relative_deviations(fit).max() < MOST_DEVIATION and not _seen_through(fit, sights) else None


def _seen_through(fit: Fit, sights: Sequence[Sight]) -> bool:
    """Whether rays have passed through it, clear of its noisy skin."""
    places = fit.ellipsoid.center + _INSIDE @ fit.ellipsoid.matrix
    return bool(np.mean(leads(sights, places) > 3 * fit.sigma) > MOST_SEEN_THROUGH)


def _hollow(fit: Fit, cloud: Cloud) -> bool:
    """A bowl or a room's corner is seen from the inside: filling it would block free space, or the sensor itself."""
    sensor = cloud.sensor
    if sensor is None:
        return False
    to_sphere = fit.ellipsoid.rotation / fit.ellipsoid.semi_axes
    seen = (fit.inliers @ cloud.points / max(int(fit.inliers.sum()), 1) - fit.ellipsoid.center) @ to_sphere
    towards = (sensor - fit.ellipsoid.center) @ to_sphere
    return bool(reach_of(fit.ellipsoid, sensor[None])[0] < 1 or seen @ towards < -0.3 * np.linalg.norm(towards))


def stand_ins(clouds: list[Cloud], boxes: Slabs) -> list[Fit]:
    """They give the place, size and pose of objects that are no ellipsoids: those inscribed in their boxes."""
    order = np.argsort(-boxes.half_sizes, axis=1)
    semi_axes = np.take_along_axis(boxes.half_sizes, order, axis=1)
    semi_axes = np.maximum(semi_axes, 1e-3 * semi_axes[:, :1] + 1e-6)
    rotations = np.take_along_axis(boxes.rotations, order[:, None], axis=2)
    rotations[:, :, 2] *= np.sign(np.linalg.det(rotations))[:, None]
    samples = np.array([cloud.points.take((_SHARES * len(cloud)).astype(np.intp), axis=0) for cloud in clouds])
    offsets = (samples.reshape(-1, len(_SHARES), 3) - boxes.centers[:, None]) @ rotations
    sigmas = _typical_distances(offsets, semi_axes[:, None]).tolist()
    return [
        Fit(
            ellipsoid=ellipsoid,
            inliers=np.zeros(len(cloud), bool),
            sigma=sigma,
            outlier_ratio=1.0,
            iterations=0,
            converged=False,
            coverage=0.0,
            is_ellipsoid=False,
            covariance=None,
        )
        for cloud, ellipsoid, sigma in zip(clouds, Ellipsoids(boxes.centers, semi_axes, rotations), sigmas, strict=True)
    ]


def _typical_distances(offsets: Floats, semi_axes: Floats) -> Floats:
    """The root mean square over each object's (k, n, 3) points in its axes, to first order."""
    on_sphere = offsets / semi_axes + 1e-12
    lengths = length(on_sphere)
    return np.asarray(np.sqrt((((lengths - 1) * lengths / length(on_sphere / semi_axes)) ** 2).mean(axis=1)))
