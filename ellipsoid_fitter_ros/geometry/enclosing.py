"""Boxes and ellipsoids around groups of points, all groups at once. A point's label is its group's number."""

from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY, right_handed
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

STEPS = 14
_DIRECTIONS = np.ascontiguousarray(fibonacci_sphere(64).T, np.float32)


class Boxes(NamedTuple):
    """Along each group's principal axes, from the least variance to the greatest."""

    centers: Points  # (k, 3)
    axes: Floats  # (k, 3, 3), as rows
    half_extents: Floats  # (k, 3)


def principal_boxes(points: Points, labels: Indices, groups: int) -> Boxes:
    means, covariances = _kernels.group_moments(points, labels, groups)
    axes = np.ascontiguousarray(np.linalg.eigh(covariances)[1].swapaxes(1, 2))
    extents = _kernels.group_extents(points, labels, means, axes)
    ahead, behind = extents[:, :3], extents[:, 3:6]
    return Boxes(means + ((ahead - behind)[:, None] @ axes)[:, 0] / 2, axes, (ahead + behind) / 2)


def enclosing_ellipsoids(points: Points, labels: Indices, groups: int, thinnest: float) -> list[Ellipsoid]:
    """Around each group, none of which may be empty, an ellipsoid of nearly the least volume.

    No semi-axis is shorter than `thinnest`, or than a ten-thousandth of the longest.
    """
    boxes = principal_boxes(points, labels, groups)
    least = np.maximum(thinnest, 1e-4 * boxes.half_extents.max(axis=1, keepdims=True))
    scales = np.maximum(boxes.half_extents, least)
    to_cube = boxes.axes / scales[..., None]
    outline = points[_kernels.group_extremes(points, labels, boxes.centers, to_cube, _DIRECTIONS)]
    means, covariances = _balanced_moments(to_cube @ (outline - boxes.centers[:, None]).swapaxes(1, 2))

    from_cube = boxes.axes.swapaxes(1, 2) * scales[:, None]
    centers = boxes.centers + (from_cube @ means)[..., 0]
    axes, semi_axes, _ = np.linalg.svd(from_cube @ np.linalg.cholesky(3 * covariances))
    semi_axes = np.maximum(semi_axes, least)
    reach = _kernels.group_extents(points, labels, centers, axes.swapaxes(1, 2) / semi_axes[..., None])[:, 6:]
    semi_axes = np.maximum(semi_axes * np.sqrt(reach), least)
    return [Ellipsoid(*ellipsoid) for ellipsoid in zip(centers, semi_axes, map(right_handed, axes), strict=True)]


def _balanced_moments(outline: Floats) -> tuple[Floats, Floats]:
    """Shifts weight to the outermost of the (k, 3, n) points, until their moments give the least ellipsoid."""
    weights = np.full((len(outline), 1, outline.shape[2]), 1 / outline.shape[2])
    for _ in range(STEPS):
        means = outline @ weights.swapaxes(1, 2)
        offsets = outline - means
        covariances = (offsets * weights) @ offsets.swapaxes(1, 2) + 1e-6 * IDENTITY
        leverage = 1 + (offsets * (np.linalg.inv(covariances) @ offsets)).sum(axis=1, keepdims=True)
        weights *= leverage * np.sqrt(leverage)  # a power of 1 is the classic rule, which is slower
        weights /= weights.sum(axis=2, keepdims=True)
    return means, covariances


def padded(ellipsoid: Ellipsoid, margin: float) -> Ellipsoid:
    """The least ellipsoid of its family that holds every point within `margin` of the given one.

    Adding the margin to each semi-axis would fall short at the shoulders of a long ellipsoid.
    """
    rounding = 1e-6 * float(ellipsoid.semi_axes.min()) + 1e-14 * float(abs(ellipsoid.center).max())
    squares, margin, ratio = (ellipsoid.semi_axes**2).tolist(), margin + rounding, 1.0
    for _ in range(6):  # any positive ratio encloses; this one minimises the volume
        weights = [1 / (square + ratio * margin**2) for square in squares]
        ratio = (sum(w * square for w, square in zip(weights, squares, strict=True)) / sum(weights)) ** 0.5 / margin
    semi_axes = [((1 + 1 / ratio) * square + (1 + ratio) * margin**2) ** 0.5 for square in squares]
    return Ellipsoid(ellipsoid.center, semi_axes, ellipsoid.rotation)


def reach_of(ellipsoid: Ellipsoid, points: Points) -> Floats:
    """For each point, the factor by which the ellipsoid must be scaled to touch it."""
    on_sphere = (ellipsoid.rotation / ellipsoid.semi_axes).T @ np.subtract(
        points.T, ellipsoid.center[:, None], order="C"
    )
    return np.asarray(np.sqrt((on_sphere * on_sphere).sum(axis=0)))
