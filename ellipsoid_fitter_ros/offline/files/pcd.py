"""PCL's files. pypcd4 refuses headers without COUNT and rows with tabs, and allocates whatever a header asks for."""

import itertools
import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.files.columns import Choice, CloudFile, Request
from ellipsoid_fitter_ros.offline.files.lines import HeadedFile, check_whole, whole_number
from ellipsoid_fitter_ros.offline.limits import check_record_size

_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}
_LZF_BEST_RATIO = 88  # three bytes repeat at most 264


def read_pcd(path: Path, request: Request) -> CloudFile:
    file = HeadedFile(path, "DATA")
    header = {words[0].upper(): words[1:] for words in file.lines if words}
    if (encoding := " ".join(header["DATA"]).lower()) not in ("ascii", "binary", "binary_compressed"):
        raise RecordingError(f"DATA is {encoding[:40]!r}; choose from ascii, binary, binary_compressed")
    names = header.get("FIELDS") or header.get("COLUMNS", [])
    choice, count = Choice(names, request), _point_count(header)
    sizes, repeats = _numbers(header, "SIZE", [4] * len(names)), _numbers(header, "COUNT", [1] * len(names))
    kinds = header.get("TYPE", ["F"] * len(names))
    if not len(names) == len(sizes) == len(repeats) == len(kinds):
        raise RecordingError("FIELDS, SIZE, TYPE and COUNT differ in length")
    *offsets, step = [0, *itertools.accumulate(size * repeat for size, repeat in zip(sizes, repeats, strict=True))]
    check_record_size(step)
    types = {place: f"<{kinds[place].lower()}{sizes[place]}" for place in choice.places}
    if odd := [names[place] for place in types if types[place][1:] not in _TYPES or repeats[place] != 1]:
        raise RecordingError(f"the field {odd[0]} is not one number of a known type")
    if encoding == "ascii" or not count:
        places = [sum(repeats[:place]) for place in choice.places]
        columns = file.text_columns(places, [types[place] for place in choice.places], count)
    elif encoding == "binary":
        check_whole(len(data := file.data()) // step, count, "points")
        columns = [np.ndarray((count,), types[place], data, offsets[place], (step,)) for place in choice.places]
    else:  # one field after another, each for all points
        fields = _unpacked(file.data(), count * step)
        columns = [np.frombuffer(fields, types[place], count, offsets[place] * count) for place in choice.places]
    return choice.cloud(columns, _viewpoint(header))


def _viewpoint(header: dict[str, list[str]]) -> tuple[float, ...] | None:
    """VIEWPOINT is the sensor's pose in the frame of the points. As in PCL, it does not move them."""
    try:
        x, y, z = map(float, header.get("VIEWPOINT", ["nan"] * 3)[:3])
    except ValueError:
        raise RecordingError("VIEWPOINT does not start with three numbers") from None
    return (x, y, z) if all(map(math.isfinite, (x, y, z))) else None


def _point_count(header: dict[str, list[str]]) -> int:
    if not header.get("POINTS") and not header.get("WIDTH"):
        raise RecordingError("the header has neither POINTS nor WIDTH")
    area = _numbers(header, "WIDTH", [0])[0] * _numbers(header, "HEIGHT", [1])[0]
    check_point_count(count := _numbers(header, "POINTS", [area])[0])
    if area and area != count:
        raise RecordingError(f"WIDTH x HEIGHT is {area:,}, but POINTS is {count:,}")
    return count


def _numbers(header: dict[str, list[str]], key: str, default: list[int]) -> list[int]:
    return [whole_number(word, key) for word in header.get(key, [])] or default


def _unpacked(body: NDArray[np.uint8], expected: int) -> bytes:
    import lzf  # of the extra "offline"

    check_whole(len(body), 8, "bytes")
    packed_size, size = body[:8].view("<u4").tolist()
    check_record_size(size)
    check_whole(len(body) - 8, packed_size, "bytes")
    if size != expected or size > _LZF_BEST_RATIO * packed_size:
        raise RecordingError(f"a body of {size:,} bytes does not agree with the header")
    try:
        data = lzf.decompress(body[8 : 8 + packed_size].tobytes(), size)
    except (ValueError, RuntimeError):
        data = None
    if data is None or len(data) != size:
        raise RecordingError("the compressed body is corrupt")
    return bytes(data)
