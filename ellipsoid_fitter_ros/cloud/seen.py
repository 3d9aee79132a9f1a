"""Whether capsules lie wholly in space that was seen free."""

import math
from collections.abc import Sequence

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Mask
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.geometry.distance import Capsules
from ellipsoid_fitter_ros.geometry.normals import length

STEP = 0.5  # radii between the balls that stand for a capsule; they are 3% wider than it
MOST_BALLS = 256  # for one capsule
BATCH = 4096  # capsules


def seen_free(sights: Sequence[Sight], capsules: Capsules) -> Mask:
    """Each part of a capsule may have been seen by another sensor."""
    seen = np.zeros(len(capsules.starts), bool)
    for first in range(0, len(seen) if sights else 0, BATCH):
        rows = slice(first, first + BATCH)
        seen[rows] = _seen_free(sights, Capsules(*(part[rows] for part in capsules)))
    return seen


def _seen_free(sights: Sequence[Sight], capsules: Capsules) -> Mask:
    starts, ends, radii = capsules
    lengths = length(ends - starts)
    pixels = np.min([length(starts - sight.origin) * math.tau / sight.around for sight in sights], axis=0)
    steps = np.ceil(np.minimum(lengths / (np.maximum(STEP * radii, pixels) + 1e-30), MOST_BALLS - 1)).astype(np.intp)
    rows = np.arange(len(steps)).repeat(steps + 1)
    numbers, steps = np.arange(len(rows)) - (np.cumsum(steps + 1) - steps - 1)[rows], np.maximum(steps, 1)
    centers = starts[rows] + (ends - starts)[rows] * (numbers / steps[rows])[:, None]
    widths = np.hypot(radii, lengths / steps / 2)[rows]
    free = np.any([_kernels.free_balls(sight.arrays, centers, widths) for sight in sights], axis=0)
    return np.asarray(np.bincount(rows, ~free) == 0)
