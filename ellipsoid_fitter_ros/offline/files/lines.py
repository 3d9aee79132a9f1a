"""Text in whichever encoding it was saved, and the header and rows that PCD and PLY have in common."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.limits import MAX_HEADER_BYTES

_MARKS = {b"\xff\xfe\0\0": "utf-32", b"\0\0\xfe\xff": "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_PADDING = " \r\n\ufeff\x1a"  # not tabs, which may stand for empty cells; \x1a ends a DOS file
_BLOCK_CHARACTERS = 2**16
HEAD_LINES = 1000


def open_text(path: Path, narrow: str = "utf-8", newline: str | None = None) -> TextIO:
    """A legacy code page garbles only words, since all of them spell numbers alike."""
    with path.open("rb") as probe:
        start = probe.read(16)
    wide = [encoding for mark, encoding in _MARKS.items() if start.startswith(mark)]
    wide += [name for k, name in enumerate(("utf-16-be", "utf-16-le")) if start[k::2].count(0) > len(start) / 4]
    return path.open(encoding=[*wide, narrow][0], errors="replace", newline=newline)


def blocks_of(path: Path, skip: int = 0) -> Iterator[tuple[int, str]]:
    """Some whole rows at a time, with the number of their first line."""
    with open_text(path) as file:
        number = 1
        while number <= skip and file.readline(MAX_HEADER_BYTES):
            number += 1
        while text := file.read(_BLOCK_CHARACTERS):
            is_quoted = '"' in text and text.count('"') % 2 == 1
            for _ in range(HEAD_LINES):  # a quoted cell may hold line breaks
                text += (rest := file.readline(MAX_HEADER_BYTES))
                if len(rest) >= MAX_HEADER_BYTES:
                    line = number + text.count("\n", 0, -1)
                    raise RecordingError(f"line {line} is over the limit of {MAX_HEADER_BYTES:,} characters")
                if not (is_quoted := is_quoted != rest.count('"') % 2) or len(text) > MAX_HEADER_BYTES:
                    break
            if "\0" in text.rstrip("\0"):
                raise RecordingError("it holds binary data, not text")
            yield number, text
            number += text.count("\n")


def numbered_lines(first: int, block: str) -> Iterator[tuple[int, str]]:
    """Those that are not blank."""
    for number, line in enumerate(block.split("\n"), first):
        plain = line if line.isascii() else unicodedata.normalize("NFKC", line)  # wide digits, odd spaces
        if (text := plain.strip(_PADDING)).strip(',;|"\t '):
            yield number, text


def spaced_rows(blocks: Iterable[tuple[int, str]], places: list[int], count: int) -> Floats:
    """The first `count` rows, as PCD, PLY and OBJ have them. Some exporters write the locale's decimal commas."""
    tables, found = [np.empty((0, len(places)))], 0
    for first, block in blocks:
        table, odd = _kernels.parse_rows(block.replace(",", ".").rstrip("\0\x1a"), " ", 0, places)
        tables.append(table[: count - found])
        if (found := found + len(table)) >= count:
            break
        if odd >= 0:
            raise RecordingError(f"it is cut off or corrupt: line {first + odd} lacks a number")
    check_whole(found, count, "points")
    return np.concatenate(tables)


class HeadedFile:
    """The words of the lines up to the one that starts with `last_word`, and then a body of text or bytes."""

    def __init__(self, path: Path, last_word: str) -> None:
        self.lines: list[list[str]] = []
        self._path, self._size = path, 0
        with open_text(path, "latin-1", newline="") as file:  # so that a character is a byte
            while not self.lines or "".join(self.lines[-1][:1]).upper() != last_word.upper():
                self._size += len(line := file.readline(MAX_HEADER_BYTES))
                if self._size >= MAX_HEADER_BYTES:
                    raise RecordingError(f"the header is over the limit of {MAX_HEADER_BYTES:,} bytes")
                if not line:
                    raise RecordingError(f"the header has no {last_word} line")
                self.lines.append(line.removeprefix("\xef\xbb\xbf").split())
            self._harm = file.encoding if file.encoding != "latin-1" else "bare CR" * line.endswith("\r")

    def data(self) -> NDArray[np.uint8]:
        if self._harm:
            raise RecordingError(f"it was saved as text ({self._harm}), which spoils its binary body")
        return np.asarray(np.memmap(self._path, mode="r"))[self._size :]

    def text_columns(self, places: list[int], types: Sequence[str], count: int, skip: int = 0) -> list[NDArray[Any]]:
        """As float32, the digits give the very values of the binary twin; but map coordinates need all of theirs."""
        columns = zip(spaced_rows(blocks_of(self._path, len(self.lines) + skip), places, count).T, types, strict=True)
        return [each.astype("f4") if "f4" in kind and not (abs(each) > 1e4).any() else each for each, kind in columns]


def check_whole(found: int, expected: int, unit: str) -> None:
    if found < expected:
        raise RecordingError(f"it is cut off after {found:,} of {expected:,} {unit}")


def whole_number(word: str, key: str) -> int:
    if not (word.isdecimal() and len(word) < 16):
        raise RecordingError(f"{key} must be whole numbers, not {word[:60]!r}")
    return int(word)
