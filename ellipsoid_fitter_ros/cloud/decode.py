"""x, y, z out of a PointCloud2, whichever library deserialised it."""

import sys
from typing import Any

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Points

MAX_POINTS = 20_000_000
FIELD_SIZES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 8: 8}  # by the datatypes of sensor_msgs/PointField


class CloudError(ValueError):
    """The cloud cannot be read. The text names the cause."""


def check_point_count(count: int) -> None:
    if count > MAX_POINTS:
        raise CloudError(f"the cloud has {count:,} points; the limit is {MAX_POINTS:,}")


def decode_points(message: Any) -> Points:
    """The valid returns: finite, and not (0, 0, 0). The message is left as it is. Raises CloudError."""
    width, height, point_step = int(message.width), int(message.height), int(message.point_step)
    if width <= 0 or height <= 0:
        raise CloudError(f"the cloud is empty: width {width}, height {height}")
    check_point_count(width * height)
    offsets, datatypes = zip(*(_locate(name, message.fields, point_step) for name in "xyz"), strict=True)
    data = np.frombuffer(bytes(message.data) if isinstance(message.data, list) else message.data, np.uint8)
    row_step = _row_step(len(data), width, height, point_step, int(message.row_step))
    swap = bool(message.is_bigendian) != (sys.byteorder == "big")
    return _kernels.decode(data, width, height, point_step, row_step, offsets, datatypes, swap)


def _locate(name: str, fields: Any, point_step: int) -> tuple[int, int]:
    """A coordinate's offset and datatype. Other fields are never looked at, so their faults do no harm."""
    places = {(int(field.offset), int(field.datatype)) for field in fields if field.name == name}
    if not places:
        present = ", ".join(repr(field.name[:40]) for field in fields[:20]) or "none"
        raise CloudError(f"the cloud has no field {name!r}; its fields: {present}")
    if len(places) > 1:
        raise CloudError(f"the cloud has {len(places)} different fields named {name!r}")
    offset, datatype = places.pop()
    if datatype not in FIELD_SIZES:
        raise CloudError(f"field {name!r} has the unknown datatype {datatype}")
    if not 0 <= offset <= point_step - FIELD_SIZES[datatype]:
        raise CloudError(f"field {name!r} at offset {offset} reaches past point_step {point_step}")
    return offset, datatype


def _row_step(size: int, width: int, height: int, point_step: int, declared: int) -> int:
    """Drivers often get row_step wrong, so it counts only where the data has room for padding."""
    packed = width * point_step
    if size < height * packed:
        raise CloudError(f"the data is too short: {size} bytes for {width} x {height} points of {point_step} bytes")
    if size == height * packed or height == 1:
        return packed
    if declared < packed or size < (height - 1) * declared + packed:
        raise CloudError(f"row_step {declared} does not fit {height} rows of {packed} bytes in {size} bytes of data")
    return declared
