"""Rays that met nothing, yet came as points: heaped at the sensor's place, or in a shell at its greatest range."""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Mask, Points
from ellipsoid_fitter_ros.cloud.crop import FARTHEST
from ellipsoid_fitter_ros.cloud.returns import Returns

LEAST_COPIES = 500  # of one point; no measurement repeats so often
MOST_HEAPS = 8  # one for each sensor of a merged cloud; with more, the cloud is made of copies
ROUNDING = 1e-6  # relative, of float32 and some arithmetic
LEAST_SHELL = 20  # returns of the sample
NOISY_SHELL = 0.01, 0.1  # its thickness as a share of the range, and its least share of the returns


def heaped(returns: Returns) -> Mask:
    """A transform upstream moves every (0, 0, 0) to the same place."""
    points, ranges = returns.points, returns.ranges
    found = np.zeros(len(points), bool)
    run = max(LEAST_COPIES * len(ranges) // len(points) // 2, 2)
    repeated = np.flatnonzero(ranges[run:] == ranges[:-run])
    if len(points) < LEAST_COPIES or not len(repeated):
        return found
    places, counts = np.unique(returns.sample[np.union1d(repeated, repeated + run)], axis=0, return_counts=True)
    places = places[counts > 1]
    for x, y, z in places.tolist() if len(places) <= MOST_HEAPS else ():
        rows = np.flatnonzero(points[:, 0] == x)
        rows = rows[(points[rows, 1] == y) & (points[rows, 2] == z)]
        found[rows] = LEAST_COPIES <= len(rows) < len(points)
    return found


def heap_advice(returns: Returns, heap: Mask) -> str:
    """A heap away from the viewpoint shows that the viewpoint is wrong."""
    if not heap.any() or returns.viewpoint is None or returns.viewpoint.ndim > 1:
        return ""
    place = returns.points[heap.argmax()]
    if np.linalg.norm(place - returns.viewpoint) < 0.05:
        return ""
    return (
        f"{np.count_nonzero(heap):,} equal points, as at ({', '.join(f'{value:.3g}' for value in place)}), "
        "are dropped as missed rays; if the sensor is there, set sensor.frame"
    )


def measured_ranges(returns: Returns) -> tuple[float, float]:
    """Those that leave out the sensor's own place, and a simulator's shell of one exact range."""
    if returns.viewpoint is None:
        return 0.0, math.inf
    rounding = ROUNDING * float(abs(returns.viewpoint).max())
    inner = float(returns.ranges[-1]) * (1 - ROUNDING) - rounding
    is_shell = returns.ranges[0] < inner and _is_shell(returns.offsets[returns.ranges.searchsorted(inner) :])
    return rounding, inner if is_shell else math.inf


def shell_advice(returns: Returns, max_range: float) -> str:
    """A shell with noise on it cannot be told from a dome."""
    thickness, least_share = NOISY_SHELL
    outer = returns.range_at(0.999)
    shell = returns.offsets[returns.ranges.searchsorted(outer * (1 - thickness)) :]
    if (
        returns.viewpoint is None
        or max_range < outer * (1 - ROUNDING)
        or len(shell) < least_share * len(returns.ranges)
    ):
        return ""
    if not _is_shell(shell):
        return ""
    return (
        f"{len(shell) / len(returns.ranges):.0%} of the returns are {outer:.3g} m from the sensor; "
        f"if they are missed rays, set crop.max_range to {outer * (1 - 2 * thickness):.3g}"
    )


def _is_shell(offsets: Points) -> bool:
    """Of points at one range. One ring on level ground is too, and so is a far wall, but those are flat."""
    if len(offsets) < LEAST_SHELL:
        return False
    if not 0 < abs(offsets).max() < FARTHEST:
        return False
    directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    return bool(np.linalg.eigvalsh(np.cov(directions.T))[0] > 0.005**2)
