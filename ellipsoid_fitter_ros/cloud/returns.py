"""A view's valid returns, with the count of the rays that gave none."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, as_points, as_viewpoint, spread_rows
from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.geometry.normals import length

SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Returns:
    """In the cloud's frame and in metres."""

    points: Points  # a copy, which cropping writes over
    rows: Indices  # in the view
    viewpoint: Floats | None
    rays: int  # the view's rows
    too_close: int  # those that are -inf, as REP 117 has it
    too_far: int  # those that are +inf: they looked, and met nothing
    sample: Points  # evenly spread, and ordered by range
    offsets: Points  # of the sample, from the sensor; from the origin if that is unknown
    ranges: Floats  # of the sample

    @classmethod
    def of(cls, points: ArrayLike, viewpoint: ArrayLike | None, scale: float) -> Returns:
        """Raises CloudError for too many points, and ValueError for a wrong shape."""
        rays = as_rays(points)
        sensor = as_viewpoint(viewpoint, len(rays))
        with np.errstate(invalid="ignore"):  # casting a signalling NaN is harmless
            valid, rows, too_close, too_far = _kernels.gather_returns(rays, scale)
        picked = spread_rows(len(valid), SAMPLE)
        offsets = sample = valid.take(picked, axis=0)
        with np.errstate(over="ignore"):
            if sensor is not None:
                sensor = scale * (sensor if sensor.ndim == 1 else sensor.take(rows, axis=0))
                offsets = sample - (sensor if sensor.ndim == 1 else sensor.take(picked, axis=0))
            ranges = length(offsets)
        order = ranges.argsort()
        ordered = sample.take(order, axis=0), offsets.take(order, axis=0), ranges.take(order)
        return cls(valid, rows, sensor, len(rays), too_close, too_far, *ordered)

    def only_sample(self) -> Returns:
        return replace(self, points=self.sample, rows=self.rows[:0].copy())

    def scaled(self, factor: float) -> Returns:
        """Its sample, as another `input.scale` would have given it."""
        return replace(self, sample=factor * self.sample, offsets=factor * self.offsets, ranges=factor * self.ranges)

    def range_at(self, share: float) -> float:
        """That which this share of the returns is within."""
        return float(self.ranges[int(share * (len(self.ranges) - 1))])

    def spread(self) -> float:
        """The greatest extent along an axis, but for outliers."""
        return float(np.ptp(np.percentile(self.sample, (5, 95), axis=0), axis=0).max())


def as_rays(points: ArrayLike) -> NDArray[Any]:
    """As `as_points`, but an array of floats keeps its type and its memory. Raises CloudError for too many."""
    check_point_count(
        len(points) if isinstance(points, Sized) and getattr(points, "shape", None) != () else 0
    )  # before any copy
    if isinstance(points, np.ndarray) and points.dtype.kind == "f" and points.shape[1:] == (3,):
        return points
    return as_points(points)
