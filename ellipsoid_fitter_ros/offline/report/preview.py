"""A cloud and its shapes, thinned and rounded for the 3D view."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Vector, thinned
from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs

MOST_POINTS, FEWEST_POINTS, POINT_BUDGET = 40_000, 8_000, 240_000  # of a view, and of all
_OTHER, _PLANE, _FIRST_OBJECT = 0, 1, 2
_LEVELS = 2**16 - 1


@dataclass(frozen=True, eq=False)
class Preview:
    """Places count in steps from the origin, and lengths in steps. Each row ends in a label."""

    origin: Vector
    step: float
    points: NDArray[np.uint16]  # (n, 4), in random order, so that any first part is a fair sample
    shapes: NDArray[np.uint16]  # (n, 11): centre, half sizes, and the quaternion with -1 as 0 and 1 as the last level


def preview_of(frame: Frame, views: int = 1) -> Preview:
    """Objects get up to half of the points, however small they are beside the floor. Remembered ones have none."""
    half = min(max(POINT_BUDGET // max(views, 1), FEWEST_POINTS), MOST_POINTS) // 2
    objects = [thinned(obstacle.points, half // len(frame.objects)) for obstacle in frame.objects]
    region, slabs = thinned(frame.points, half), Slabs.of(frame.planes)
    points = np.concatenate([region, *objects])
    labels = np.r_[np.where(slabs.hold(region), _PLANE, _OTHER), _object_labels(objects)]
    bounds = [obstacle.bounds for obstacle in frame.objects]
    table = np.r_[slabs.table, Ellipsoids.joined(bounds).table]
    owners = np.r_[np.full(len(slabs), _PLANE), _object_labels(bounds)]
    if not len(typical := thinned(points if len(points) else table[:, :3], 2000)):
        return Preview(np.zeros(3), 1.0, np.empty((0, 4), np.uint16), np.empty((0, 11), np.uint16))
    middle = np.median(typical, axis=0)
    usual_reach = np.quantile(abs(typical - middle).max(axis=1), 0.99)
    near = (abs(points - middle) <= 10 * usual_reach).all(axis=1)  # strays must not use up the 16 bits
    points, labels = points[near], labels[near]
    near = abs(table[:, :3] - middle).max(axis=1) <= 100 * usual_reach + table[:, 7:].max(axis=1)
    (centers, turns, sizes), owners = np.split(table[near], [3, 7], axis=1), owners[near]
    places = np.r_[points, centers]
    origin = places.min(axis=0)
    step = float(np.r_[places - origin, sizes].max()) / _LEVELS or 1.0
    rows = np.c_[(points - origin) / step, labels][np.random.default_rng(0).permutation(len(points))]
    shapes = np.c_[(centers - origin) / step, np.maximum(sizes / step, 1), (turns + 1) / 2 * _LEVELS, owners]
    return Preview(origin, step, np.rint(rows).astype(np.uint16), np.rint(shapes).astype(np.uint16))


def _object_labels(parts: Sequence[Sized]) -> NDArray[np.int_]:
    return np.repeat(_FIRST_OBJECT + np.arange(len(parts)), np.fromiter(map(len, parts), int))
