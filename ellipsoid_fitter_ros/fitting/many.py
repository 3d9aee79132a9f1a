"""`fit_ellipsoids`: checks the arguments, and searches the points or fits each label."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Indices, as_labels, as_points, as_viewpoint
from ellipsoid_fitter_ros.cloud.sight import sights_of
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.fitting.found import on_surfaces
from ellipsoid_fitter_ros.fitting.heap import THOROUGH, Search
from ellipsoid_fitter_ros.fitting.labelled import fit_labels
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.surface import Surfaces

FARTHEST = 1e12  # from the origin; what lies beyond is a corrupt value


def fit_ellipsoids(
    points: ArrayLike,
    viewpoint: ArrayLike | None = None,
    labels: ArrayLike | None = None,
    shape: str = "any",
    sizes: tuple[float, float] | None = None,
) -> list[Fit]:
    """A fit for every ellipsoid among (n, 3) points, which may touch. Their `inliers` are over the rows, and disjoint.

    With `labels`, one integer per point, there is instead a fit for each label but 0, even where `is_ellipsoid` is
    false. The other arguments are those of `fit_ellipsoid`. Non-finite rows are ignored.
    """
    prior, points = Prior.of(shape, sizes), as_points(points)
    viewpoint, labels = as_viewpoint(viewpoint, len(points)), as_labels(labels, len(points))
    rows = np.flatnonzero((abs(points) < FARTHEST).all(axis=1)).astype(np.int32)
    cloud = Cloud(points, viewpoint)[rows]
    returns = cloud[np.asarray(cloud.points.any(axis=1))]  # many drivers write (0, 0, 0) for a missed ray
    heap = Heap.of(cloud, prior, list(sights_of(returns.points, returns.viewpoint, finest=0.0, depth=0.0)))
    if labels is not None:
        return [_over(len(points), rows[own[fit.inliers]], fit) for own, fit in fit_labels(heap, labels[rows])]
    found = list(Search(heap, Surfaces.none(), THOROUGH).among(cloud.points))
    owners, inliers = on_surfaces([each.fit for each in found], cloud.points)
    return [_over(len(points), rows[inliers & (owners == row)], each.fit) for row, each in enumerate(found)]


def _over(count: int, rows: Indices, fit: Fit) -> Fit:
    inliers = np.zeros(count, bool)
    inliers[rows] = True
    return replace(fit, inliers=inliers)
