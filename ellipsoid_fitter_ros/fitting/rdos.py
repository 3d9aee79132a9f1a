"""The relative density-based outlier score of Tang and He, with the paper's adaptive bandwidth."""

import numpy as np
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros.arrays import Floats


def rdos(tree: cKDTree, neighbours: int) -> Floats:
    """Per point of the tree, its neighbours' mean density over its own: near 1 for inliers, higher for outliers."""
    distances, rows = tree.query(tree.data, min(neighbours + 1, tree.n))  # the first is the point itself
    squares = distances**2
    bandwidth_squared = np.maximum(squares[:, 1:].mean(axis=1), 1e-30)
    density = np.exp(-0.5 * squares / bandwidth_squared[:, None]).mean(axis=1) * bandwidth_squared**-1.5
    return np.asarray(density[rows[:, 1:]].mean(axis=1) / density)
