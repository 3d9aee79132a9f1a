"""From a view to the points of the region, in the output frame."""

import math
from collections.abc import Sized

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, as_points, as_viewpoint
from ellipsoid_fitter_ros.cloud.decode import CloudError, check_point_count
from ellipsoid_fitter_ros.cloud.view import Cloud, DisposableView, View
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

FARTHEST = 1e12  # metres from the origin; what lies beyond is a corrupt value, and its powers would overflow


def checked_view(view: View) -> tuple[Points, Floats | None]:
    """Its points and viewpoint as arrays. Raises CloudError for too many, and ValueError for a wrong shape."""
    check_point_count(len(view.points) if isinstance(view.points, Sized) else 0)
    points = as_points(view.points)
    return points, as_viewpoint(view.viewpoint, len(points))


def crop_view(
    view: View,
    box: tuple[tuple[float, float, float], tuple[float, float, float]],
    negative: bool = False,
    ranges: tuple[float, float] = (0.0, math.inf),
    excluded: tuple[float, ...] = (),
) -> tuple[Cloud, Indices, int]:
    """The region's points, their rows, and the number of valid returns in the view. Raises CloudError if it is 0.

    `box` is the lowest and highest corner in the output frame, and `excluded` six such numbers per box in the body
    frame. `ranges` count from the viewpoint, or from the cloud's origin if that is unknown.
    """
    points, viewpoint = checked_view(view)
    cloud2target = RigidTransform.of(view.cloud2target)
    cloud2body = cloud2target if view.cloud2body is None else RigidTransform.of(view.cloud2body)
    sensors = np.zeros((1, 3)) if viewpoint is None else viewpoint.reshape(-1, 3)
    kept, rows, returns = _kernels.crop(
        points,
        sensors,
        ranges[0],
        min(ranges[1], FARTHEST),
        _stacked(cloud2target),
        box,
        negative,
        _stacked(cloud2body),
        np.reshape(excluded, (-1, 2, 3)),
        isinstance(view, DisposableView),
    )
    if returns == 0:
        raise CloudError("the cloud has no valid return: every point is NaN, infinite or (0, 0, 0)")
    if viewpoint is None:
        return Cloud(kept, None), rows, returns
    return Cloud(kept, cloud2target.apply(viewpoint if viewpoint.ndim == 1 else viewpoint[rows])), rows, returns


def _stacked(transform: RigidTransform) -> Floats:
    return np.concatenate([transform.rotation, transform.translation[None]])
