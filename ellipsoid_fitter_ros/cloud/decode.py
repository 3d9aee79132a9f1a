"""The fields of a PointCloud2 as arrays, whichever library deserialised it. The message is never changed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Labels, Points, as_labels

MAX_POINTS = 20_000_000
FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))  # of sensor_msgs/PointField


class CloudError(ValueError):
    """The cloud cannot be read, or its sensor could not look. The text names the cause."""


def check_point_count(count: int) -> None:
    if count > MAX_POINTS:
        raise CloudError(f"the cloud has {count:,} points; the limit is {MAX_POINTS:,}")


def decode_points(message: Any) -> Points:
    """The valid returns: finite, and not (0, 0, 0). Raises CloudError."""
    with np.errstate(invalid="ignore"):  # casting a signalling NaN is harmless
        return _kernels.gather_returns(decode_rays(message), 1.0)[0]


def decode_rays(message: Any) -> NDArray[Any]:
    """(n, 3), with a row for every ray, missed or not. It may share the message's memory. Raises CloudError."""
    x, y, z = columns = [decode_field(message, name) for name in "xyz"]
    first, second, third = (_locate(name, message)[0] for name in "xyz")
    in_place = x.dtype == y.dtype == z.dtype and x.strides == (message.point_step,) and not _is_padded(message)
    if in_place and second - first == third - second:
        return np.lib.stride_tricks.as_strided(x, (len(x), 3), (x.strides[0], second - first), writeable=False)
    with np.errstate(invalid="ignore"):  # casting a signalling NaN is harmless
        return np.stack(columns, axis=1)


def decode_field(message: Any, name: str) -> NDArray[Any]:
    """One value for every ray, in the field's own type. It may share the message's memory. Raises CloudError."""
    width, height, point_step = int(message.width), int(message.height), int(message.point_step)
    if width <= 0 or height <= 0:
        raise CloudError(f"the cloud is empty: width {width}, height {height}")
    check_point_count(width * height)
    offset, kind = _locate(name, message)
    data = np.frombuffer(bytes(message.data) if isinstance(message.data, list) else message.data, np.uint8)
    return np.ndarray((height, width), kind, data, offset, (_row_step(message), point_step)).reshape(-1)


def decode_labels(message: Any, name: str) -> Labels | None:
    """One for every ray, or None if the name is empty. Raises CloudError."""
    if not name:
        return None
    try:
        values = decode_field(message, name)
        return as_labels(values, len(values))
    except ValueError as error:
        raise CloudError(f"scene.label_field is {name!r}, but {error}") from None


def field_names(message: Any) -> str:
    return ", ".join(repr(field.name[:40]) for field in message.fields[:20]) or "none"


def _locate(name: str, message: Any) -> tuple[int, np.dtype[Any]]:
    """A field's offset and type. Other fields are never looked at, so their faults do no harm."""
    places = {(int(field.offset), int(field.datatype)) for field in message.fields if field.name == name}
    if not places:
        raise CloudError(f"the cloud has no field {name!r}; its fields: {field_names(message)}")
    if len(places) > 1:
        raise CloudError(f"the cloud has {len(places)} different fields named {name!r}")
    offset, datatype = places.pop()
    if datatype not in FIELD_TYPES:
        raise CloudError(f"field {name!r} has the unknown datatype {datatype}")
    kind = np.dtype((">" if message.is_bigendian else "<") + FIELD_TYPES[datatype])
    if not 0 <= offset <= int(message.point_step) - kind.itemsize:
        raise CloudError(f"field {name!r} at offset {offset} reaches past point_step {message.point_step}")
    return offset, kind


def _is_padded(message: Any) -> bool:
    return _row_step(message) != int(message.width) * int(message.point_step)


def _row_step(message: Any) -> int:
    """Drivers often get row_step wrong, so it counts only where the data has room for padding."""
    size, width, height, point_step = (
        len(message.data),
        int(message.width),
        int(message.height),
        int(message.point_step),
    )
    packed, declared = width * point_step, int(message.row_step)
    if size < height * packed:
        raise CloudError(f"the data is too short: {size} bytes for {width} x {height} points of {point_step} bytes")
    if size == height * packed or height == 1:
        return packed
    if declared < packed or size < (height - 1) * declared + packed:
        raise CloudError(f"row_step {declared} does not fit {height} rows of {packed} bytes in {size} bytes of data")
    return declared
