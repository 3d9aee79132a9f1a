"""Triangle meshes that enclose the unit sphere."""

import itertools
from functools import cache

import numpy as np
from scipy.spatial import ConvexHull

from ellipsoid_fitter_ros.arrays import Indices, Points
from ellipsoid_fitter_ros.geometry.normals import unit

MAX_SUBDIVISIONS = 6


@cache
def enclosing_icosphere(subdivisions: int) -> tuple[Points, Indices]:
    """Vertices, and 20 * 4**subdivisions triangles that run anticlockwise seen from outside. Both are shared."""
    if subdivisions not in range(MAX_SUBDIVISIONS + 1):
        raise ValueError(f"subdivisions must be a whole number from 0 to {MAX_SUBDIVISIONS}, not {subdivisions!r}")
    golden = (1 + 5**0.5) / 2
    corners = itertools.product((-1, 1), (-golden, golden), range(3))
    vertices = unit(np.array([np.roll([0.0, short, long], turn) for short, long, turn in corners]))
    for _ in range(int(subdivisions)):
        edges = np.unique(np.sort(ConvexHull(vertices).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
        vertices = np.concatenate([vertices, unit(vertices[edges].sum(axis=1))])
    hull = ConvexHull(vertices)
    anticlockwise = np.linalg.det(vertices[hull.simplices]) > 0
    triangles = np.where(anticlockwise[:, None], hull.simplices, hull.simplices[:, ::-1])
    nearest_face = -hull.equations[:, 3].max()
    return vertices * ((1 + 1e-12) / nearest_face), triangles.astype(np.int32)
