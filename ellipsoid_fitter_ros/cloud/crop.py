"""From returns to the points of the region, in the output frame."""

import math
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Mask
from ellipsoid_fitter_ros.cloud.sweep import stacked
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

FARTHEST = 1e12  # metres from the origin; what lies beyond is a corrupt value, and its powers would overflow
_IDENTITY = RigidTransform()


class Crop(NamedTuple):
    cloud2target: RigidTransform = _IDENTITY
    box: tuple[tuple[float, ...], tuple[float, ...]] = (-math.inf,) * 3, (math.inf,) * 3  # in the output frame
    negative: bool = False
    ranges: tuple[float, float] = 0.0, math.inf  # from the viewpoint, or from the cloud's origin if that is unknown
    cloud2body: RigidTransform = _IDENTITY
    excluded: tuple[float, ...] = ()  # the lowest and highest corner of each box, in the body frame

    def apply(self, cloud: Cloud, dropped: Mask) -> tuple[Cloud, Indices]:
        """What is kept, and its rows. The cloud is in its own frame, and its points are written over."""
        viewpoint, cloud2target = cloud.viewpoint, self.cloud2target
        kept, rows = _kernels.crop(
            cloud.points,
            np.zeros((1, 3)) if viewpoint is None else viewpoint.reshape(-1, 3),
            self.ranges[0],
            min(self.ranges[1], FARTHEST),
            stacked(cloud2target),
            self.box,
            self.negative,
            stacked(self.cloud2body),
            np.reshape(self.excluded, (-1, 2, 3)),
            dropped,
        )
        if viewpoint is None:
            return Cloud(kept, None), rows
        return Cloud(kept, cloud2target.apply(viewpoint if viewpoint.ndim == 1 else viewpoint[rows])), rows
