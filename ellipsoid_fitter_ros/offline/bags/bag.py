"""A bag of one or many files."""

import heapq
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path

import yaml

from ellipsoid_fitter_ros.offline.bags import mcap_storage, ros1_storage, sqlite_storage
from ellipsoid_fitter_ros.offline.bags.compression import ZSTD_MAGIC, unpacked_pieces
from ellipsoid_fitter_ros.offline.bags.message import CLOUD_TYPE, TRANSFORM_TYPE, Channel, Message
from ellipsoid_fitter_ros.offline.bags.storage import Block, Storage
from ellipsoid_fitter_ros.offline.errors import ChoiceError, Problem, RecordingError, cause_of
from ellipsoid_fitter_ros.offline.inputs import recording_of, storage_files

_FORMATS: dict[bytes, type[Storage]] = {
    mcap_storage.MAGIC: mcap_storage.McapStorage,
    ros1_storage.MAGIC: ros1_storage.Ros1Storage,
    sqlite_storage.MAGIC: sqlite_storage.SqliteStorage,
}
_CONVERTERS = {  # by a pattern for "topic (type)"
    "livox.*/CustomMsg": "Livox's driver with xfer_format:=0",
    "/CompressedPointCloud2": "point_cloud_transport's republish",
    "/VelodyneScan": "velodyne_pointcloud's velodyne_transform_node",
    "lidar_packets.*/PacketMsg": "ouster_ros's os_cloud",
    "depth.*msg/(Compressed)?Image": "depth_image_proc's point_cloud_xyz_node",
    "/LaserScan": "pointcloud_to_laserscan's laserscan_to_pointcloud_node",
    "msg/(Compressed)?Image": "depth_image_proc's point_cloud_xyz_node, if it holds depths",
}


@dataclass(frozen=True)
class Topic:
    type: str
    count: int


