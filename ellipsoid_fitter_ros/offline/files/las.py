"""LAS and LAZ, with scale and offset applied in float64."""

import struct
from pathlib import Path

import laspy
import lazrs  # noqa: F401 (without it, laspy would call a LAZ file corrupt)
import numpy as np

from ellipsoid_fitter_ros.cloud.decode import CloudError, check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.files.columns import Choice, CloudFile, Request
from ellipsoid_fitter_ros.offline.files.lines import check_whole

_PIECE_BYTES, _PACKED = 2**24, 0x80
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}  # by point format; a chunk lists their sizes after its first point
_MODEL_KEY, _GEOGRAPHIC = 1024, 2  # of GeoTIFF


def read_las(path: Path, request: Request) -> CloudFile:
    try:
        _check_counts(path)
        with laspy.open(path, read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs) as reader:
            header = reader.header
            check_point_count(header.point_count)
            if any(map(_is_in_degrees, header.vlrs)):
                raise RecordingError("x and y are degrees; project them, as with PDAL's filters.reprojection")
            names = [name.lower() if name in "XYZ" else name for name in header.point_format.dimension_names]
            choice = Choice(names, request)
            pieces = reader.chunk_iterator(_PIECE_BYTES // header.point_format.size)
            parts = [[np.array(piece[names[place]]) for place in choice.places] for piece in pieces]
    except BaseException as error:  # laspy raises any kind, and a panic of lazrs is not even an Exception
        if isinstance(error, RecordingError | CloudError | OSError | KeyboardInterrupt):
            raise
        raise RecordingError(f"it is cut off or corrupt: {cause_of(error)}") from error
    check_whole(sum(len(part[0]) for part in parts), header.point_count, "points")
    return choice.cloud([np.concatenate(each) for each in zip(*parts, strict=True)] or [np.empty(0)] * 3)


def _check_counts(path: Path) -> None:
    """laspy loops over as many records as the file names, and lazrs allocates whatever it asks for, or aborts."""
    data = np.memmap(path, mode="r").data
    header_size, at, records, kind, size = struct.unpack_from("<HIIBH", data, 94)
    check_whole(len(data), max(at, header_size + 54 * records), "bytes")
    if kind >= _PACKED:
        (end,) = struct.unpack_from("<q", data, at)  # of the chunks, where their table starts
        end = end if end > at else struct.unpack_from("<q", data, len(data) - 8)[0]
        check_whole(len(data), struct.unpack_from("<I", data, end + 4)[0] if 0 < end <= len(data) - 8 else 0, "bytes")
        at, layers = at + 8, _LAYERS.get(kind % 64, 0) + size - laspy.PointFormat(kind % 64).size
        while kind % 64 in _LAYERS and at < (end if end > 0 else len(data)):
            at += size + 4 + 4 * layers + sum(struct.unpack_from(f"<{layers}I", data, at + size + 4))
            check_whole(len(data), at, "bytes")


def _is_in_degrees(record: object) -> bool:
    keys = [(key.id, key.value_offset) for key in getattr(record, "geo_keys", ())]
    system = getattr(record, "string", "")
    return (_MODEL_KEY, _GEOGRAPHIC) in keys or ("GEOGC" in system and "PROJ" not in system and "GEOCCS" not in system)
