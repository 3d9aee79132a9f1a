"""Mixed pixels on the outline of the robot, which hang between it and what lies behind."""

import math

import numpy as np
from scipy import ndimage

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Mask, Points
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.geometry.normals import length

OUTLINE = 3  # pixels across the square round each of the robot's
BESIDE = 7  # and across that in which a real thing would show too


def veil_of(sight: Sight, points: Points, is_own: Mask) -> Mask:
    """Marks the returns on that outline which lie behind the robot, and before all that is seen beside it."""
    found, has_return = np.zeros(len(points), bool), sight.owners >= 0
    on_robot = has_return & is_own.take(sight.owners, mode="clip")
    if not on_robot.any():
        return found
    rows, columns = (np.flatnonzero(on_robot.any(axis=axis)) for axis in (1, 0))
    box = np.s_[
        max(rows[0] - BESIDE, 0) : rows[-1] + BESIDE + 1, max(columns[0] - BESIDE, 0) : columns[-1] + BESIDE + 1
    ]
    fronts, backs = np.full((2, *sight.ranges.shape), np.inf, np.float32)
    fronts[box] = ndimage.minimum_filter(np.where(on_robot[box], sight.ranges[box], np.inf), OUTLINE)
    is_beside = has_return[box] & (fronts[box] == math.inf)
    backs[box] = ndimage.minimum_filter(np.where(is_beside, sight.ranges[box], np.inf), BESIDE)
    pixels = _kernels.pixels_of(sight.arrays, points)
    rows = np.flatnonzero((fronts < math.inf).take(pixels) & ~is_own & (pixels >= 0))
    ranges = length(points.take(rows, axis=0) - sight.origin)
    found[rows] = (fronts.take(pixels[rows]) < ranges) & (ranges < backs.take(pixels[rows]))
    return found
