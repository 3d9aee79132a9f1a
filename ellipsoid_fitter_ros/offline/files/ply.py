"""The vertices of a PLY file. The faces after them are never read."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.files.columns import Choice, CloudFile, Request
from ellipsoid_fitter_ros.offline.files.lines import HeadedFile, check_whole, whole_number

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
_TYPES |= {"double": "f8", **{np.dtype(code).name: code for code in (*_TYPES.values(), "f8", "i8", "u8")}}
_Property = tuple[str, list[np.dtype]]  # the name, and the type; a list has the type of its length first


def read_ply(path: Path, request: Request) -> CloudFile:
    file = HeadedFile(path, "end_header")
    order = next((_ORDERS.get(words[1]) for words in file.lines if words[:1] == ["format"] and words[1:]), None)
    if file.lines[0] != ["ply"] or order is None:
        raise RecordingError(f"it does not start with 'ply' and a format among {', '.join(_ORDERS)}")
    *earlier, (count, properties) = elements = _up_to_vertices(file.lines, order)
    scalars = [(name, types[0]) for name, types in properties if len(types) == 1]
    choice = Choice([name for name, _ in scalars], request)
    if not order:
        if any(len(types) > 1 for _, types in properties[: max(choice.places) + 1]):
            raise RecordingError("a list stands before a vertex's x, y or z; save it as binary PLY")
        kinds = [scalars[place][1].str for place in choice.places]
        return choice.cloud(file.text_columns(choice.places, kinds, count, sum(each for each, _ in earlier)))
    data = file.data()
    for element in elements:
        table, data = _split(data, *element)
    return choice.cloud([table[f"f{place}"] for place in choice.places])


def _up_to_vertices(lines: list[list[str]], order: str) -> list[tuple[int, list[_Property]]]:
    elements: list[tuple[int, list[_Property]]] = []
    name = ""
    for key, *words in filter(None, lines):
        if key == "element" and len(words) == 2:
            if name == "vertex":
                break
            name, count = words[0], whole_number(words[1], "an element's count")
            check_point_count(count)
            elements.append((count, []))
        elif key in ("property", "element"):
            types = words[1:-1] if words[:1] == ["list"] else words[:-1]
            if not elements or len(words) != 3 * len(types) - 1 - (len(types) == 2) or not set(types) <= set(_TYPES):
                raise RecordingError(f"the header's line {' '.join([key, *words])[:60]!r} is not valid")
            elements[-1][1].append((words[-1], [np.dtype(order + _TYPES[each]) for each in types]))
    if name != "vertex":
        raise RecordingError("it has no element 'vertex'")
    return elements


def _split(data: NDArray[np.uint8], count: int, properties: list[_Property]) -> tuple[NDArray[Any], NDArray[np.uint8]]:
    """An element's rows without their lists, and the data after them."""
    dtype = np.dtype([("", types[0]) for _, types in properties if len(types) == 1])
    rows, at = data, count * dtype.itemsize
    check_whole(len(data), at, "bytes")
    if any(len(types) > 1 for _, types in properties):
        kept, at = bytearray(), 0
        for kind, *item in (types for _ in range(count) for _, types in properties):
            check_whole(len(data), at := at + kind.itemsize, "bytes")
            value = data.data[at - kind.itemsize : at]
            kept += b"" if item else value
            at += item[0].itemsize * int.from_bytes(value, "big" if kind.str[0] == ">" else "little") if item else 0
        rows = np.frombuffer(kept, np.uint8)
    return np.ndarray((count,), dtype, rows), data[at:]
