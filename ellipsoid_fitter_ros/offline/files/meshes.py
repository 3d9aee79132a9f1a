"""The vertices of PLY and OBJ files."""

import io
import warnings
from array import array
from pathlib import Path

import numpy as np

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.files.cloud_file import CloudFile, points_of_table, read_header
from ellipsoid_fitter_ros.offline.files.lines import numbered_lines


def read_obj(path: Path) -> CloudFile:
    values = array("d")
    for number, line in numbered_lines(path):
        words = line.split()
        if words[0] != "v":
            continue
        try:
            x, y, z = (float(word.replace(",", ".")) for word in words[1:4])  # some exporters follow the locale
        except ValueError:
            raise RecordingError(f"line {number} is no vertex of three numbers: {line[:60]!r}") from None
        values.extend((x, y, z))
        check_point_count(len(values) // 3)
    if not values:
        raise RecordingError("it has no vertex (no line starts with 'v')")
    return CloudFile(np.frombuffer(values).reshape(-1, 3))


def read_ply(path: Path) -> CloudFile:
    import plyfile  # of the extra "offline"

    with path.open("rb") as file:
        if not file.read(6).removeprefix(b"\xef\xbb\xbf").startswith(b"ply"):
            raise RecordingError("it does not start with 'ply'")
        file.seek(0)
        lines = read_header(file, b"end_header")
        header = _up_to_vertices(lines, body_size=path.stat().st_size - file.tell())
        stream = io.BytesIO(header + file.read())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about empty lists and overflowing values
            return CloudFile(points_of_table(plyfile.PlyData.read(stream, mmap=False)["vertex"].data))
    except (plyfile.PlyParseError, OverflowError, TypeError, IndexError) as error:
        raise RecordingError(f"it is cut off or corrupt: {cause_of(error)}") from error


def _up_to_vertices(lines: list[bytes], body_size: int) -> bytes:
    """The header without comments, which may not be ASCII, and without the faces, which are slow to read."""
    kept: list[bytes] = []
    has_vertices = False
    for words in (line.split() for line in lines[:-1]):
        if words[:1] == [b"element"] and len(words) == 3:
            if has_vertices:
                break
            has_vertices = words[1] == b"vertex"
            check_point_count(count := int(words[2]))
            if count > body_size:
                raise RecordingError(f"it is cut off: {body_size:,} bytes cannot hold {count:,} elements")
        if words and words[0] not in (b"comment", b"obj_info"):
            kept.append(b" ".join(words))
    if not has_vertices:
        raise RecordingError("it has no element 'vertex'")
    return b"\n".join([*kept, b"end_header\n"])
