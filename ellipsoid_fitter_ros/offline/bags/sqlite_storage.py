"""The sqlite3 files of rosbag2, in every schema version."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import apsw

from ellipsoid_fitter_ros.offline.bags.message import Channel, Message
from ellipsoid_fitter_ros.offline.bags.storage import BLOCK_BYTES, Block, Storage, scratch_folder
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of

MAGIC = b"SQLite format 3\0"
_LAST_ROW = 2**63 - 1
_MOST_BROKEN_ROWS = 20_000  # in a row, before the rest is given up; a lost page holds a few hundred at most


class SqliteStorage(Storage):
    """Through apsw, because the standard module reads one row ahead and so drops the last row before damage."""

    def _open(self, path: Path, resources: ExitStack) -> None:
        log = path.with_name(path.name + "-wal")
        if log.is_file() and log.stat().st_size:
            # A killed recorder leaves its newest messages in the log. Replaying that writes, so a copy is opened.
            folder = scratch_folder(resources)
            shutil.copyfile(log, folder / "copy-wal")
            address, flags = shutil.copyfile(path, folder / "copy").as_uri(), apsw.SQLITE_OPEN_READWRITE
        else:
            address, flags = f"{path.resolve().as_uri()}?immutable=1", apsw.SQLITE_OPEN_READONLY
        try:
            self._database = apsw.Connection(address, flags=flags | apsw.SQLITE_OPEN_URI)
            resources.callback(self._database.close, True)
            self._database.execute("PRAGMA writable_schema=ON")  # or a file shorter than its header says is refused
            topics: list[Any] = list(self._database.execute("SELECT id, name, type, serialization_format FROM topics"))
        except (apsw.Error, UnicodeDecodeError) as error:
            raise RecordingError(f"its table of topics cannot be read: {cause_of(error)}") from error
        self._channels = {number: Channel.named(*map(str, names)) for number, *names in topics}
        with path.open("rb") as file:
            header = file.read(32)
        page_size = int.from_bytes(header[16:18], "big")
        expected = (65_536 if page_size == 1 else page_size) * int.from_bytes(header[28:32], "big")
        if (size := path.stat().st_size) < expected:
            self._note(f"is cut off after {size:,} of {expected:,} bytes", lost=True)

    def index(self) -> list[Block]:
        self.counts.update(dict.fromkeys(self._channels.values(), 0))
        blocks, entries, begin, size = [], [], 0, 0
        for row, channel, record_ns, length in self._rows("ifnull(length(data), 0)", 0, _LAST_ROW):
            entries.append((record_ns, channel))
            size += length + 100
            if size >= BLOCK_BYTES:
                blocks.append(self._counted_block(begin, row + 1, entries))
                entries, begin, size = [], row + 1, 0
        return [*blocks, self._counted_block(begin, row + 1, entries)] if entries else blocks

    def read(self, block: Block, topics: frozenset[str]) -> Iterator[Message]:
        wanted = ",".join(str(int(number)) for number, channel in self._channels.items() if channel.topic in topics)
        column = f"CASE WHEN topic_id IN ({wanted}) THEN ifnull(CAST(data AS BLOB), x'') END"
        for _, channel, record_ns, data in self._rows(column, block.begin, block.end):
            if data is not None:
                yield Message(channel, record_ns, data)

    def _rows(self, column: str, begin: int, end: int) -> Iterator[tuple[int, Channel, int, Any]]:
        """In the order of writing, stepping over the rows that cannot be read."""
        query = f"SELECT id, topic_id, timestamp, {column} FROM messages WHERE id >= ? AND id < ? ORDER BY id"
        broken = 0
        while begin < end and broken < _MOST_BROKEN_ROWS:
            try:
                rows: Iterator[Any] = self._database.execute(query, (begin, min(end, _LAST_ROW)))
                for row, topic, record_ns, value in rows:
                    if row < begin or topic not in self._channels or not isinstance(record_ns, int):
                        raise RecordingError("a message has no valid topic or time")
                    begin, broken = row + 1, 0
                    yield row, self._channels[topic], record_ns, value
                return
            except (apsw.Error, ValueError, TypeError) as error:
                self._note(f"is damaged at message {begin:,}: {cause_of(error)}", lost=True)
                begin, broken = begin + 1, broken + 1
