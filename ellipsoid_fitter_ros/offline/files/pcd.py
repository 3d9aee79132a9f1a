"""PCL's files.

pypcd4 is not used: it refuses headers without COUNT and ascii rows with tabs or double spaces, and allocates whatever a
header asks for.
"""

import itertools
import math
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.files.cloud_file import CloudFile, coordinate_places, points_of_columns, read_header
from ellipsoid_fitter_ros.offline.limits import check_record_size

_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}
_LZF_BEST_RATIO = 88  # three bytes repeat at most 264


@dataclass(frozen=True)
class _Coordinate:
    dtype: str
    column: int  # in an ascii row
    offset: int  # in a binary point


@dataclass(frozen=True)
class _Layout:
    count: int
    step: int
    coordinates: list[_Coordinate]


def read_pcd(path: Path) -> CloudFile:
    with path.open("rb") as file:
        lines = [line.decode(errors="replace").split() for line in read_header(file, b"DATA")]
        header = {words[0].upper(): words[1:] for words in lines if words}
        encoding = " ".join(header["DATA"]).lower()
        readers = {"ascii": _ascii_columns, "binary": _binary_columns, "binary_compressed": _compressed_columns}
        if encoding not in readers:
            raise RecordingError(f"DATA is {encoding[:40]!r}; choose from {', '.join(readers)}")
        layout = _layout(header)
        columns = readers[encoding](file, layout) if layout.count else [np.empty(0)] * 3
    return CloudFile(points_of_columns(columns), _viewpoint(header))


def _viewpoint(header: dict[str, list[str]]) -> tuple[float, ...] | None:
    """VIEWPOINT is the sensor's pose in the frame of the points. As in PCL, it does not move them."""
    if "VIEWPOINT" not in header:
        return None
    try:
        x, y, z = map(float, header["VIEWPOINT"][:3])
    except ValueError:
        raise RecordingError("VIEWPOINT does not start with three numbers") from None
    return (x, y, z) if all(map(math.isfinite, (x, y, z))) else None


def _layout(header: dict[str, list[str]]) -> _Layout:
    names = header.get("FIELDS") or header.get("COLUMNS", [])
    places = coordinate_places(names)
    sizes = _whole_numbers(header, "SIZE", [4] * len(names))
    repeats = _whole_numbers(header, "COUNT", [1] * len(names))
    kinds = header.get("TYPE", ["F"] * len(names))
    if not len(names) == len(sizes) == len(repeats) == len(kinds):
        raise RecordingError("FIELDS, SIZE, TYPE and COUNT differ in length")
    columns = [0, *itertools.accumulate(repeats)]
    offsets = [0, *itertools.accumulate(size * repeat for size, repeat in zip(sizes, repeats, strict=True))]
    check_record_size(offsets[-1])
    coordinates = []
    for place in places:
        if (dtype := f"{kinds[place].lower()}{sizes[place]}") not in _TYPES or repeats[place] != 1:
            raise RecordingError(f"the field {names[place]} is not one number of a known type")
        coordinates.append(_Coordinate(f"<{dtype}", columns[place], offsets[place]))
    return _Layout(_point_count(header), offsets[-1], coordinates)


def _point_count(header: dict[str, list[str]]) -> int:
    if not header.get("POINTS") and not header.get("WIDTH"):
        raise RecordingError("the header has neither POINTS nor WIDTH")
    area = _whole_numbers(header, "WIDTH", [0])[0] * _whole_numbers(header, "HEIGHT", [1])[0]
    count = _whole_numbers(header, "POINTS", [area])[0]
    check_point_count(count)
    if area and area != count:
        raise RecordingError(f"WIDTH x HEIGHT is {area:,}, but POINTS is {count:,}")
    return count


def _whole_numbers(header: dict[str, list[str]], key: str, default: list[int]) -> list[int]:
    words = header.get(key, [])
    if not all(word.isdecimal() and len(word) < 20 for word in words):
        raise RecordingError(f"{key} must be whole numbers, not {' '.join(words)[:60]!r}")
    return [int(word) for word in words] or default


def _ascii_columns(file: BinaryIO, layout: _Layout) -> list[NDArray[Any]]:
    rows = itertools.islice((line for line in file if line.strip()), layout.count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about an empty body, which is reported below
        try:
            table = np.loadtxt(rows, usecols=[each.column for each in layout.coordinates], ndmin=2, encoding="latin-1")
        except (ValueError, IndexError) as error:
            raise RecordingError(f"it is cut off or corrupt: {error}") from error
        _check_whole(len(table), layout.count, "points")
        # Rounded to the declared precision, the digits give the very values of the binary twin.
        return [
            column.astype(each.dtype) if each.dtype == "<f4" else column
            for column, each in zip(table.T, layout.coordinates, strict=True)
        ]


def _binary_columns(file: BinaryIO, layout: _Layout) -> list[NDArray[Any]]:
    data = file.read()
    _check_whole(len(data) // layout.step, layout.count, "points")
    return [np.ndarray((layout.count,), each.dtype, data, each.offset, (layout.step,)) for each in layout.coordinates]


def _compressed_columns(file: BinaryIO, layout: _Layout) -> list[NDArray[Any]]:
    """The unpacked body holds one field after another, each for all points."""
    import lzf  # of the extra "offline"

    sizes = file.read(8)
    _check_whole(len(sizes), 8, "bytes")
    packed_size, size = struct.unpack("<II", sizes)
    check_record_size(size)
    packed = file.read()[:packed_size]
    _check_whole(len(packed), packed_size, "bytes")
    if size != layout.count * layout.step or size > _LZF_BEST_RATIO * packed_size:
        raise RecordingError(f"a body of {size:,} bytes does not agree with the header")
    try:
        data = lzf.decompress(packed, size)
    except (ValueError, RuntimeError):
        data = None
    if data is None or len(data) != size:
        raise RecordingError("the compressed body is corrupt")
    return [np.frombuffer(data, each.dtype, layout.count, each.offset * layout.count) for each in layout.coordinates]


def _check_whole(found: int, expected: int, unit: str) -> None:
    if found < expected:
        raise RecordingError(f"it is cut off after {found:,} of {expected:,} {unit}")
