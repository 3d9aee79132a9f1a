"""What MCAP and ROS 1 files share: records one after another, and an index at the end that may be missing."""

import struct
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from mcap.exceptions import McapError
from rosbags.rosbag1 import ReaderError

from ellipsoid_fitter_ros.offline.bags.message import Message
from ellipsoid_fitter_ros.offline.bags.storage import BLOCK_BYTES, Block, Storage
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.limits import check_record_size

_PARSE_ERRORS = (ValueError, KeyError, OverflowError, struct.error, McapError, ReaderError)


class FramingError(RecordingError):
    """Where the next record starts cannot be told."""


class ChunkedStorage(Storage):
    _data_begin: int
    _data_end: int  # the file's size, until the format knows better

    @abstractmethod
    def _stored_index(self) -> list[Block] | None:
        """None, or an exception, where the file has to be scanned."""

    @abstractmethod
    def _next_record(self, stream: BinaryIO, in_chunk: bool = False) -> Iterator[Message]:
        """The messages of the record at the stream's position. After damage, those before it and then an exception."""

    @abstractmethod
    def _note_missing_index(self) -> None: ...

    def _open(self, path: Path, resources: ExitStack) -> None:
        self._file = resources.enter_context(path.open("rb"))
        self._size = path.stat().st_size

    def index(self) -> list[Block]:
        self._data_end = self._size
        try:
            blocks = self._stored_index()
        except _PARSE_ERRORS:
            blocks = None
        if blocks is None:
            self.counts.clear()
            blocks = list(self._scan())
            self._note_missing_index()
        return blocks

    def _scan(self) -> Iterator[Block]:
        begin = self._data_begin
        while begin < self._data_end:
            entries = [(message.record_ns, message.channel) for message in self._between(begin, begin + BLOCK_BYTES)]
            end = self._file.tell()
            if entries:
                yield self._counted_block(begin, end, entries)
            begin = end

    def read(self, block: Block, topics: frozenset[str]) -> Iterator[Message]:
        return (message for message in self._between(block.begin, block.end) if message.topic in topics)

    def _between(self, begin: int, end: int) -> Iterator[Message]:
        """The messages of the records that start in this range."""
        self._file.seek(begin)
        while (offset := self._file.tell()) < min(end, self._data_end):
            try:
                yield from self._next_record(self._file)
            except _PARSE_ERRORS as error:
                if self._file.tell() >= self._size:
                    self._note(f"is cut off in the record at byte {offset:,}", lost=True)
                self._note(f"is damaged at byte {offset:,}: {cause_of(error)}", lost=True)
                if isinstance(error, FramingError):
                    self._file.seek(self._size)

    def _chunk_messages(self, records: BinaryIO, size: int) -> Iterator[Message]:
        try:
            while records.tell() < size:
                yield from self._next_record(records, in_chunk=True)
        except FramingError as error:  # the chunk's own frame is sound, so the file goes on after it
            raise RecordingError(str(error)) from error

    def _take(self, stream: BinaryIO, size: int) -> bytes:
        """Up to `size` bytes. A corrupt length allocates no more than the file holds."""
        if stream is self._file:
            size = min(size, self._size - stream.tell())
        try:
            check_record_size(size)
        except RecordingError as error:
            raise FramingError(str(error)) from error
        return stream.read(size)

    def _message(self, number: int, record_ns: int, data: bytes) -> Message:
        if number not in self._channels:
            raise RecordingError("a message belongs to no known topic")
        return Message(self._channels[number], record_ns, data)

    def _check_offset(self, offset: int) -> int:
        if not self._data_begin <= offset <= self._size:
            raise RecordingError("the index points outside the file")
        return offset


def check_whole(data: bytes, size: int) -> None:
    if len(data) < size:
        raise FramingError("a record ends early")
