"""Clouds as rows of text. What is ambiguous is refused, with the line and the remedy."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.cloud.decode import MAX_POINTS, check_point_count
from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.files.arrays import MATRIX, cloud_of_arrays
from ellipsoid_fitter_ros.offline.files.columns import Choice, CloudFile, Request
from ellipsoid_fitter_ros.offline.files.guesses import CHOOSE, MOST_COLUMNS, SAMPLE_ROWS, Sample
from ellipsoid_fitter_ros.offline.files.lines import HEAD_LINES, blocks_of, check_whole, numbered_lines, spaced_rows
from ellipsoid_fitter_ros.offline.files.text_layout import TextLayout, find_layout, is_comment, split_cells

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-nan(ind)", "1.#qnan", "-1.#ind"}
_BROKEN_CELL = re.compile(r'(?:^|(?<=[,;\t]))"[^"]*"(?=[,;\t]|$)', re.M)
_SUMMARIES = ("total", "sum", "mean", "average")  # rows that a spreadsheet has below the points
_NO_ROW = ("#", "%", "//", *_SUMMARIES)
_VERTEX, _NO_VERTEX = re.compile(r"^[ \t\ufeff]*v[ \t]", re.M), re.compile(r"\n(?![ \t\ufeff]*v[ \t]).*")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?\d{1,3}([.,' ])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?")
_FIXED_WIDTHS = {".pts": (4, 6, 7), ".xyzn": (6,), ".xyzrgb": (6,)}  # these formats have x, y and z first


def read_obj(path: Path, request: Request) -> CloudFile:
    check_point_count(count := sum(len(_VERTEX.findall(text)) for _, text in blocks_of(path)))
    if not count:
        raise RecordingError("it has no vertex (no line starts with 'v')")
    vertices = ((number, _NO_VERTEX.sub("\n", "\n" + text)[1:]) for number, text in blocks_of(path))
    choice = Choice(["x", "y", "z"], request)
    return choice.cloud(list(spaced_rows(vertices, [place + 1 for place in choice.places], count).T))


def read_text(path: Path, request: Request) -> CloudFile:
    layout = find_layout(head := list(itertools.islice(_all_lines(path), HEAD_LINES)), request)
    if (size := path.stat().st_size) > MAX_POINTS * len("1 2 3\n"):
        lines = sum(text.count("\n") - text.count("\n\n") + (text[-1] != "\n") for _, text in blocks_of(path))
        check_point_count(lines - layout.first_line + 1)
    if len(layout.numeric) > MOST_COLUMNS and not any(layout.names):
        if len(list(_rows(head, layout))) == 3:
            return cloud_of_arrays({"": _table(path, layout, layout.numeric)}, request)
        if not request.columns:
            raise RecordingError(f"a row has {len(layout.numeric):,} numbers: {MATRIX}. If it is a point, {CHOOSE}")
    is_fixed = len(layout.names) == len(layout.numeric) in _FIXED_WIDTHS.get(path.suffix.lower(), ())
    stride = size * len(head) // sum(len(text) for _, text in head) // SAMPLE_ROWS // 2 + 1
    sample = partial(_sample, path, layout, layout.numeric[: 3 if is_fixed else None], stride)
    choice = Choice(layout.names, request, sample if layout.may_guess else None)
    return choice.cloud(list(_table(path, layout, choice.places).T))


def _lines(number: int, block: str) -> Iterator[tuple[int, str]]:
    """The line breaks in a quoted cell become spaces."""
    return numbered_lines(number, _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), block))


def _all_lines(path: Path) -> Iterator[tuple[int, str]]:
    return (line for block in blocks_of(path) for line in _lines(*block))


def _rows(lines: Iterable[tuple[int, str]], layout: TextLayout) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        if number >= layout.first_line and not is_comment(line) and line != layout.header:
            cells = split_cells(line, layout.delimiter)
            if cells and cells[0].lower().rstrip(":") not in _SUMMARIES:
                yield number, cells


def _sample(path: Path, layout: TextLayout, places: list[int], stride: int) -> Sample:
    numbers, table = _Numbers(layout.delimiter), []
    blocks = blocks_of(path, layout.first_line - 1) if len(places) > 3 else ()
    lines = itertools.chain.from_iterable(text.removesuffix("\n").split("\n") for _, text in blocks)
    some = "\n".join(itertools.islice(lines, 0, None, stride))
    for number, cells in _rows(_lines(layout.first_line, some), layout):
        table.append(row := np.full(len(places), math.nan))
        for k, place in enumerate(places):
            with suppress(RecordingError, IndexError):  # which matter only in the columns that are chosen
                row[k] = numbers.parse(cells[place], number)
    return dict(zip(places, np.reshape(table, (-1, len(places))).T, strict=True))


def _table(path: Path, layout: TextLayout, places: list[int]) -> Floats:
    """A kernel parses the blocks that have nothing odd. The others go cell by cell, which can name the fault."""
    numbers, tables, promised = _Numbers(layout.delimiter), [], 0
    is_pts, width = path.suffix.lower() == ".pts", len(layout.names)
    for first, block in blocks_of(path):
        if first > layout.first_line and (0 in places or not any(map(block.lower().__contains__, _NO_ROW))):
            table, odd = _kernels.parse_rows(numbers.with_points(block), layout.delimiter or " ", width, places)
            if odd < 0 and len(table):
                tables.append(table)
                continue
        lines, values = list(_lines(first, block)), []
        if is_pts:  # a count opens each scan
            promised += sum(int(line[:20]) for _, line in lines if line.isdecimal())
            lines = [each for each in lines if not each[1].isdecimal()]
        for number, cells in _rows(lines, layout):
            # Between delimiters, only empty cells at the end can be left out or added without shifting the others.
            shifted = len(cells) != width and (layout.delimiter is None or "".join(cells[width:]).strip())
            if shifted or len(cells) <= max(places):
                raise RecordingError(f"line {number} has {len(cells)} cells, not {width}: {' '.join(cells)[:60]!r}")
            values += [numbers.parse(cells[place], number) for place in places]
        tables.append(np.reshape(values, (-1, len(places))))
    if numbers.doubt():
        raise RecordingError(numbers.doubt())
    check_whole(sum(map(len, tables)), promised, "points")
    return np.concatenate(tables)


class _Numbers:
    """Parses a file's numbers, and notices when its points and commas can be read in two ways."""

    def __init__(self, delimiter: str | None) -> None:
        self._usual_mark = {";": ",", "\t": ""}.get(delimiter or " ", ".")  # spreadsheets of any locale write tabs
        self._delimiter = delimiter
        self._examples: dict[str, str] = {}  # the first value with each decimal mark, and with none
        self._surely_decimal = False

    def parse(self, cell: str, line: int) -> float:
        text = cell.strip().replace("\u2212", "-")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            if text.lower() in _MISSING:
                return math.nan
            if not (match := _GROUPED.fullmatch(text)):
                raise RecordingError(f"{text[:40]!r} in line {line} is not a number") from None
            text = match[1].replace(match[2], "") + (match[3] or "")
            value = float(text.replace(",", "."))
        mark = "." if "." in text else "," if "," in text else ""
        if mark not in self._examples and (mark or 0 < abs(value) < 1000):
            self._examples[mark] = f"{cell.strip()!r} in line {line}"
        if mark and not self._surely_decimal:
            self._surely_decimal = not _MAY_BE_THOUSANDS.fullmatch(text)
        return value

    def doubt(self) -> str:
        marks = [mark for mark in self._examples if mark]
        if len(marks) > 1:
            return f"{self._examples['.']} and {self._examples[',']} differ in their decimal mark; use one"
        # Only if every value with a mark looks like 12.345, beside whole numbers that need no grouping.
        if marks and marks != [self._usual_mark] and "" in self._examples and not self._surely_decimal:
            remedy = "save the file with commas between the cells, decimal points and no thousands separators"
            return f"{self._examples[marks[0]]} may be a decimal or thousands; {remedy}"
        return ""

    def with_points(self, block: str) -> str:
        """With decimal points; empty if the block may tell something new about the marks."""
        if self.doubt() or ("." in block and "." not in self._examples):
            return ""
        return block.replace(",", ".") if "," in self._examples and self._delimiter != "," else block