class Bag(AbstractContextManager["Bag"]):
    """Everything is learnt from the files themselves; metadata.yaml only tells which of them belong to it.

    Raises RecordingError if nothing can be read. Lesser damage is added to `problems` as it is met.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.problems: list[Problem] = []
        self.topics: dict[str, Topic] = {}
        self._storages: list[Storage] = []
        self._blocks: list[tuple[Block, Storage]] = []
        if not self.path.exists():
            raise RecordingError("no such file or folder")
        for file in self._files():
            self._add(file)
        if not self.topics and (losses := [problem.text for problem in self.problems if problem.lost]):
            self.close()
            raise RecordingError("; ".join(losses[:3]))
        self.start_ns = min((block.start_ns for block, _ in self._blocks), default=0)
        self.end_ns = max((block.end_ns for block, _ in self._blocks), default=0)

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for storage in self._storages:
            storage.close()

    def cloud_topics(self, wanted: Iterable[str] = ()) -> list[str]:
        """The wanted PointCloud2 topics, or all. Raises RecordingError, which lists the choices."""
        clouds = sorted(name for name, topic in self.topics.items() if topic.type == CLOUD_TYPE)
        if not clouds:
            raise RecordingError(f"no PointCloud2 topic; {self._instead_of_clouds()}")
        names = list(dict.fromkeys("/" + name.lstrip("/") for name in wanted))
        if unknown := [name for name in names if name not in clouds]:
            raise ChoiceError(f"no PointCloud2 topic {', '.join(unknown)}; choose from {', '.join(clouds)}")
        return names or clouds

    def transform_topics(self) -> dict[str, bool]:
        """Whether each is static: /tf and /tf_static, or those of a namespace if it alone has any."""
        names = [name for name, topic in self.topics.items() if topic.type == TRANSFORM_TYPE]
        spaces = {name.rpartition("/")[0] for name in names if name.endswith(("/tf", "/tf_static"))}
        space = spaces.pop() if len(spaces) == 1 else ""
        return {name: name.endswith("_static") for name in (f"{space}/tf", f"{space}/tf_static") if name in names}

    def messages(
        self, topics: Iterable[str], start_ns: float = -math.inf, end_ns: float = math.inf
    ) -> Iterator[Message]:
        """By record time, both ends included. Only blocks that overlap in time are in memory together."""
        wanted = frozenset(topics).intersection(self.topics)
        order = sorted(
            (block.start_ns, place)  # equal times stay in the order of writing
            for place, (block, _) in enumerate(self._blocks)
            if block.topics & wanted and block.end_ns >= start_ns and block.start_ns <= end_ns
        )
        unread = Counter(self._blocks[place][1] for _, place in order)
        waiting: list[tuple[int, int, int, Message]] = []
        for first_ns, place in order:
            while waiting and waiting[0][:2] < (first_ns, place):
                yield heapq.heappop(waiting)[-1]
            block, storage = self._blocks[place]
            storage.open()
            for number, message in enumerate(storage.read(block, wanted)):
                if start_ns <= message.record_ns <= end_ns and message.channel.type == self.topics[message.topic].type:
                    heapq.heappush(waiting, (message.record_ns, place, number, message))
            unread[storage] -= 1
            if not unread[storage] and len(self._storages) > 1:
                storage.close()
        while waiting:
            yield heapq.heappop(waiting)[-1]

    def _instead_of_clouds(self) -> str:
        topics = [f"{name} ({topic.type})" for name, topic in sorted(self.topics.items())]
        for pattern, converter in _CONVERTERS.items():
            if topic := next(filter(re.compile(pattern).search, topics), None):
                return f"to convert {topic}, record the clouds of {converter}"
        more = f" and {len(topics) - 10} more" if topics[10:] else ""
        return f"the bag has {', '.join(topics[:10]) or 'no topic at all'}{more}"

    def _files(self) -> list[Path]:
        if not self.path.is_dir():
            return [self.path]
        present: dict[str, Path] = {}
        for file in storage_files(self.path):  # a recorder or player that was killed leaves a file in both forms
            twin = present.setdefault(name := file.name.removesuffix(".zstd"), file)
            present[name] = file if twin != file and _unpacked_size(file) > twin.stat().st_size else twin
        listed = self._listed_names()
        missing = [name for name in listed if name.removesuffix(".zstd") not in present]
        self.problems += [Problem(f"{name} is listed in metadata.yaml but missing", lost=True) for name in missing]
        if not present and not missing:
            raise RecordingError("the folder holds no .mcap, .db3 or .bag file")
        # A recorder that was killed has not listed its last files, and a missing one may have been renamed.
        recordings = set(map(recording_of, listed if listed and not missing else present))
        for name in [name for name in present if recording_of(name) not in recordings]:
            self.problems.append(Problem(f"{present.pop(name).name} is not listed in metadata.yaml, and was left out"))
        return list(present.values())

    def _listed_names(self) -> list[str]:
        try:
            metadata = yaml.safe_load((self.path / "metadata.yaml").read_bytes())
            return [Path(name).name for name in metadata["rosbag2_bagfile_information"]["relative_file_paths"]]
        except FileNotFoundError:
            return []
        except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
            self.problems.append(Problem("metadata.yaml is damaged, and was ignored"))
            return []

    def _add(self, file: Path) -> None:
        if self._storages:
            self._storages[-1].close()
        try:
            self._storages.append(storage := _storage_for(file, self.problems))
            storage.open()
            self._blocks += [(block, storage) for block in storage.index()]
        except (RecordingError, OSError) as error:
            self.problems.append(Problem(f"{file.name} cannot be read: {cause_of(error)}", lost=True))
            return
        for channel, count in storage.counts.items():
            self._count(channel, count)

    def _count(self, channel: Channel, count: int) -> None:
        """Of two types on one topic, a subscriber gets only its own."""
        known = self.topics.get(channel.topic, Topic(channel.type, 0))
        if known.type == channel.type:
            self.topics[channel.topic] = Topic(known.type, known.count + count)
            return
        if channel.type in (CLOUD_TYPE, TRANSFORM_TYPE):
            self.topics[channel.topic] = Topic(channel.type, count)
        mixed = Problem(f"{channel.topic} has several types; only {self.topics[channel.topic].type} is read")
        if mixed not in self.problems:
            self.problems.append(mixed)


def _unpacked_size(path: Path) -> int:
    size = 0
    with suppress(RecordingError), path.open("rb") as file:
        for piece in unpacked_pieces(file, "zstd"):
            size += len(piece)
    return size


def _storage_for(path: Path, problems: list[Problem]) -> Storage:
    with path.open("rb") as file:
        start = file.read(32)
        if zstd := start.startswith(ZSTD_MAGIC):
            file.seek(0)
            start = next(unpacked_pieces(file, "zstd"), b"")
    for magic, storage in _FORMATS.items():
        if start.startswith(magic):
            return storage(path, zstd, problems)
    raise RecordingError("it is no MCAP, sqlite3 or ROS 1 (format 2.0) bag" if start else "it is empty")
