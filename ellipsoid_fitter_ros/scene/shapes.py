"""Stand-ins for the fits of objects that are no ellipsoids."""

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs

_SHARES = np.arange(64) * 0.6180339887 % 1


def inscribed(boxes: Slabs) -> Ellipsoids:
    """With descending semi-axes, none of them 0."""
    order = np.argsort(-boxes.half_sizes, axis=1)
    semi_axes = np.take_along_axis(boxes.half_sizes, order, axis=1)
    semi_axes = np.maximum(semi_axes, 1e-3 * semi_axes[:, :1] + 1e-6)
    rotations = np.take_along_axis(boxes.rotations, order[:, None], axis=2)
    rotations[:, :, 2] *= np.sign(np.linalg.det(rotations))[:, None]
    return Ellipsoids(boxes.centers, semi_axes, rotations)


def stand_ins(shapes: Ellipsoids, pieces: Pieces, counts: list[int]) -> list[Fit]:
    """They give the place, size and pose of the objects that have these pieces, and so many fitted points."""
    rows = pieces.starts[:-1, None] + (_SHARES * pieces.sizes[:, None]).astype(np.intp)
    offsets = (pieces.points.take(rows, axis=0) - shapes.centers[:, None]) @ shapes.rotations
    sigmas = _typical_distances(offsets, shapes.half_sizes[:, None]).tolist()
    return [
        Fit(
            ellipsoid=ellipsoid,
            inliers=np.zeros(count, bool),
            sigma=sigma,
            outlier_ratio=1.0,
            iterations=0,
            converged=False,
            coverage=0.0,
            is_ellipsoid=False,
            covariance=None,
        )
        for count, ellipsoid, sigma in zip(counts, shapes, sigmas, strict=True)
    ]


def _typical_distances(offsets: Floats, semi_axes: Floats) -> Floats:
    """The root mean square over each object's (k, n, 3) points in its axes, to first order."""
    on_sphere = offsets / semi_axes + 1e-12
    lengths = length(on_sphere)
    return np.asarray(np.sqrt((((lengths - 1) * lengths / length(on_sphere / semi_axes)) ** 2).mean(axis=1)))
