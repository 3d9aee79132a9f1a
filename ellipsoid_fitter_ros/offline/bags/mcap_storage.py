"""MCAP files of the ros2 and ros1 profiles."""

import struct
import zlib
from collections.abc import Iterator
from functools import cached_property
from io import BytesIO
from typing import BinaryIO

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode

from ellipsoid_fitter_ros.offline.bags.chunked import ChunkedStorage, FramingError, check_whole
from ellipsoid_fitter_ros.offline.bags.compression import unpack
from ellipsoid_fitter_ros.offline.bags.message import Channel, Message
from ellipsoid_fitter_ros.offline.bags.storage import Block
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.limits import check_record_size

MAGIC = b"\x89MCAP0\r\n"
_PREFIX = struct.Struct("<BQ")  # opcode, length
_FOOTER = struct.Struct("<BQQQI8s")  # the prefix, summary start, summary offset start, CRC, magic
_AFTER_CRC = 4 + len(MAGIC)


class McapStorage(ChunkedStorage):
    _data_begin = len(MAGIC)
    _has_footer = False

    @cached_property
    def _types(self) -> dict[int, str]:
        return {0: ""}  # of a channel without a schema

    def _stored_index(self) -> list[Block] | None:
        chunks, statistics = [], None
        summary = self._summary()
        stream = BytesIO(summary)
        while stream.tell() < len(summary):
            opcode, _, body = self._frame(stream)
            self._learn(opcode, body)
            if opcode == Opcode.CHUNK_INDEX:
                chunks.append(records.ChunkIndex.read(_fields(body)))
            elif opcode == Opcode.STATISTICS:
                statistics = records.Statistics.read(_fields(body))
        if not chunks or statistics is None or not statistics.channel_message_counts:
            return None
        for number, channel in self._channels.items():
            self.counts[channel] += statistics.channel_message_counts.get(number, 0)
        if self.counts.total() != statistics.message_count:  # the summary need not repeat the channels
            return None
        return [self._indexed_block(chunk) for chunk in chunks if not _holds_no_message(chunk, statistics)]

    def _summary(self) -> bytes:
        self._file.seek(max(0, self._size - _FOOTER.size))
        footer = self._file.read()
        opcode, _, summary_start, _, crc, magic = _FOOTER.unpack(footer)
        self._has_footer = opcode == Opcode.FOOTER and magic == MAGIC
        if not self._has_footer or summary_start == 0:
            return b""
        self._file.seek(self._check_offset(summary_start))
        summary = self._take(self._file, max(0, self._size - _FOOTER.size - summary_start))
        return summary if crc in (0, zlib.crc32(summary + footer[:-_AFTER_CRC])) else b""

    def _indexed_block(self, chunk: records.ChunkIndex) -> Block:
        channels = [self._channels[number] for number in chunk.message_index_offsets or self._channels]
        begin = self._check_offset(chunk.chunk_start_offset)
        return self._block(begin, begin + 1, (chunk.message_start_time, chunk.message_end_time), channels)

    def _note_missing_index(self) -> None:
        if self._has_footer or self._data_end < self._size:
            self._note("has no usable index, and was read from end to end", lost=False)
        else:
            self._note("is cut off or was never closed: its end is missing", lost=True)

    def _next_record(self, stream: BinaryIO, in_chunk: bool = False) -> Iterator[Message]:
        opcode, length, body = self._frame(stream)
        if opcode == Opcode.CHUNK and not in_chunk:
            yield from self._chunk(body, cut_off=len(body) < length)
        check_whole(body, length)
        self._learn(opcode, body)
        if opcode == Opcode.MESSAGE:
            message = records.Message.read(_fields(body), length)
            yield self._message(message.channel_id, message.log_time, message.data)
        elif opcode in (Opcode.DATA_END, Opcode.FOOTER) and not in_chunk:
            self._data_end = stream.tell() - length - _PREFIX.size

    def _chunk(self, body: bytes, cut_off: bool) -> Iterator[Message]:
        chunk = records.Chunk.read(_fields(body))
        check_record_size(chunk.uncompressed_size)
        data = unpack(chunk.data, chunk.compression, cut_off)
        crc = chunk.uncompressed_crc
        if not cut_off and (len(data) != chunk.uncompressed_size or (crc and crc != zlib.crc32(data))):
            raise RecordingError("a chunk fails its checksum")
        return self._chunk_messages(BytesIO(data), len(data))

    def _frame(self, stream: BinaryIO) -> tuple[int, int, bytes]:
        prefix = stream.read(_PREFIX.size)
        check_whole(prefix, _PREFIX.size)
        opcode, length = _PREFIX.unpack(prefix)
        if opcode == 0:
            raise FramingError("zeros stand where a record should")
        return opcode, length, self._take(stream, length)

    def _learn(self, opcode: int, body: bytes) -> None:
        if opcode == Opcode.SCHEMA:
            schema = records.Schema.read(_fields(body))
            self._types[schema.id] = schema.name
        elif opcode == Opcode.CHANNEL:
            found = records.Channel.read(_fields(body))
            self._channels[found.id] = Channel.named(found.topic, self._types[found.schema_id], found.message_encoding)


def _fields(body: bytes) -> ReadDataStream:
    return ReadDataStream(BytesIO(body))


def _holds_no_message(chunk: records.ChunkIndex, statistics: records.Statistics) -> bool:
    """Writers give a chunk of nothing but definitions the time 0, or a start after its end."""
    return chunk.message_end_time < max(chunk.message_start_time, statistics.message_start_time)
