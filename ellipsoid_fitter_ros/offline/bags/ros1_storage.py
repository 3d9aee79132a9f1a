"""ROS 1 bags of format 2.0."""

import struct
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from rosbags.rosbag1.reader import Header, ReaderError, RecordType

from ellipsoid_fitter_ros.offline.bags.chunked import ChunkedStorage, FramingError, check_whole
from ellipsoid_fitter_ros.offline.bags.compression import unpack
from ellipsoid_fitter_ros.offline.bags.message import Channel, Message
from ellipsoid_fitter_ros.offline.bags.storage import Block
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.limits import MAX_HEADER_BYTES, check_record_size

MAGIC = b"#ROSBAG V2.0\n"


class Ros1Storage(ChunkedStorage):
    _data_begin = len(MAGIC)
    _index_offset = 0

    def _stored_index(self) -> list[Block] | None:
        self._file.seek(self._data_begin)
        header, _, _ = self._frame(self._file)
        if header.get("encryptor"):
            self._note("is encrypted, which is not supported", lost=True)
            return []
        self._index_offset = header.get_uint64("index_pos")
        self._file.seek(self._check_offset(self._index_offset))
        self._data_end = self._index_offset
        for _ in range(header.get_uint32("conn_count")):
            self._learn(*self._whole_frame())
        blocks = (self._indexed_block(*self._whole_frame()) for _ in range(header.get_uint32("chunk_count")))
        return [block for block in blocks if block.topics]

    def _indexed_block(self, header: Header, body: bytes) -> Block:
        counts = [(self._channels[number], count) for number, count in struct.iter_unpack("<II", body)]
        for channel, count in counts:
            self.counts[channel] += count
        begin = self._check_offset(header.get_uint64("chunk_pos"))
        times = header.get_time("start_time"), header.get_time("end_time")
        return self._block(begin, begin + 1, times, (channel for channel, _ in counts))

    def _note_missing_index(self) -> None:
        if self._index_offset > self._size:
            self._note(f"is cut off after {self._size:,} of over {self._index_offset:,} bytes", lost=True)
        state = "has a damaged index" if self._index_offset else "was never indexed"
        self._note(f"{state}, and was read from end to end", lost=False)

    def _next_record(self, stream: BinaryIO, in_chunk: bool = False) -> Iterator[Message]:
        header, length, body = self._frame(stream)
        kind = header.get_uint8("op")
        if kind == RecordType.CHUNK and not in_chunk:
            yield from self._chunk(header, length, body)
        check_whole(body, length)
        if kind == RecordType.CONNECTION:
            self._learn(header, body)
        elif kind == RecordType.MSGDATA:
            yield self._message(header.get_uint32("conn"), header.get_time("time"), body)

    def _chunk(self, header: Header, length: int, body: bytes) -> Iterator[Message]:
        compression = header.get_string("compression")
        check_record_size(header.get_uint32("size"))
        # A recorder fills in the length when it closes the chunk. Until then plain records simply follow.
        left_open = length == 0 and compression != "none"
        if left_open:
            body = self._take(self._file, self._size)
        data = unpack(body, compression, cut_off=left_open or len(body) < length)
        yield from self._chunk_messages(BytesIO(data), len(data))
        if left_open and body:
            raise RecordingError("the last chunk was never closed")

    def _frame(self, stream: BinaryIO) -> tuple[Header, int, bytes]:
        size = _read_length(stream)
        if not 0 < size <= MAX_HEADER_BYTES:
            raise FramingError(f"a record's header has {size:,} bytes; the limit is {MAX_HEADER_BYTES:,}")
        fields = stream.read(size)
        length = _read_length(stream)
        return _parsed(fields), length, self._take(stream, length)

    def _whole_frame(self) -> tuple[Header, bytes]:
        header, length, body = self._frame(self._file)
        check_whole(body, length)
        return header, body

    def _learn(self, header: Header, body: bytes) -> None:
        channel = Channel.named(header.get_string("topic"), _parsed(body).get_string("type"), "ros1")
        self._channels[header.get_uint32("conn")] = channel


def _read_length(stream: BinaryIO) -> int:
    data = stream.read(4)
    check_whole(data, 4)
    return int.from_bytes(data, "little")


def _parsed(fields: bytes) -> Header:
    try:
        return Header.read(BytesIO(len(fields).to_bytes(4, "little") + fields))
    except (ReaderError, UnicodeDecodeError) as error:
        raise FramingError("a record's header is corrupt") from error
