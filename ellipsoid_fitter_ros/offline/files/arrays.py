"""NumPy's files, and raw arrays such as KITTI's scans."""

import io
import math
import re
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.files.columns import Choice, CloudFile, Request
from ellipsoid_fitter_ros.offline.files.guesses import MOST_COLUMNS, SAMPLE_ROWS, Sample, likely_width
from ellipsoid_fitter_ros.offline.files.lines import check_whole
from ellipsoid_fitter_ros.offline.limits import MAX_HEADER_BYTES, check_record_size

MATRIX = "it may be a depth image or a grid, which must first be turned into points"
_LAYOUT = "give the values of a point with --layout, as in 5xfloat32 or 3xfloat64,uint16"


def read_npy(path: Path, request: Request) -> CloudFile:
    with path.open("rb") as file:
        return cloud_of_arrays({"": _array(file, path.stat().st_size)}, request)


def read_npz(path: Path, request: Request) -> CloudFile:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {each.filename[:-4]: each for each in archive.infolist() if each.filename.endswith(".npy")}
            check_record_size(sum(each.file_size for each in members.values()))
            arrays = {key: _array(archive.open(each), each.file_size) for key, each in members.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise RecordingError(f"it is cut off or corrupt: {cause_of(error)}") from error
    return cloud_of_arrays(arrays, request)


def _array(file: IO[bytes], size: int) -> NDArray[Any]:
    """np.load would allocate whatever the header asks for. Objects, which are pickled, give an empty array."""
    start = io.BytesIO(file.read(MAX_HEADER_BYTES))
    try:
        read = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
        shape, by_column, dtype = read(start)
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError) as error:
        raise RecordingError(f"it has no valid .npy header: {cause_of(error)}") from error
    if not dtype.itemsize or not all(0 <= length < 2**62 for length in shape):
        raise RecordingError("it is no array of numbers")
    if dtype.hasobject:
        return np.empty(0)
    check_whole(size - start.tell(), length := math.prod(shape) * dtype.itemsize, "bytes")
    check_point_count(math.prod(each for each in shape if each > MOST_COLUMNS))
    file.seek(start.tell())
    return np.frombuffer(file.read(length), dtype).reshape(shape, order="F" if by_column else "C")


def read_raw(path: Path, request: Request) -> CloudFile:
    """Scans of KITTI and of nuScenes, whose files end in .pcd.bin, are in the sensor's frame."""
    check_point_count(
        path.stat().st_size // (raw_type(request.layout).itemsize if request.layout else 8 * MOST_COLUMNS)
    )
    content = np.memmap(path, mode="r")
    usual = "5xfloat32" if path.name.lower().endswith(".pcd.bin") else "4xfloat32"
    layout = request.layout or (usual if usual != "4xfloat32" else _likely_layout(content))
    dtype = raw_type(layout)
    if len(content) % dtype.itemsize:
        raise RecordingError(f"{len(content):,} bytes are no whole number of points of {layout}; {_LAYOUT}")
    table, is_scan = content.view(dtype), dtype in (raw_type("4xfloat32"), raw_type("5xfloat32"))
    check_point_count(len(table))
    columns = [table[name] for name in dtype.names or ()]
    choice = Choice([""] * len(columns), request, lambda: _sample(columns[:3] if layout == usual else columns))
    choice.text = "" if layout == usual and not request.columns else f"{choice.text or '1, 2, 3'} of {layout}"
    return choice.cloud([columns[place] for place in choice.places], (0.0, 0.0, 0.0) if is_scan else None)


def raw_type(layout: str) -> np.dtype:
    """Raises ValueError."""
    pattern = r"(?:([1-9]\d?)x)?(float(?:16|32|64)|u?int(?:8|16|32|64)|[<>]?(?:f[248]|[iu][1248]))"
    parts = [re.fullmatch(pattern, part.strip()) for part in layout.split(",")]
    types = [("", part[2]) for part in parts if part for _ in range(int(part[1] or 1))]
    if not all(parts) or len(types) < 3:
        raise ValueError(f"layout must list three or more values, as in 5xfloat32 or 3xfloat64,uint16, not {layout!r}")
    return np.dtype(types)


def _likely_layout(content: NDArray[np.uint8]) -> str:
    for size in 4, 8:
        if len(content) >= size and (width := likely_width(np.frombuffer(content, f"<f{size}", len(content) // size))):
            return f"{width}xfloat{8 * size}"
    raise RecordingError(f"its numbers do not show how they are laid out; {_LAYOUT}")


def cloud_of_arrays(arrays: Mapping[str, NDArray[Any]], request: Request) -> CloudFile:
    """Of several arrays, those with a value for each point are its columns; the only table among them has no names."""
    split = {key: _columns(array) for key, array in arrays.items()}
    count = max((column.size for each in split.values() for column in each.values()), default=0)
    split = {key: each for key, each in split.items() if each and next(iter(each.values())).size == count}
    if sum(map(len, split.values())) < 3:
        shapes = ", ".join(f"{key} {array.shape}".strip() for key, array in arrays.items())[:200] or "nothing"
        if not count:
            raise RecordingError("it holds no array of numbers")
        raise RecordingError(f"the shape of {shapes} is not (n, 3), (3, n), (h, w, 3) or (3, h, w); {MATRIX}")
    check_point_count(count)
    tables = [key for key, each in split.items() if len(each) > 1]
    only = tables[0] if len(tables) == 1 and not arrays[tables[0]].dtype.names else None
    keys = [(key, name) for key in sorted(split, key=lambda key: key != only) for name in split[key]]
    names = ["" if key == only else name if arrays[key].dtype.names else key + name for key, name in keys]
    columns = [split[key][name] for key, name in keys]
    choice = Choice(names, request, None if only is None else lambda: _sample(columns[: len(split[only])]))
    choice.text = f"{choice.text} of {only}" if only and not names[choice.places[0]] and choice.text else choice.text
    return choice.cloud([columns[place].reshape(-1) for place in choice.places])


def _columns(array: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names if not array.dtype[name].shape}
    last = array.ndim in (2, 3) and 3 <= array.shape[-1] <= MOST_COLUMNS
    first = array.ndim in (2, 3) and array.shape[0] == 3
    if first and last and array.ndim == 3 and array.shape[-1] > 4:
        raise RecordingError(f"x, y and z may lie along either end of the shape {array.shape}; save it as (n, 3)")
    planes = np.moveaxis(array, -1, 0) if last else array if first else ()
    return {f":{place}": plane for place, plane in enumerate(planes)} or {"": array}


def _sample(columns: list[NDArray[Any]]) -> Sample:
    if columns[0].dtype.kind not in "fiu":
        raise RecordingError("x, y and z must be real numbers")
    return {place: each.flat[:: each.size // SAMPLE_ROWS + 1].astype(float) for place, each in enumerate(columns)}
