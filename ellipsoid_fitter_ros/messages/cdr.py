"""Little-endian CDR, the wire format of ROS 2. Message classes would need five Python objects for each bound."""

import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ENCAPSULATION = b"\0\1\0\0"
_SIZES = {code: struct.calcsize(code) for code in "?BiIfd"}


class Writer:
    """Each method appends a field, and returns where its value begins."""

    def __init__(self) -> None:
        self._data = bytearray()

    def __len__(self) -> int:
        return len(self._data)

    def finished(self) -> bytes:
        return b"".join([_ENCAPSULATION, self._data, bytes(-len(self) % 4)])

    def fields(self) -> bytes:
        """For another writer's `packed`."""
        return bytes(self._data)

    def numbers(self, code: str, *values: float) -> int:
        """Of the type that `code` names in the struct module."""
        return self.packed(struct.pack(f"<{len(values)}{code}", *values), _SIZES[code])

    def doubles(self, values: NDArray[Any]) -> int:
        return self.packed(values.astype("<f8", copy=False).tobytes(), 8 if values.size else 1)

    def string(self, text: str) -> int:
        encoded = text.encode(errors="replace") + b"\0"
        return self.packed(len(encoded).to_bytes(4, "little") + encoded, 4) + 4

    def time(self, nanoseconds: int) -> int:
        seconds, rest = divmod(nanoseconds, 10**9)
        # A malformed stamp, with more than a second of nanoseconds, can carry past the last second that fits.
        return self.numbers("i", min(seconds, 2**31 - 1), rest)

    def header(self, stamp_ns: int, frame_id: str) -> None:
        self.time(stamp_ns)
        self.string(frame_id)

    def repeated(self, write_one: Callable[[], Sequence[int]], columns: Sequence[NDArray[Any]]) -> None:
        """A structure for each row of the columns, whose bytes go to the places that `write_one` returns.

        The structure must hold a double. Only the first can then be padded differently from the others.
        """
        for rows in slice(0, 1), slice(1, None):
            if count := len(columns[0][rows]):
                start, places = len(self), write_one()
                block = np.frombuffer(self._data[start:] * count, np.uint8).reshape(count, -1)
                for place, column in zip(places, columns, strict=True):
                    values = np.ascontiguousarray(column[rows]).reshape(count, -1).view(np.uint8)
                    block[:, place - start : place - start + values.shape[1]] = values
                del self._data[start:]
                self._data += block.data

    def packed(self, data: bytes, alignment: int) -> int:
        """Fields that are laid out already."""
        self._data += bytes(-len(self._data) % alignment)
        self._data += data
        return len(self._data) - len(data)
