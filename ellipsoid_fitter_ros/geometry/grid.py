"""An even grid of cubes."""

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Points, thinned

BLOCK = 1024  # cells; the origin moves by whole blocks, so that the cells stay in place


def one_per_even_cell(points: Points, size: float) -> Indices:
    """The ascending rows of each cell's first point."""
    some = np.sort(thinned(points, 15), axis=0)  # the kernel's single precision needs an origin among the points
    origin = np.rint(some[len(some) // 2] / (BLOCK * size)) * (BLOCK * size) if len(some) else np.zeros(3)
    return _kernels.firsts_of_cells(points, origin, size)
