"""From returns to the points of the region, in the output frame."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Mask, Points
from ellipsoid_fitter_ros.cloud.sweep import stacked
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config import Config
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

    @classmethod
    def of(cls, config: Config, cloud2target: RigidTransform, cloud2body: RigidTransform) -> Crop:
        limits = config.crop
        box = (limits.min_x, limits.min_y, limits.min_z), (limits.max_x, limits.max_y, limits.max_z)
        ranges = limits.min_range, limits.max_range
        return cls(cloud2target, box, limits.negative, ranges, cloud2body, config.exclude.boxes)

    def kept_count(self, points: Points) -> int:
        return len(self.apply(Cloud(points.copy(), None), np.zeros(len(points), bool))[1]) if len(points) else 0

    def excluded_share(self, points: Points) -> float:
        if not self.excluded:
            return 0.0
        return 1 - Crop(cloud2body=self.cloud2body, excluded=self.excluded).kept_count(points) / len(points)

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
