"""Small bags and files for the tests, written by rosbags, mcap and pypcd4, and ways to run the command."""

import json
import subprocess
import sys
import time
from functools import cache
from typing import NamedTuple

import mcap.writer
import numpy as np
import pypcd4
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

COMMAND = [sys.executable, "-m", "ellipsoid_fitter_ros.cli"]
TYPES = get_typestore(Stores.ROS2_JAZZY)
CLOUD, TF = "sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage"
SECOND, TICK = 10**9, 10**8
STAMP_NS, RECORD_NS = 1_000 * SECOND, 1_700_000_000 * SECOND  # far apart, as in real bags
SEMI_AXES = (0.3, 0.2, 0.1)


class Written(NamedTuple):
    topic: str
    type: str
    record_ns: int
    data: bytes


def surface(center=(0, 0, 2), count=300, seed=0):
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return (center + directions * SEMI_AXES + rng.normal(0, 0.001, (count, 3))).astype(np.float32)


def _header(stamp_ns, frame_id):
    stamp = TYPES.types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, SECOND))
    return TYPES.types["std_msgs/msg/Header"](stamp, frame_id)


def cloud(offset_ns, points=None, topic="/points", frame_id="camera"):
    points = np.ascontiguousarray(surface() if points is None else points, np.float32)
    fields = [TYPES.types["sensor_msgs/msg/PointField"](name, 4 * k, 7, 1) for k, name in enumerate("xyz")]
    header, data = _header(STAMP_NS + offset_ns, frame_id), points.reshape(-1).view(np.uint8)
    message = TYPES.types[CLOUD](header, 1, len(points), fields, False, 12, len(data), data, True)
    return Written(topic, CLOUD, RECORD_NS + offset_ns, bytes(TYPES.serialize_cdr(message, CLOUD)))


def clouds(count, points=300, **options):
    """Ten a second, of an ellipsoid whose x is a hundredth of the cloud's number."""
    return [cloud(k * TICK, surface((k / 100, 0, 2), points, seed=k), **options) for k in range(count)]


def transform(offset_ns, translation, parent="map", child="camera", topic="/tf", late_ns=0):
    def make(name, *values):
        return TYPES.types[f"geometry_msgs/msg/{name}"](*values)

    pose = make("Transform", make("Vector3", *translation), make("Quaternion", 0, 0, 0, 1))
    message = TYPES.types[TF]([make("TransformStamped", _header(STAMP_NS + offset_ns, parent), child, pose)])
    return Written(topic, TF, RECORD_NS + offset_ns + late_ns, bytes(TYPES.serialize_cdr(message, TF)))


def write_ros2(path, messages, storage="MCAP", compression="NONE"):
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = cache(lambda topic, type_name: writer.add_connection(topic, type_name, typestore=TYPES))
        for message in messages:
            writer.write(connection(message.topic, message.type), message.record_ns, message.data)
    return path


def write_ros1(path, messages, compression=None, chunk_bytes=10_000, old_names=False):
    types = get_typestore(Stores.ROS1_NOETIC)
    for name in TF, "tf/msg/tfMessage":
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = chunk_bytes
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    with writer:
        connection = cache(lambda topic, type_name: writer.add_connection(topic, type_name, typestore=types))
        for topic, type_name, record_ns, data in messages:
            old = topic.lstrip("/"), type_name.replace(TF, "tf/msg/tfMessage")
            names = old if old_names else (topic, type_name)
            writer.write(connection(*names), record_ns, TYPES.cdr_to_ros1(data, type_name))
    return path


def write_mcap(path, messages, profile="ros2", compression="ZSTD", **options):
    """A bare file without type definitions."""
    with path.open("wb") as file:
        options = {"chunk_size": 10_000, "compression": mcap.writer.CompressionType[compression], **options}
        writer = mcap.writer.Writer(file, **options)
        writer.start(profile)

        @cache
        def channel(topic, type_name):
            name = type_name.replace("/msg", "") if profile == "ros1" else type_name
            schema = writer.register_schema(name, f"{profile}msg", b"")
            return writer.register_channel(topic, "ros1" if profile == "ros1" else "cdr", schema)

        for topic, type_name, record_ns, data in messages:
            data = bytes(TYPES.cdr_to_ros1(data, type_name)) if profile == "ros1" else data
            writer.add_message(channel(topic, type_name), record_ns, data, record_ns)
        writer.finish()
    return path


def write_db3(path, messages):
    """A bare file."""
    folder = write_ros2(path.with_name(f"{path.stem}-folder"), messages, "SQLITE3")
    (folder / f"{folder.name}.db3").rename(path)
    (folder / "metadata.yaml").unlink()
    folder.rmdir()
    return path


def write_pcd(path, points, encoding):
    pypcd4.PointCloud.from_xyz_points(points).save(path, pypcd4.Encoding(encoding))
    return path


def write_ply(path, points, text=False, byte_order="<"):
    vertices = np.rec.fromarrays(
        [np.arange(len(points)), *points.T], formats=[byte_order + k for k in ("u2", *["f4"] * 3)]
    )
    form = "ascii" if text else {"<": "binary_little_endian", ">": "binary_big_endian"}[byte_order]
    header = (
        f"ply\nformat {form} 1.0\nelement vertex {len(points)}\nproperty ushort quality\nproperty float x\n"
        "property float y\nproperty float32 z\nelement face 1\nproperty list uchar int vertex_indices\nend_header\n"
    )
    rows = "".join(" ".join(map(str, row)) + "\n" for row in vertices.tolist()) + "3 0 1 2\n"
    body = rows.encode() if text else vertices.tobytes() + b"\3" + np.arange(3, dtype=byte_order + "i4").tobytes()
    path.write_bytes(header.encode() + body)
    return path


def parse_records(text):
    return [json.loads(line) for line in text.splitlines()]


def start_command(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, "fit", *map(str, arguments)], **{**pipes, **options})


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value
