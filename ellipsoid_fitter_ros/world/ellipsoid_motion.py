"""Ellipsoids' velocities, from the longest straight line through their last centres."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtri

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.normals import length

Path: TypeAlias = list[list[float]]  # seconds, x, y and z; the newest first

LONGEST_PATH = 32  # centres; a longer window keeps only some
STRAIGHT = 3.0  # standard deviations by which the centres may miss their line
SIGNIFICANT = 4.0  # standard deviations by which a line must slope, or lie off a place

# The scatter about a line is at most its sum of squares times this, for each number of centres; unknown for two.
_CAUTION = np.r_[np.full(3, 1e30), 3 / chdtri(3 * np.arange(1, LONGEST_PATH - 1), 0.999)]


class Lines(NamedTuple):
    velocities: Points  # exactly 0 unless the slope is more than noise and errors of pose can give
    errors: Floats  # of the velocities
    means: Points  # of the centres
    ends: Points  # where the lines are now
    slacks: Floats  # how far those means may be off


def extended(path: Path, seconds: float, center: list[float], window: float) -> Path:
    """The centre before the newest stays however old it is, so that a slow sensor gives velocities too."""
    path = [[seconds, *center], *(path[1:] if path and path[0][0] >= seconds else path)]
    while len(path) > 2 and path[-1][0] < seconds - window - 1e-9:
        path.pop()
    return path if len(path) <= LONGEST_PATH else path[:-1:2] + path[-1:]


def straight_lines(paths: Sequence[Path], deviations: Floats, pose_errors: Floats) -> Lines:
    """`deviations` are those of measuring a centre, and `pose_errors` the most that the sensor's pose may add."""
    sizes, most = np.array([len(path) for path in paths]), max(map(len, paths))
    table = np.array([path + path[-1:] * (most - len(path)) for path in paths])
    offsets, counts = table - table[:, :1], np.arange(1, most + 1)
    sums = offsets.cumsum(axis=1)
    means = sums / counts[:, None]
    products = (offsets * offsets[..., :1]).cumsum(axis=1) - sums * means[..., :1]
    spreads = products[..., 0] + 1e-300
    slopes = products[..., 1:] / spreads[..., None]
    squares = ((offsets * offsets).cumsum(axis=1) - sums * means)[..., 1:] - slopes * products[..., 1:]
    squares = abs(squares.sum(axis=2))

    widest = np.hypot(deviations, pose_errors)
    straight = (counts <= 2) | (squares <= (counts - 2) * (STRAIGHT * widest[:, None]) ** 2)
    used = np.minimum(np.logical_and.accumulate(straight, axis=1).sum(axis=1), sizes)
    line = np.arange(len(paths)), used - 1
    scatter = np.sqrt((squares[line] + 1e-30) * _CAUTION[used]).clip(deviations, widest)
    speeds, errors = length(slopes[line]), scatter / np.sqrt(spreads[line])
    # Poses also drift smoothly, which leaves no scatter, so a mover must have gone farther than they can be off.
    moves = (speeds > SIGNIFICANT * errors) & (speeds * -offsets[line][:, 0] > pose_errors)
    middles = table[:, 0, 1:] + means[line][:, 1:]
    return Lines(
        np.where(moves[:, None], slopes[line], 0.0),
        np.where(moves, STRAIGHT * errors, 0.0),
        middles,
        middles - slopes[line] * means[line][:, :1],
        SIGNIFICANT * np.hypot(deviations, scatter / np.sqrt(used)),
    )
