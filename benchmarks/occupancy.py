"""Three ways to say which space is taken, each with its number of shapes and a test of places in plain NumPy."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Protocol

import numpy as np
from scipy.spatial import ConvexHull, QhullError, cKDTree

from benchmarks.tolerance import Tolerance
from ellipsoid_fitter_ros import Frame, Slab
from ellipsoid_fitter_ros.arrays import Mask, Points

ROUNDING = 1e-6  # metres
_SPECK = 1e-4 * np.array(list(product((-1, 1), repeat=3)))


class Occupancy(Protocol):
    def __len__(self) -> int: ...
    def holds(self, places: Points) -> Mask: ...


class FrameShapes:
    """A frame's bounds and slabs."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    def __len__(self) -> int:
        return len(self.frame.planes) + sum(len(obstacle.bounds) for obstacle in self.frame.objects)

    def holds(self, places: Points) -> Mask:
        tree, held = cKDTree(places), np.zeros(len(places), bool)
        for shape in [*self.frame.planes, *(bound for obstacle in self.frame.objects for bound in obstacle.bounds)]:
            half, norm = (shape.half_extents, np.inf) if isinstance(shape, Slab) else (shape.semi_axes, 2)
            rows = np.array(tree.query_ball_point(shape.center, np.linalg.norm(half + ROUNDING)), int)
            local = (places[rows] - shape.center) @ shape.rotation / (half + ROUNDING)
            held[rows[np.linalg.norm(local, norm, axis=1) <= 1]] = True
        return held


class VoxelMap:
    """The cubes that hold a return. `edge` is in tolerances."""

    def __init__(self, returns: Points, tolerance: Tolerance, edge: float) -> None:
        self._tolerance, self._edge = tolerance, edge
        self._keys = np.unique(tolerance.cubes(returns, edge))

    def __len__(self) -> int:
        return len(self._keys)

    def holds(self, places: Points) -> Mask:
        return np.isin(self._tolerance.cubes(places, self._edge), self._keys)


class Hulls:
    """A convex hull for each cluster. The ground has no shape: it holds its own returns and nothing else."""

    def __init__(self, clusters: Iterable[Points], ground: Points) -> None:
        self._hulls: Sequence[ConvexHull] = [_hull(points) for points in clusters]
        self._ground = ground

    def __len__(self) -> int:
        return len(self._hulls)

    def holds(self, places: Points) -> Mask:
        tree = cKDTree(places)
        held = np.isfinite(cKDTree(self._ground).query(places, distance_upper_bound=ROUNDING)[0])
        for hull in self._hulls:
            center, half = (hull.max_bound + hull.min_bound) / 2, (hull.max_bound - hull.min_bound) / 2
            rows = np.array(tree.query_ball_point(center, half.max() + ROUNDING, p=np.inf), int)
            for face in hull.equations:
                rows = rows[places[rows] @ face[:3] + face[3] <= ROUNDING]
            held[rows] = True
        return held


def _hull(points: Points) -> ConvexHull:
    try:
        return ConvexHull(points)
    except QhullError:  # flat, or too few
        return ConvexHull((points[:, None] + _SPECK).reshape(-1, 3))
