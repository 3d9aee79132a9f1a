"""The seen part of a floor, table or wall."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Floats, Mask, Matrix, Vector
from ellipsoid_fitter_ros.geometry.rotations import quaternion_from_rotation


@dataclass(frozen=True, eq=False)
class Slab:
    """A thin box that holds a plane's points."""

    center: Vector
    half_extents: Vector
    rotation: Matrix  # columns are the axes; z is the normal, towards the sensor

    @property
    def normal(self) -> Vector:
        return self.rotation[:, 2]

    @property
    def quaternion(self) -> Floats:
        """x, y, z, w."""
        return quaternion_from_rotation(self.rotation)

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each of the (..., 3) points is in the box."""
        points_in_slab = (np.asarray(points, dtype=np.float64) - self.center) @ self.rotation
        return np.asarray((abs(points_in_slab) <= self.half_extents).all(axis=-1))
