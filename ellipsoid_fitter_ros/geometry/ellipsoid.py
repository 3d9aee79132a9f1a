"""The ellipsoid, in the forms that users ask for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Matrix, Points, Vector, frozen_copy
from ellipsoid_fitter_ros.geometry.mesh import enclosing_icosphere
from ellipsoid_fitter_ros.geometry.normals import dot, length, nearest_normals
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY, checked_rotation, quaternion_from_rotation, right_handed
from ellipsoid_fitter_ros.geometry.transform import RigidTransform


@dataclass(frozen=True, eq=False, init=False)
class Ellipsoid:
    """The surface center + rotation @ (semi_axes * u) over all unit vectors u."""

    center: Vector
    semi_axes: Vector
    rotation: Matrix  # columns are the axes; determinant +1

    def __init__(self, center: ArrayLike, semi_axes: ArrayLike, rotation: ArrayLike = IDENTITY) -> None:
        object.__setattr__(self, "center", frozen_copy(center, (3,), "center"))
        object.__setattr__(self, "semi_axes", frozen_copy(semi_axes, (3,), "semi_axes"))
        object.__setattr__(self, "rotation", checked_rotation(rotation))
        if min(self.semi_axes.tolist()) <= 0:
            raise ValueError(f"semi_axes must be positive, not {self.semi_axes.tolist()}")

    @classmethod
    def _of_rows(cls, centers: Points, semi_axes: Points, rotations: Floats) -> Iterator[Ellipsoid]:
        """For the package's own arrays: without the checks, which take ten times as long as the rest."""
        parts = centers.copy(), semi_axes.copy(), rotations.copy()
        for part in parts:
            part.flags.writeable = False
        for center, lengths, rotation in zip(*parts, strict=True):
            vars(ellipsoid := object.__new__(cls)).update(center=center, semi_axes=lengths, rotation=rotation)
            yield ellipsoid

    @classmethod
    def from_matrix(cls, center: ArrayLike, matrix: ArrayLike) -> Ellipsoid:
        """The image of the unit sphere under any invertible 3 x 3 matrix; semi-axes descend."""
        axes, semi_axes, _ = np.linalg.svd(np.asarray(matrix, dtype=np.float64))
        return cls(center, semi_axes, right_handed(axes))

    @property
    def matrix(self) -> Matrix:
        """The symmetric S = R diag(semi_axes) R^T, which maps the unit sphere onto the surface."""
        return (self.rotation * self.semi_axes) @ self.rotation.T

    @property
    def volume(self) -> float:
        return 4 / 3 * math.pi * float(self.semi_axes.prod())

    @property
    def quaternion(self) -> Floats:
        """x, y, z, w."""
        return quaternion_from_rotation(self.rotation)

    @property
    def euler_angles(self) -> Vector:
        """Roll, pitch and yaw in radians, about the fixed x, y and z axes in that order."""
        r = self.rotation
        level = math.hypot(r[0, 0], r[1, 0])
        pitch = math.atan2(-r[2, 0], level)
        if level < 1e-9:  # gimbal lock: roll and yaw turn about one axis
            return np.array([0.0, pitch, math.atan2(-r[0, 1], r[1, 1])])
        return np.array([math.atan2(r[2, 1], r[2, 2]), pitch, math.atan2(r[1, 0], r[0, 0])])

    @property
    def quadric(self) -> Floats:
        """The symmetric 4 x 4 Q for which [p, 1] Q [p, 1] is zero on the surface and negative inside."""
        to_sphere = (self.rotation / self.semi_axes).T
        homogeneous = np.c_[to_sphere, -to_sphere @ self.center]
        return np.asarray(homogeneous.T @ homogeneous - np.diag([0.0, 0.0, 0.0, 1.0]))

    @property
    def box(self) -> tuple[Vector, Vector]:
        """The lowest and the highest corner of the tightest axis-aligned box."""
        half = np.linalg.norm(self.rotation * self.semi_axes, axis=1)
        return self.center - half, self.center + half

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each of the (..., 3) points is inside or on the surface."""
        on_sphere = (np.asarray(points, dtype=np.float64) - self.center) @ (self.rotation / self.semi_axes)
        return np.asarray(np.einsum("...i,...i", on_sphere, on_sphere) <= 1.0)

    def distance(self, points: ArrayLike) -> Floats:
        """The exact distance of each of the (..., 3) points from the surface: negative inside, NaN if not finite."""
        points = np.asarray(points, dtype=np.float64)
        if points.shape[-1:] != (3,):
            raise ValueError(f"points must have shape (..., 3), not {points.shape}")
        with np.errstate(invalid="ignore"):
            local = (points.reshape(-1, 3) - self.center) @ self.rotation
            normals = nearest_normals(local, self.semi_axes)
            return (dot(normals, local) - length(normals * self.semi_axes)).reshape(points.shape[:-1])

    def mesh(self, subdivisions: int = 2) -> tuple[Points, Indices]:
        """The vertices and the 20 * 4**subdivisions outward-facing triangles of a convex mesh that encloses it."""
        vertices, triangles = enclosing_icosphere(subdivisions)
        return self.center + (vertices * self.semi_axes) @ self.rotation.T, triangles.copy()

    def transformed(self, source2target: RigidTransform) -> Ellipsoid:
        return Ellipsoid(source2target.apply(self.center), self.semi_axes, source2target.rotation @ self.rotation)
