"""Ellipsoids that enclose objects. docs/collision.md says what they promise."""

from collections.abc import Sequence

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Indices, Points
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import Config
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.enclosing import enclosing_ellipsoids, padded, reach_of
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.scene.pieces import DEPTH, cut_into_pieces

DEVIATIONS = 3.0  # of the fit's uncertainty
UNKNOWN_DEVIATION = 0.05  # radii, for a fit without a covariance

_PROBES = fibonacci_sphere(100)
_ROWS, _COLUMNS = np.triu_indices(3)


def bound_objects(
    fits: list[Fit], voxels: list[Cloud], objects: list[Cloud], planes: Sequence[Slab], config: Config
) -> list[tuple[Ellipsoid, ...]]:
    """For each object, bounds around all of its points: its fit if that is an ellipsoid, and pieces for the rest."""
    bounds: list[list[Ellipsoid]] = [[] for _ in objects]
    left_over: dict[int, Points] = {}
    for row, (fit, fitted, cloud) in enumerate(zip(fits, voxels, objects, strict=True)):
        rest = cloud.points
        if fit.is_ellipsoid:
            slack = 3**0.5 * config.voxel.leaf_size + 2 * fit.sigma
            grown, rest = grown_fit(fit, fitted.points, cloud.points, slack)
            bounds[row].append(grown)
        if len(rest):
            left_over[row] = rest
    # What sticks out of an ellipsoid is scattered round it, and needs finer pieces than a solid object does.
    details = np.array([config.bounds.detail / (10 if bounds[row] else 1) for row in left_over])
    thinnest = config.scene.plane_tolerance / 4
    pieces = enclose(list(left_over.values()), details, thinnest, planes, config.bounds.support_height)
    for row, own in zip(left_over, pieces, strict=True):
        bounds[row] += own
    return [tuple(padded(bound, config.bounds.margin) for bound in own) for own in bounds]


def grown_fit(fit: Fit, fitted: Points, points: Points, slack: float) -> tuple[Ellipsoid, Points]:
    """The fit scaled to cover its uncertainty and its inliers, and those of `points` that are left outside.

    `fitted` are the points that it was fitted to. It also takes in `points` up to `slack` beyond its inliers.
    """
    ellipsoid = fit.ellipsoid
    reach = reach_of(ellipsoid, points)
    inlier_reach = (reach if fitted is points else reach_of(ellipsoid, fitted)).max(where=fit.inliers, initial=1.0)
    limit = inlier_reach + slack / ellipsoid.semi_axes.min()
    scale = float(reach.max(where=reach <= limit, initial=inlier_reach))
    # The hidden side is the uncertain one, so the bound moves towards it instead of growing all round.
    widths = np.maximum(1 + DEVIATIONS * relative_deviations(fit), scale)
    shift = 3 * (widths - scale) @ _PROBES / len(_PROBES)
    grown = (widths - _PROBES @ shift).max(initial=scale + float(np.linalg.norm(shift)))
    bound = Ellipsoid(ellipsoid.center + ellipsoid.matrix @ shift, grown * ellipsoid.semi_axes, ellipsoid.rotation)
    beyond = points[reach > scale]
    return bound, beyond[reach_of(bound, beyond) > 1]


def relative_deviations(fit: Fit) -> Floats:
    """Standard deviations of the ellipsoid's half-width, over that half-width, at the probes on its unit sphere."""
    if fit.covariance is None:
        return np.full(len(_PROBES), UNKNOWN_DEVIATION)
    normals = _PROBES @ np.linalg.inv(fit.ellipsoid.matrix)  # scaled so that the half-width along each is 1
    stretch = normals[:, _ROWS] * _PROBES[:, _COLUMNS] + normals[:, _COLUMNS] * _PROBES[:, _ROWS] * (_ROWS != _COLUMNS)
    jacobian = np.concatenate([normals, stretch], axis=1)
    return np.asarray(np.sqrt(abs(((jacobian @ fit.covariance) * jacobian).sum(axis=1))))


def enclose(
    groups: list[Points], details: Floats, thinnest: float, planes: Sequence[Slab] = (), support_height: float = 0.0
) -> list[list[Ellipsoid]]:
    """For each group of points, up to eight ellipsoids that hold them all, and reach the plane that it stands on."""
    if not groups:
        return []
    points, labels = [], []
    for number, (group, pieces) in enumerate(zip(groups, cut_into_pieces(groups, details), strict=True)):
        rows, feet = _footprint(group, pieces, planes, support_height)
        pieces += number << DEPTH
        points += [group, feet]
        labels += [pieces, pieces[rows]]
    label_of = np.concatenate(labels)
    used = np.bincount(label_of) > 0
    numbers = (used.cumsum() - 1).astype(np.int32)
    ellipsoids = enclosing_ellipsoids(np.concatenate(points), numbers.take(label_of), int(used.sum()), thinnest)
    bounds: list[list[Ellipsoid]] = [[] for _ in groups]
    for label, ellipsoid in zip(np.flatnonzero(used).tolist(), ellipsoids, strict=True):
        bounds[label >> DEPTH].append(ellipsoid)
    return bounds


def _footprint(
    points: Points, pieces: Indices, planes: Sequence[Slab], support_height: float
) -> tuple[Indices, Points]:
    """The rows of the pieces that stand on a plane, and the places under them, where the sensor cannot look."""
    rows, feet = [np.empty(0, np.int32)], [np.empty((0, 3))]
    for plane in planes:
        heights = points @ plane.normal - plane.center @ plane.normal
        if heights.min() > support_height:
            continue
        standing = np.bincount(pieces[(heights > 0) & (heights <= support_height)], minlength=1 << DEPTH) > 0
        low = np.flatnonzero(standing.take(pieces) & (heights > 0)).astype(np.int32)
        in_plane = plane.rotation.T[:2] @ points.take(low, axis=0).T - (plane.center @ plane.rotation)[:2, None]
        over = (abs(in_plane[0]) <= plane.half_extents[0]) & (abs(in_plane[1]) <= plane.half_extents[1])
        rows.append(low[over])
        feet.append(in_plane.compress(over, axis=1).T @ plane.rotation.T[:2] + plane.center)
    return np.concatenate(rows), np.concatenate(feet)


def count_outside(points: Points, bounds: Sequence[Ellipsoid]) -> int:
    outside = np.ones(len(points), bool)
    for bound in bounds if len(points) else ():
        outside &= reach_of(bound, points) > 1
    return int(outside.sum())
