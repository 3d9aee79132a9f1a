"""What every reader returns, and the steps that several share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Points, as_points
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.limits import MAX_HEADER_BYTES


@dataclass(frozen=True, eq=False)
class CloudFile:
    points: Points
    viewpoint: tuple[float, ...] | None = None  # None where the format does not tell


def read_header(file: BinaryIO, last_word: bytes) -> list[bytes]:
    """The lines up to the one that starts with this word; the file is left at the data."""
    lines: list[bytes] = []
    size = 0
    while not lines or lines[-1].upper().split()[:1] != [last_word.upper()]:
        line = file.readline(MAX_HEADER_BYTES)
        size += len(line)
        if size >= MAX_HEADER_BYTES:
            raise RecordingError(f"the header is over the limit of {MAX_HEADER_BYTES:,} bytes")
        if not line:
            raise RecordingError(f"the header has no {last_word.decode()} line")
        lines.append(line.removeprefix(b"\xef\xbb\xbf"))
    return lines


def coordinate_places(names: Sequence[str]) -> list[int]:
    """Where x, y and z stand among the names of a file's fields."""
    lower = [name.lower() for name in names]
    if missing := [axis for axis in "xyz" if axis not in lower]:
        raise RecordingError(f"there is no field {', '.join(missing)}, only {' '.join(names)[:200] or 'none'}")
    return [lower.index(axis) for axis in "xyz"]


def points_of_table(table: NDArray[Any]) -> Points:
    """From an array with named fields."""
    names = table.dtype.names or ()
    return points_of_columns([table[names[place]].reshape(-1) for place in coordinate_places(names)])


def points_of_columns(columns: Sequence[NDArray[Any]]) -> Points:
    if any(column.dtype.kind not in "fiu" for column in columns):
        raise RecordingError("x, y and z must be real numbers")
    with np.errstate(invalid="ignore", over="ignore"):  # signalling NaNs and long doubles
        return as_points(np.stack(columns, axis=1))
