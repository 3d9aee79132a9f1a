"""Names for the array shapes that recur."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = Floats  # (3,)
Matrix: TypeAlias = Floats  # (3, 3) unless stated
Points: TypeAlias = Floats  # (n, 3)
Singles: TypeAlias = NDArray[np.float32]
Mask: TypeAlias = NDArray[np.bool_]  # (n,)
Indices: TypeAlias = NDArray[np.int32]  # (n,)
Rows: TypeAlias = NDArray[np.integer]
Labels: TypeAlias = NDArray[np.int64]  # (n,); 0 is the background


def frozen_copy(values: object, shape: tuple[int, ...], name: str) -> Floats:
    """A read-only float copy, or a ValueError that names the argument."""
    array = np.array(values, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    if not all(map(math.isfinite, array.ravel().tolist())):  # quicker than NumPy at this size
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


def as_viewpoint(values: object, count: int) -> Floats | None:
    """None, one (3,) place, or one for each of `count` points."""
    if values is None:
        return None
    viewpoint = np.asarray(values, dtype=np.float64)
    if viewpoint.shape not in ((3,), (count, 3)):
        raise ValueError(f"viewpoint must have shape (3,) or ({count}, 3), not {viewpoint.shape}")
    if not np.isfinite(viewpoint).all():
        raise ValueError("viewpoint must be finite; pass None if it is unknown")
    return viewpoint


def as_labels(values: object, count: int) -> Labels | None:
    """None, or one whole number for each of `count` points. NaN counts as 0, the background."""
    if values is None:
        return None
    labels = np.asarray(values)
    if labels.shape != (count,):
        raise ValueError(f"labels must hold one number for each of the {count} points, not shape {labels.shape}")
    if labels.dtype.kind not in "biuf":
        raise ValueError(f"labels must be whole numbers, not of type {labels.dtype}")
    if labels.dtype.kind == "f":
        labels = np.where(np.isnan(labels), 0, labels)
        if (wrong := (labels != np.trunc(labels)) | (abs(labels) >= 2.0**63)).any():
            raise ValueError(f"labels must be whole numbers, not {labels[wrong][0]:g}")
    return labels.astype(np.int64, copy=False)


@lru_cache(maxsize=16)
def _jitter(count: int) -> Floats:
    return np.arange(count, dtype=np.float64) * 0.6180339887498949 % 1


def spread_rows(count: int, wanted: int) -> NDArray[np.intp]:
    """Up to `wanted` ascending rows, evenly spread. Their jitter avoids beating with the columns of an image."""
    if count <= wanted:
        return np.arange(count)
    starts = np.arange(0, (wanted + 1) * count, count) // wanted
    return starts[:-1] + (_jitter(wanted) * (starts[1:] - starts[:-1])).astype(np.intp)


def taken(columns: Iterable[Any], rows: Rows) -> list[Any]:
    """The rows of a table."""
    return [column.take(rows, axis=0) for column in columns]


def stacked(*tables: Iterable[Any]) -> list[Any]:
    """The columns of one table below those of the other."""
    return [np.concatenate(parts) for parts in zip(*tables, strict=True)]


def thinned(points: Points, wanted: int) -> Points:
    return points if len(points) <= wanted else points.take(spread_rows(len(points), wanted), axis=0)
