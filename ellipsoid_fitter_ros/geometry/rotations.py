"""Checks and conversions for 3 x 3 rotation matrices."""

import numpy as np
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Matrix, frozen_copy

IDENTITY = frozen_copy(np.eye(3), (3, 3), "identity")


def determinant(matrix: Matrix) -> float:
    """Written out, because NumPy's costs five times as much at this size."""
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    return float(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))


def right_handed(axes: Matrix) -> Matrix:
    """Orthonormal columns, the last one reversed if they form a reflection."""
    return axes if determinant(axes) > 0 else axes * (1.0, 1.0, -1.0)


def checked_rotation(values: object) -> Matrix:
    rotation = frozen_copy(values, (3, 3), "rotation")
    if max(map(abs, (rotation.T @ rotation - IDENTITY).ravel().tolist())) > 1e-5 or determinant(rotation) < 0:
        raise ValueError("rotation must be orthonormal with determinant +1")
    return rotation


def rotation_from_quaternion(xyzw: object) -> Matrix:
    quaternion = np.array(frozen_copy(xyzw, (4,), "quaternion"))
    if not quaternion.any():
        raise ValueError("quaternion must not be zero")
    return np.asarray(Rotation.from_quat(quaternion / abs(quaternion).max()).as_matrix())


def quaternion_from_rotation(rotation: Floats) -> Floats:
    """x, y, z, w with w >= 0, for (..., 3, 3) matrices."""
    return _kernels.quaternions(np.reshape(rotation, (-1, 3, 3))).reshape(*np.shape(rotation)[:-2], 4)
