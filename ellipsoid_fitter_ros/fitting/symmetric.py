"""Symmetric 3 x 3 matrices as six coefficients in an orthonormal basis, and other sums over batches."""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats

_HALF = math.sqrt(0.5)
_BASIS = np.array(
    [
        [1, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 1, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 1],
        [0, _HALF, 0, _HALF, 0, 0, 0, 0, 0],
        [0, 0, _HALF, 0, 0, 0, _HALF, 0, 0],
        [0, 0, 0, 0, 0, _HALF, 0, _HALF, 0],
    ]
)


def to_matrices(coefficients: Floats) -> Floats:
    """(k, 6) to (k, 3, 3)."""
    return (coefficients @ _BASIS).reshape(-1, 3, 3)


def to_coefficients(matrices: Floats) -> Floats:
    """(k, 3, 3) to (k, 6)."""
    return matrices.reshape(-1, 9) @ _BASIS.T


def dots(a: Floats, b: Floats) -> Floats:
    """Row by row."""
    return np.asarray(np.add.reduce(a * b, axis=1))


def outers(vectors: Floats) -> Floats:
    """Each row times its own transpose."""
    return vectors[:, :, None] * vectors[:, None]


def traces(matrices: Floats) -> Floats:
    return np.asarray(matrices.trace(axis1=1, axis2=2))
