"""Points as one sensor saw them, and the region that several views make up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points, Vector, thinned
from ellipsoid_fitter_ros.cloud.sweep import Sweep
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.robot import PlacedRobot


@dataclass(frozen=True, eq=False)
class View:
    """The arguments of `Pipeline.process` that describe one cloud."""

    points: ArrayLike
    viewpoint: ArrayLike | None = None
    cloud2target: RigidTransform | ArrayLike | None = None
    cloud2body: RigidTransform | ArrayLike | None = None
    labels: ArrayLike | None = None
    sweep: Sweep | None = None
    robot: PlacedRobot | None = None
    source: str = ""  # names the sensor, where several are fused


@dataclass(frozen=True, eq=False)
class Cloud:
    """Finite points in the output frame."""

    points: Points
    viewpoint: Floats | None  # (3,), (n, 3), or None if unknown

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Mask | Indices | slice) -> Cloud:
        if self.viewpoint is None or self.viewpoint.ndim == 1:
            return Cloud(_take(self.points, rows), self.viewpoint)
        return Cloud(_take(self.points, rows), _take(self.viewpoint, rows))

    @property
    def sensor(self) -> Vector | None:
        """One place to stand for the viewpoints."""
        if self.viewpoint is None or self.viewpoint.ndim == 1:
            return self.viewpoint
        return np.asarray(thinned(self.viewpoint, 1000).mean(axis=0)) if len(self) else None

    @classmethod
    def merged(cls, clouds: list[Cloud]) -> Cloud:
        if len(clouds) == 1:
            return clouds[0]
        points = np.concatenate([cloud.points for cloud in clouds])
        viewpoints = [np.broadcast_to(c.viewpoint, c.points.shape) for c in clouds if c.viewpoint is not None]
        return cls(points, np.concatenate(viewpoints) if len(viewpoints) == len(clouds) else None)


def _take(points: Points, rows: Mask | Indices | slice) -> Points:
    """Like points[rows], which is several times slower."""
    if isinstance(rows, slice):
        return points[rows]
    return _kernels.points_at(points, np.asarray(np.flatnonzero(rows) if rows.dtype == bool else rows, np.int32))
