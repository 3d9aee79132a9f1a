"""Clouds as rows of text. What is ambiguous is refused, with the line and the remedy."""

import itertools
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ellipsoid_fitter_ros.cloud.decode import check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.files.cloud_file import CloudFile
from ellipsoid_fitter_ros.offline.files.lines import numbered_lines
from ellipsoid_fitter_ros.offline.files.text_layout import (
    NAME_THE_COLUMNS,
    TextLayout,
    find_layout,
    is_comment,
    split_cells,
)

_HEAD_LINES = 1000
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-nan(ind)", "1.#qnan", "-1.#ind"}
_OPEN_CELL = re.compile(r'(^|[,;\t])"[^"]*$')
_SUMMARIES = {"total", "sum", "mean", "average"}  # rows that a spreadsheet has below the points
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?\d{1,3}([.,' ])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?")


def read_text(path: Path) -> CloudFile:
    lines = (entry for entry in _whole_rows(numbered_lines(path)) if entry[1].strip(',;|"\t '))
    head = list(itertools.islice(lines, _HEAD_LINES))
    layout = find_layout(head)
    numbers = _Numbers(layout.delimiter)
    values = array("d")
    for number, line in itertools.chain(head, lines):
        if number >= layout.first_line and not is_comment(line) and line != layout.header:
            values.extend([numbers.parse(cell, number) for cell in _coordinate_cells(number, line, layout, path)])
            check_point_count(len(values) // 3)
    numbers.check_marks()
    points = np.frombuffer(values).reshape(-1, 3)
    if layout.guessed and len(points) > 3 and (points[1:, 0] > points[:-1, 0]).all():
        raise RecordingError(f"the first column only rises, like an index or a time; {NAME_THE_COLUMNS}")
    return CloudFile(points)


def _whole_rows(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A quoted cell may hold line breaks."""
    for number, line in lines:
        parts = [line]
        if line.count('"') % 2 and _OPEN_CELL.search(line) and not is_comment(line):
            for _, more in itertools.islice(lines, _HEAD_LINES):
                parts.append(more)
                if more.count('"') % 2:
                    break
            else:
                raise RecordingError(f"the quote in line {number} is never closed")
        yield number, " ".join(parts)


def _coordinate_cells(number: int, line: str, layout: TextLayout, path: Path) -> list[str]:
    cells = split_cells(line, layout.delimiter)
    if cells and cells[0].lower().rstrip(":") in _SUMMARIES:
        return []
    if len(cells) != layout.width:
        if line.isdecimal() and path.suffix.lower() == ".pts":
            return []  # the count that opens each scan
        # Between delimiters, only empty cells at the end can be left out or added without shifting the others.
        shifted = layout.delimiter is None or "".join(cells[layout.width :]).strip()
        if shifted or len(cells) <= max(layout.places):
            raise RecordingError(f"line {number} has {len(cells)} cells, not {layout.width}: {line[:60]!r}")
    return [cells[place] for place in layout.places]


class _Numbers:
    """Parses a file's numbers, and notices when its points and commas can be read in two ways."""

    def __init__(self, delimiter: str | None) -> None:
        self._usual_mark = {";": ",", "\t": ""}.get(delimiter or " ", ".")  # spreadsheets of any locale write tabs
        self._examples: dict[str, str] = {}  # the first value with each decimal mark, and with none
        self._surely_decimal = False

    def parse(self, cell: str, line: int) -> float:
        text = cell.strip().replace("\u2212", "-")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            if text.lower() in _MISSING:
                return math.nan
            text = self._ungrouped(text, line)
            value = float(text.replace(",", "."))
        mark = "." if "." in text else "," if "," in text else ""
        if mark not in self._examples and (mark or 0 < abs(value) < 1000):
            self._examples[mark] = f"{cell.strip()!r} in line {line}"
        if mark and not self._surely_decimal:
            self._surely_decimal = not _MAY_BE_THOUSANDS.fullmatch(text)
        return value

    def check_marks(self) -> None:
        marks = [mark for mark in self._examples if mark]
        if len(marks) > 1:
            raise RecordingError(
                f"{self._examples['.']} and {self._examples[',']} differ in their decimal mark; use one"
            )
        # Only if every value with a mark looks like 12.345, beside whole numbers that need no grouping.
        if marks and marks != [self._usual_mark] and "" in self._examples and not self._surely_decimal:
            raise RecordingError(
                f"{self._examples[marks[0]]} may be a decimal or thousands; "
                "save the file with commas between the cells, decimal points and no thousands separators"
            )

    @staticmethod
    def _ungrouped(text: str, line: int) -> str:
        if match := _GROUPED.fullmatch(text):
            return match[1].replace(match[2], "") + (match[3] or "")
        raise RecordingError(f"{text[:40]!r} in line {line} is not a number")
