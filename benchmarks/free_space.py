"""Places that a scan shows to be free, from its rays alone: no labels, and none of the package's own reasoning."""

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.tolerance import Tolerance
from ellipsoid_fitter_ros.arrays import Floats, Points

FARTHEST = 3.0  # tolerances from a return; any method leaves the open air free, which would only dilute a share


def seen_free(returns: Points, tolerance: Tolerance, samples: int) -> tuple[Points, Floats]:
    """Places on the way from the origin to a return, and how many tolerances each is from the nearest return.

    A cube of one tolerance keeps one place, so that a share of them is one of space, however dense the rays are.
    """
    rng = np.random.default_rng(0)
    places = returns[rng.integers(len(returns), size=samples)] * np.sqrt(rng.random((samples, 1)))  # rays fan out
    places = places[np.unique(tolerance.cubes(places, 1.0), return_index=True)[1]]
    gaps = cKDTree(returns, balanced_tree=False, compact_nodes=False).query(places)[0] / tolerance.at(places)
    return places[gaps <= FARTHEST], gaps[gaps <= FARTHEST]
