"""LAS and LAZ, with scale and offset applied in float64."""

import struct
from pathlib import Path

import laspy
import lazrs
import numpy as np

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.files.columns import Choice, CloudFile, Request
from ellipsoid_fitter_ros.offline.files.lines import check_whole

_PIECE_BYTES = 2**24
_MODEL_KEY, _GEOGRAPHIC = 1024, 2  # of GeoTIFF


def read_las(path: Path, request: Request) -> CloudFile:
    try:
        with path.open("rb") as file:  # laspy would loop over as many records as the header names
            header_size, points_at, records = struct.unpack_from("<HII", file.read(104), 94)
        check_whole(path.stat().st_size, max(points_at, header_size + 54 * records), "bytes")
        with laspy.open(path, read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs) as reader:
            header = reader.header
            check_point_count(header.point_count)
            if any(map(_is_in_degrees, header.vlrs)):
                raise RecordingError("x and y are degrees; project them, as with PDAL's filters.reprojection")
            names = [name.lower() if name in "XYZ" else name for name in header.point_format.dimension_names]
            choice = Choice(names, request)
            pieces = reader.chunk_iterator(_PIECE_BYTES // header.point_format.size)
            parts = [[np.array(piece[names[place]]) for place in choice.places] for piece in pieces]
    except (laspy.LaspyException, lazrs.LazrsError, struct.error, ArithmeticError, LookupError, TypeError) as error:
        raise RecordingError(f"it is cut off or corrupt: {cause_of(error)}") from error
    check_whole(sum(len(part[0]) for part in parts), header.point_count, "points")
    return choice.cloud([np.concatenate(each) for each in zip(*parts, strict=True)] or [np.empty(0)] * 3)


def _is_in_degrees(record: object) -> bool:
    keys = [(key.id, key.value_offset) for key in getattr(record, "geo_keys", ())]
    system = getattr(record, "string", "")
    return (_MODEL_KEY, _GEOGRAPHIC) in keys or ("GEOGC" in system and "PROJ" not in system and "GEOCCS" not in system)
