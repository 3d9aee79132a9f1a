"""Rigid transforms, named `source2target` wherever they are used."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Matrix, Vector, frozen_copy
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY, checked_rotation, rotation_from_quaternion


@dataclass(frozen=True, eq=False, init=False)
class RigidTransform:
    """Maps p to rotation @ p + translation. `b2c @ a2b` is a2c."""

    rotation: Matrix
    translation: Vector

    def __init__(self, rotation: ArrayLike = IDENTITY, translation: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        object.__setattr__(self, "rotation", checked_rotation(rotation))
        object.__setattr__(self, "translation", frozen_copy(translation, (3,), "translation"))

    @classmethod
    def from_quaternion(cls, xyzw: ArrayLike, translation: ArrayLike = (0.0, 0.0, 0.0)) -> RigidTransform:
        return cls(rotation_from_quaternion(xyzw), translation)

    @classmethod
    def of(cls, value: RigidTransform | ArrayLike | None) -> RigidTransform:
        """Accepts a transform, a homogeneous 4 x 4 matrix, or None for the identity."""
        if value is None:
            return cls()
        if isinstance(value, RigidTransform):
            return value
        matrix = frozen_copy(value, (4, 4), "a rigid transform")
        if abs(matrix[3] - (0, 0, 0, 1)).max() > 1e-9:
            raise ValueError("the last row of a rigid transform must be 0, 0, 0, 1")
        return cls(matrix[:3, :3], matrix[:3, 3])

    def apply(self, points: ArrayLike) -> Floats:
        """Transforms one (3,) point or (n, 3) points."""
        points = np.asarray(points, dtype=np.float64)
        if points.shape[1:] == (3,):
            return _kernels.transformed(points, self.rotation, self.translation)
        return points @ self.rotation.T + self.translation

    def inverse(self) -> RigidTransform:
        return RigidTransform(self.rotation.T, -self.translation @ self.rotation)

    def __matmul__(self, first: RigidTransform) -> RigidTransform:
        return RigidTransform(self.rotation @ first.rotation, self.apply(first.translation))
