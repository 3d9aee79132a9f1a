"""Exact signed distances with closest points. A negative distance is minus the shortest move that parts the shapes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Matrix, Points, Vector, as_points
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import dot, length, nearest_normals, support_points
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.geometry.slab import Slab

MAX_COORDINATE = 1e30  # keeps every square and product finite
_CELLS = 16  # into which the search for two ellipsoids splits an interval
_MAX_INTERVALS = 16  # only equally good answers make more than a few


@dataclass(frozen=True, eq=False)
class Separation:
    """Moving the other shape by `on_shape - on_other` makes the two touch."""

    distance: Floats  # (n,), or () for two ellipsoids
    on_shape: Floats  # (n, 3) or (3,)
    on_other: Floats


class Capsules(NamedTuple):
    starts: Points
    ends: Points
    radii: Floats

    @classmethod
    def checked(cls, starts: ArrayLike, ends: ArrayLike | None, radii: ArrayLike | None) -> Capsules:
        """Raises a ValueError that names the argument."""
        starts = _checked_points(starts, "starts")
        ends = starts if ends is None else _checked_points(ends, "ends")
        radii = np.asarray(0.0 if radii is None else radii, dtype=np.float64)
        if len(ends) != len(starts):
            raise ValueError(f"there are {len(starts)} starts, but {len(ends)} ends")
        if radii.shape not in ((), (len(starts),)):
            raise ValueError(
                f"radii must be one number, or one for each of the {len(starts)} starts, not {radii.shape}"
            )
        if not ((radii >= 0) & (radii <= MAX_COORDINATE)).all():
            raise ValueError(f"radii must be from 0 to {MAX_COORDINATE:g}")
        return cls(starts, ends, np.broadcast_to(radii, len(starts)))


def distance_to_capsules(
    shape: Ellipsoid | Slab, starts: ArrayLike, ends: ArrayLike | None = None, radii: ArrayLike | None = None
) -> Separation:
    """From one shape to n capsules. Without `ends` they are spheres, and without `radii` too, points."""
    shapes = Slabs.of([shape]) if isinstance(shape, Slab) else Ellipsoids.of([shape])
    return nearest_shapes(shapes, Capsules.checked(starts, ends, radii))[1]


def nearest_shapes(shapes: Ellipsoids | Slabs, capsules: Capsules) -> tuple[Indices, Separation, Points]:
    """For each capsule, the row of the nearest shape or the one that it overlaps most, and that shape's normal there.

    There must be a shape.
    """
    rows, gaps, on_shapes, normals = _kernels.nearest_shapes(shapes.arrays, capsules.starts, capsules.ends)
    distances = gaps - capsules.radii
    return rows, Separation(distances, on_shapes, on_shapes + distances[:, None] * normals), normals


def distance_between(shape: Ellipsoid, other: Ellipsoid) -> Separation:
    """From one ellipsoid to another."""
    offset = other.center - shape.center
    normal = _widest_direction(shape, other, offset)
    reach, other_reach = (e.rotation @ support_points(normal @ e.rotation, e.semi_axes) for e in (shape, other))
    distance = np.asarray(normal @ (offset - reach - other_reach))
    return Separation(distance, shape.center + reach, other.center - other_reach)


def _checked_points(values: ArrayLike, name: str) -> Points:
    points = as_points(np.atleast_2d(values), name)
    if not (abs(points) <= MAX_COORDINATE).all():
        raise ValueError(f"{name} must be finite, and within {MAX_COORDINATE:g} of the origin")
    return points


def _widest_direction(shape: Ellipsoid, other: Ellipsoid, offset: Vector) -> Vector:
    """The direction of the widest gap, by branch and bound over one number.

    With Q = S S for each, the Minkowski sum of the two is the intersection over all u of the ellipsoids
    (1 + exp(-u)) Q1 + (1 + exp(u)) Q2. So the signed distance is the greatest of those from `offset` to them.
    """
    size, other_size = shape.semi_axes.max(), other.semi_axes.max()
    low, high = math.log(shape.semi_axes.min() / other_size), math.log(size / other.semi_axes.min())
    middles, width = np.array([(low + high) / 2]), high - low
    while True:
        middles = (middles[:, None] + width * ((np.arange(_CELLS) + 0.5) / _CELLS - 0.5)).ravel()
        width /= _CELLS
        distances, normals = _to_outer_ellipsoids(shape.matrix, other.matrix, offset, middles)
        best = np.argsort(-distances, kind="stable")[:_MAX_INTERVALS]
        if width < 1e-8:
            return np.asarray(normals[best[0]])
        most_missed = min(size, other_size) * (math.cosh(width / 2) - 1 + 1e-15)  # by a peak, at its cell's middle
        middles = middles[best[distances[best] >= distances[best[0]] - most_missed]]


def _to_outer_ellipsoids(first: Matrix, second: Matrix, offset: Vector, u: Floats) -> tuple[Floats, Points]:
    """The signed distances from `offset` to the outer ellipsoids of these parameters, and their normals there."""
    growth = np.exp(u)[:, None, None]
    factors = np.concatenate([np.sqrt(1 + 1 / growth) * first, np.sqrt(1 + growth) * second], axis=2)
    rotations, semi_axes, _ = np.linalg.svd(factors, full_matrices=False)
    offsets = offset @ rotations
    normals = nearest_normals(offsets, semi_axes)
    return dot(normals, offsets) - length(normals * semi_axes), dot(rotations, normals[:, None])
