"""What the storage formats share: a file is a list of blocks, each of which can be read, or lost, alone.

The readers of rosbags and mcap give up at the first damage, and hold either an entry per message or, without an index,
every message in memory. So only their record parsers are used.
"""

import tempfile
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ellipsoid_fitter_ros.offline.bags.compression import unpacked_pieces
from ellipsoid_fitter_ros.offline.bags.message import Channel, Message
from ellipsoid_fitter_ros.offline.errors import Problem, RecordingError

BLOCK_BYTES = 2**20  # where the file does not come in chunks


@dataclass(frozen=True, slots=True)
class Block:
    begin: int  # a byte offset or a row
    end: int
    start_ns: int
    end_ns: int
    topics: frozenset[str]


class Storage(ABC):
    """One file of a bag. It opens on demand, so that a bag may have more files than a process may hold open."""

    def __init__(self, path: Path, zstd: bool, problems: list[Problem]) -> None:
        self.path = path
        self.counts: Counter[Channel] = Counter()  # filled by `index`
        self._zstd, self._problems, self._has_loss = zstd, problems, False
        self._channels: dict[int, Channel] = {}
        self._resources: ExitStack | None = None
        self._shared = cache(lambda topics: topics)  # most blocks have the same

    def open(self) -> None:
        if self._resources is None:
            with ExitStack() as resources:
                self._open(self._unpacked(resources) if self._zstd else self.path, resources)
                self._resources = resources.pop_all()

    def close(self) -> None:
        if self._resources is not None:
            self._resources.close()
            self._resources = None

    @abstractmethod
    def index(self) -> list[Block]: ...

    @abstractmethod
    def read(self, block: Block, topics: frozenset[str]) -> Iterator[Message]: ...

    @abstractmethod
    def _open(self, path: Path, resources: ExitStack) -> None: ...

    def _note(self, text: str, lost: bool) -> None:
        """Only a file's first loss is named: the others mostly follow from it."""
        if not self._has_loss:
            self._problems.append(Problem(f"{self.path.name} {text}", lost))
        self._has_loss |= lost

    def _block(self, begin: int, end: int, times: Iterable[int], channels: Iterable[Channel]) -> Block:
        times, topics = sorted(times), frozenset(channel.topic for channel in channels)
        return Block(begin, end, times[0], times[-1], self._shared(topics))

    def _counted_block(self, begin: int, end: int, entries: list[tuple[int, Channel]]) -> Block:
        times, channels = zip(*entries, strict=True)
        self.counts.update(channels)
        return self._block(begin, end, times, channels)

    def _unpacked(self, resources: ExitStack) -> Path:
        path = scratch_folder(resources) / "unpacked"
        with self.path.open("rb") as source, path.open("wb") as target:
            try:
                target.writelines(unpacked_pieces(source, "zstd"))
            except RecordingError as error:
                self._note(f"is damaged: {error}", lost=True)
        return path


def scratch_folder(resources: ExitStack) -> Path:
    return Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="ellipsoid-fitter-")))
