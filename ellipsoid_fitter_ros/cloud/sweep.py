"""Deskewing: a lidar measures each return at its own time, and moves meanwhile."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, spread_rows
from ellipsoid_fitter_ros.cloud.decode import CloudError, decode_field, field_names
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

LONGEST = 2.5  # seconds from the stamp to a return; the slowest of the drivers sends a cloud every two
POSE_STEP = 0.01  # seconds; blending across it is off by 0.01% of the range, at 3 rad/s
MOST_POSES = 50


class Reading(NamedTuple):
    """How a driver writes the time of a return."""

    field: str
    datatype: int  # of sensor_msgs/PointField
    unit: float  # seconds
    absolute: bool  # or from the header's stamp


READINGS = (
    Reading("time", 7, 1.0, absolute=False),  # Velodyne; negative if the stamp is that of the last packet
    Reading("time", 8, 1.0, absolute=False),
    Reading("t", 6, 1e-9, absolute=False),  # Ouster
    Reading("timestamp", 8, 1.0, absolute=True),  # Hesai, Robosense
    Reading("timestamp", 8, 1e-9, absolute=True),  # Livox
    Reading("offset_time", 6, 1e-9, absolute=False),  # Livox's own message, converted
)


def decode_times(message: Any) -> Floats:
    """Seconds from the stamp of a PointCloud2, for every ray; NaN where they are far from it. Raises CloudError."""
    return _seconds(message, _reading_of(message), slice(None))


def estimated_end(message: Any) -> float:
    """Of `decode_times`, from a sample of the rays and the last few. Raises CloudError."""
    return float(np.nanmax(_seconds(message, _reading_of(message), _sample(message))))


class Sweep:
    """When each point of a cloud was measured, and how the sensor moved.

    `seconds` count from the cloud's stamp. For such a time, `cloud2fixed` gives the pose of the cloud's frame in one
    that stands still. `carries_body` is false if the exclusion boxes stand still, rather than ride with the sensor.
    """

    def __init__(
        self,
        seconds: ArrayLike,
        cloud2fixed: Callable[[float], RigidTransform | ArrayLike],
        carries_body: bool = True,
    ) -> None:
        self._seconds, self.carries_body = np.asarray(seconds, np.float64), carries_body
        if self._seconds.ndim != 1:
            raise ValueError(f"seconds must hold one number for each point, not shape {self._seconds.shape}")
        first, last = (float(ends.reduce(self._seconds, initial=np.nan)) for ends in (np.fmin, np.fmax))
        if not -LONGEST <= first <= last <= LONGEST:
            raise ValueError(f"seconds must be within {LONGEST:g} of the stamp, but are from {first:g} to {last:g}")
        times = np.linspace(first, last, min(math.ceil((last - first) / POSE_STEP - 1e-3), MOST_POSES - 2) + 2)
        fixed2now = RigidTransform.of(cloud2fixed(0.0)).inverse()
        poses = np.array([stacked(RigidTransform.of(cloud2fixed(time))) for time in times.tolist()])
        poses[:, :3], poses[:, 3] = fixed2now.rotation @ poses[:, :3], fixed2now.apply(poses[:, 3])
        self._way = first, float(times[1] - first) or 1.0, poses
        self._middle = (first + last) / 2

    def __len__(self) -> int:
        return len(self._seconds)

    def deskewed(self, points: Points, rows: Indices) -> Points:
        """The points of these rows, in the cloud's frame as it was at the stamp. Raises CloudError."""
        seconds = self._seconds.take(rows)
        if untimed := np.count_nonzero(np.isnan(seconds)):
            raise CloudError(f"cannot deskew: {untimed:,} returns have no time within {LONGEST:g} s of the stamp")
        return _kernels.deskew(points, seconds, *self._way)

    def halfway(self, place: Floats) -> Floats:
        """Where a place that rides with the sensor was in the middle of the sweep."""
        return np.asarray(_kernels.deskew(place[None], np.array([self._middle]), *self._way)[0])


def stacked(transform: RigidTransform) -> Floats:
    """As the kernels take it."""
    return np.concatenate([transform.rotation, transform.translation[None]])


def _reading_of(message: Any) -> Reading:
    """The one that puts most rays near the stamp. Missed rays may have any time."""
    present = {(field.name, int(field.datatype)) for field in message.fields}
    readings = [reading for reading in READINGS if (reading.field, reading.datatype) in present]
    if not readings:
        raise CloudError(
            "input.deskew is on, but the cloud has no time field (float 'time', uint32 't' or 'offset_time', "
            f"or float64 'timestamp'); its fields: {field_names(message)}"
        )
    counts = [np.count_nonzero(np.isfinite(_seconds(message, reading, _sample(message)))) for reading in readings]
    if not max(counts):
        raise CloudError(
            f"cannot deskew: the times in field {readings[0].field!r} are not within {LONGEST:g} s of the stamp; "
            "they have another unit, or the cloud was stamped by another clock"
        )
    return readings[counts.index(max(counts))]


def _sample(message: Any) -> Any:
    """The latest ray is near the end, whether they are in the order of time or ring after ring."""
    count = len(decode_field(message, "x"))
    return np.concatenate([spread_rows(count, 1000), np.arange(max(count - 256, 0), count)])


def _seconds(message: Any, reading: Reading, rows: Any) -> Floats:
    with np.errstate(all="ignore"):
        seconds = np.multiply(decode_field(message, reading.field)[rows], reading.unit, dtype=np.float64)
        if reading.absolute:
            seconds -= message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
    seconds[abs(seconds) > LONGEST] = np.nan
    return seconds
