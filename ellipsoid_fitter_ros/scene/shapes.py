"""A fit for every object of a scene, with the costly search spent only where it can change the answer."""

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
from ellipsoid_fitter_ros.scene.tracking import Track

FITTED_POINTS = 1024
FEWEST_POINTS = 40
FLATTEST = 0.05  # thickness over length; no ellipsoid with an axis ratio of ten looks flatter
LEAST_INLIERS = 0.3  # of an object's points; the rest may be whatever holds or touches it
MOST_NOISE = 0.15  # of the shortest semi-axis; scattered points round a sensor's object are its structure
MOST_DEVIATION = 0.4  # radii; a vaguer fit would give a far larger bound than the points themselves do
NEW_SEARCHES = 2  # per frame of a familiar scene; further new objects are enclosed now and searched next
RECHECK_FRAMES = 15
CHANGED = 1.15  # ratio of radii that makes an object worth another look at once


def fit_objects(objects: list[Cloud], boxes: Boxes, tracks: list[Track], frame: int, method: str) -> list[Fit]:
    """Objects that are no ellipsoids get a stand-in."""
    eligible = [
        row
        for row, (cloud, extents) in enumerate(zip(objects, boxes.half_extents.tolist(), strict=True))
        if len(cloud) >= FEWEST_POINTS and min(extents) > FLATTEST * max(extents)
    ]
    fits = {}
    for row in _due(sorted(eligible, key=lambda row: -len(objects[row])), tracks, frame):
        tracks[row].searched = frame, tracks[row].radius
        fits[row] = _ellipsoid_fit(objects[row], tracks[row].warm_start(), method)
    return [fits.get(row) or stand_in(cloud.points, boxes, row) for row, cloud in enumerate(objects)]


def _due(rows: list[int], tracks: list[Track], frame: int) -> list[int]:
    """All known ellipsoids, a few new or changed objects, and the one other that has waited longest."""
    known, new, waiting = [], [], []
    for row in rows:
        track = tracks[row]
        if track.fit is not None and track.fit.is_ellipsoid:
            known.append(row)
        elif track.searched is None or not track.searched[1] / CHANGED <= track.radius <= track.searched[1] * CHANGED:
            new.append(row)
        elif frame - track.searched[0] >= RECHECK_FRAMES:
            waiting.append((track.searched[0], row))
    familiar = len(new) < len(rows) / 2
    return known + (new[:NEW_SEARCHES] if familiar else new) + [row for _, row in sorted(waiting)[:1]]


def _ellipsoid_fit(cloud: Cloud, initial: Fit | None, method: str) -> Fit | None:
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
