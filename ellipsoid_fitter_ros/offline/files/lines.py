"""The lines of a text file, in whichever encoding it was saved."""

import codecs
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.limits import MAX_HEADER_BYTES

_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PADDING = " \r\n\ufeff\x1a"  # not tabs, which may stand for empty cells; \x1a ends a DOS file


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Those that are not blank. A legacy code page garbles only words, since all of them spell numbers alike."""
    with path.open("rb") as probe:
        encoding = _encoding_of(probe.read(4096))
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_HEADER_BYTES), ""), start=1):
            if len(line) >= MAX_HEADER_BYTES:
                raise RecordingError(f"line {number} is over the limit of {MAX_HEADER_BYTES:,} characters")
            plain = line if line.isascii() else unicodedata.normalize("NFKC", line)  # wide digits, odd spaces
            if (text := plain.strip(_PADDING)) and not text.isspace():
                yield number, text


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise RecordingError("it holds binary data, not text")
    return "utf-8"
