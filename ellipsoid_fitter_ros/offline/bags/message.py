"""One recorded message. Types come from the standard definitions, so a bag need not embed any."""

import struct
from dataclasses import dataclass
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from ellipsoid_fitter_ros.offline.bags.compression import ZSTD_MAGIC, unpack
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of

CLOUD_TYPE = "sensor_msgs/msg/PointCloud2"
TRANSFORM_TYPE = "tf2_msgs/msg/TFMessage"
_SERDE_ERRORS = (SerdeError, struct.error, ValueError, IndexError, AssertionError)


@cache
def standard_types() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)


@dataclass(frozen=True)
class Channel:
    topic: str
    type: str
    encoding: str  # "cdr" or "ros1", if it can be read

    @classmethod
    def named(cls, topic: str, type_name: str, encoding: str) -> "Channel":
        """With the topic and the type spelt as in ROS 2."""
        if type_name.count("/") == 1:
            type_name = type_name.replace("/", "/msg/")
        return cls("/" + topic.lstrip("/"), TRANSFORM_TYPE if type_name == "tf/msg/tfMessage" else type_name, encoding)


@dataclass(frozen=True)
class Message:
    channel: Channel
    record_ns: int
    data: bytes

    @property
    def topic(self) -> str:
        return self.channel.topic

    def cdr(self) -> bytes:
        """Serialised as ROS 2 sends it. Raises RecordingError."""
        if self.channel.encoding == "cdr":  # CDR starts with a zero byte, so the magic cannot mislead
            return unpack(self.data, "zstd") if self.data.startswith(ZSTD_MAGIC) else self.data
        if self.channel.encoding != "ros1":
            raise RecordingError(f"{self.topic} is encoded as {self.channel.encoding!r}, not as cdr or ros1")
        try:
            return bytes(standard_types().ros1_to_cdr(self.data, self.channel.type))
        except _SERDE_ERRORS as error:
            raise self._corrupt(error) from error

    def decoded(self) -> Any:
        """An object with the message's fields. Raises RecordingError."""
        serialised = memoryview(self.cdr())
        try:
            return standard_types().deserialize_cdr(serialised, self.channel.type)
        except _SERDE_ERRORS as error:
            raise self._corrupt(error) from error

    def _corrupt(self, error: Exception) -> RecordingError:
        return RecordingError(f"corrupt message on {self.topic}: {cause_of(error)}")
