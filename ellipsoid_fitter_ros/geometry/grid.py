"""An even grid of cubes."""

import math

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Points, Vector, thinned

BLOCK = 1024  # cells; the origin moves by whole blocks, so that the cells stay in place


def even_cells(points: Points, size: float, first_linked: int) -> tuple[Indices, Indices, Indices, Points, Indices]:
    """As `_kernels.grid_cells`."""
    return _kernels.grid_cells(points, *even_grid(points, size), first_linked)


def one_per_even_cell(points: Points, size: float) -> Indices:
    """The ascending rows of each cell's first point."""
    return _kernels.firsts_of_cells(points, *even_grid(points, size))


def even_grid(points: Points, size: float) -> tuple[Vector, float, float, float]:
    """As the kernels take it. Their single precision needs an origin among the points."""
    some = np.sort(thinned(points, 15), axis=0)
    origin = np.rint(some[len(some) // 2] / (BLOCK * size)) * (BLOCK * size) if len(some) else np.zeros(3)
    return origin, math.inf, 1.0, size
