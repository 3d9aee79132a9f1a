"""A cloud, thinned and rounded for the 3D view."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Points, Vector
from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.geometry.shapes import Slabs

MOST_POINTS = 40_000
_OTHER, _PLANE, _FIRST_OBJECT = 0, 1, 2
_LEVELS = 2**16 - 1


@dataclass(frozen=True, eq=False)
class Preview:
    """In random order, so that any first part is a fair sample."""

    origin: Vector
    step: float
    rows: NDArray[np.uint16]  # (n, 4): (point - origin) / step, and a label


def preview_of(frame: Frame) -> Preview:
    """Objects get up to half of the points, however small they are beside the floor."""
    rng = np.random.default_rng(0)
    share = MOST_POINTS // 2 // max(len(frame.objects), 1)
    objects = [_sample(obstacle.points, share, rng) for obstacle in frame.objects]
    region = _sample(frame.points, MOST_POINTS // 2, rng)
    labels = np.where(Slabs.of(frame.planes).hold(region), _PLANE, _OTHER)
    points = np.concatenate([region, *objects])
    labels = np.concatenate([labels, *(np.full(len(each), _FIRST_OBJECT + k) for k, each in enumerate(objects))])
    if not len(points):
        return Preview(np.zeros(3), 1.0, np.empty((0, 4), np.uint16))
    reach = abs(points - np.median(points, axis=0)).max(axis=1)
    near = reach <= 10 * np.quantile(reach, 0.99)  # one stray point must not use up the 16 bits
    points, labels = points[near], labels[near]
    origin = points.min(axis=0)
    step = float((points - origin).max()) / _LEVELS or 1.0
    rows = np.c_[np.rint((points - origin) / step), labels].astype(np.uint16)
    return Preview(origin, step, rows[rng.permutation(len(rows))])


def _sample(points: Points, most: int, rng: np.random.Generator) -> Points:
    return points if len(points) <= most else points[rng.choice(len(points), most, replace=False)]
