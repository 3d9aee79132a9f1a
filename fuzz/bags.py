"""Damaged bags of every storage format: RecordingError is the only way to fail."""

import tempfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.offline import RecordingError
from ellipsoid_fitter_ros.offline.bags import Bag, sqlite_storage
from fuzz.mutations import mutated, patched, pick

_CLOUD, _TF = "sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage"
sqlite_storage._MOST_BROKEN_ROWS = 50  # the samples have four; trying thousands more would take most of the time


def _case(suffix: str, rng: Generator, folder: Path) -> str:
    name, content = pick(rng, _samples(suffix))
    (folder / name).write_bytes(pick(rng, (patched, patched, mutated))(rng, content))
    try:
        return f"{len(_decoded(folder / name))} messages"
    except RecordingError:
        return "refused"


mcap, ros1, sqlite = (partial(_case, suffix) for suffix in (".mcap", ".bag", ".db3"))


def _decoded(path: Path) -> list[Any]:
    with Bag(path) as bag:
        return [message.decoded() for message in bag.messages([*bag.cloud_topics(), *bag.transform_topics()])][:4]


@cache
def _samples(suffix: str) -> list[tuple[str, bytes]]:
    with tempfile.TemporaryDirectory() as folder:
        for writer, is_ros1 in _writers(Path(folder)):
            _fill(writer, is_ros1)
        paths = sorted(Path(folder).rglob(f"*{suffix}*"))
        assert all(len(_decoded(path)) == 4 for path in paths), "a sample is misread before any damage"
        return [(path.name, path.read_bytes()) for path in paths]


def _writers(folder: Path) -> Iterator[tuple[Any, bool]]:
    for compression in None, *rosbag1.Writer.CompressionFormat:
        writer = rosbag1.Writer(folder / f"{getattr(compression, 'name', 'plain')}.bag")
        if compression is not None:
            writer.set_compression(compression)
        yield writer, True
    for plugin in rosbag2.StoragePlugin:
        for mode in rosbag2.CompressionMode.NONE, rosbag2.CompressionMode.FILE, rosbag2.CompressionMode.MESSAGE:
            writer = rosbag2.Writer(folder / f"{plugin.name}_{mode.name}", version=9, storage_plugin=plugin)
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
            yield writer, False


def _fill(writer: Any, is_ros1: bool) -> None:
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
    if _TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", _TF))
    serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    with writer:
        connections = [writer.add_connection(*each, typestore=store) for each in (("/tf", _TF), ("/points", _CLOUD))]
        for second in 1, 2:
            for connection, message in zip(connections, _messages(store, is_ros1, second), strict=True):
                writer.write(connection, second * 10**9, serialize(message, connection.msgtype))


def _messages(store: Any, is_ros1: bool, second: int) -> tuple[Any, Any]:
    types = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}

    def header(frame_id: str) -> Any:
        return types["Header"](*[0] * is_ros1, store.types["builtin_interfaces/msg/Time"](second, 0), frame_id)

    shift = types["Transform"](types["Vector3"](1.0, 0.0, 0.0), types["Quaternion"](0.0, 0.0, 0.0, 1.0))
    fields = [types["PointField"](name, 4 * k, 7, 1) for k, name in enumerate("xyz")]
    data = np.frombuffer((fibonacci_sphere(30) + 2).astype("<f4").tobytes(), np.uint8)
    return (
        types["TFMessage"]([types["TransformStamped"](header("map"), "camera", shift)]),
        types["PointCloud2"](header("camera"), 1, 30, fields, False, 12, 360, data, True),
    )
