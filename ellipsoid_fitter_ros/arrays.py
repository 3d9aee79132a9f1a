"""Names for the array shapes that recur."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = Floats  # (3,)
Matrix: TypeAlias = Floats  # (3, 3) unless stated
Points: TypeAlias = Floats  # (n, 3)
Mask: TypeAlias = NDArray[np.bool_]  # (n,)
Indices: TypeAlias = NDArray[np.int32]  # (n,)


def frozen_copy(values: object, shape: tuple[int, ...], name: str) -> Floats:
    """A read-only float copy, or a ValueError that names the argument."""
    array = np.array(values, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {array.tolist()}")
    array.setflags(write=False)
    return array


def as_points(values: object, name: str = "points") -> Points:
    """The values as a contiguous (n, 3) float array, copied only if need be."""
    try:
        with np.errstate(invalid="ignore"):  # casting a signalling NaN is harmless
            points = np.ascontiguousarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers of shape (n, 3): {error}") from error
    if points.size == 0:
        return points.reshape(0, 3)
    if points.ndim != 2 or points.shape[1] != 3:
        raise ValueError(f"{name} must have shape (n, 3), not {points.shape}")
    return points
