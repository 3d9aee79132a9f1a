"""Where the rows of a text cloud begin, how they split, and what their cells are called."""

import csv
import re
from dataclasses import dataclass

from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.files.columns import UNIT, Request, axis_triples
from ellipsoid_fitter_ros.offline.files.guesses import CHOOSE

_DELIMITERS = (";", "\t", "|", ",", None)  # None: any white space
_NUMBER = re.compile(
    r"(?!\d+\.\d\d?\.\d+$)[-+\u2212]?((\d+([.,' ]\d+)*\.?|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I
)  # no date
_SPOILT_NUMBER = re.compile(r"[\W_]*\d[\W\d]*")
_PREFIXED_NUMBER = re.compile(r"\D*[:=(\[]\s*[-+]?\d+([.,]\d+)?")  # as in "mag: 1.5", which must not pass for a label
_COMMENT = re.compile(r"//|%|```|#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)")  # a spreadsheet's errors are cells
_COMMAS_ONLY = re.compile(r"(-?\d+,\d+,){2,}-?\d+(,\d+)?")
_MEANINGFUL = re.compile(r"[xy]|id|index|time\w*|lat|lon|lng|l\w+itude|range|azim\w*|elev\w*|theta|phi|angle", re.I)


@dataclass(frozen=True)
class TextLayout:
    first_line: int
    delimiter: str | None
    names: list[str]  # one for each cell of a row; empty without a header
    numeric: list[int]  # the places of the cells that could be x, y and z
    header: str = ""
    may_guess: bool = True  # no header says that these are something else


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split_cells(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        try:
            spaced = line if delimiter else " ".join(line.split())
            return next(csv.reader([spaced], delimiter=delimiter or " ", skipinitialspace=True), [])
        except csv.Error as error:
            raise RecordingError(f"{line[:60]!r} cannot be split: {error}") from error
    return line.split(delimiter) if delimiter else line.partition(" #")[0].split()


def find_layout(lines: list[tuple[int, str]], request: Request) -> TextLayout:
    """From the file's first numbered lines."""
    texts = [text for _, text in lines]
    if any(re.match(r"(ncols|nrows)\s", text, re.I) for text in texts[:2]):
        raise RecordingError("an ESRI grid is not read; convert it with gdal_translate -of XYZ IN OUT.xyz")
    start = _first_clean_row(texts)
    start += start + 1 < len(texts) and _counted_names(texts[start], texts[start + 1]) > 0
    counted = _counted_names(texts[start - 1], texts[start]) if start else 0
    rows = [text for text in texts[start:] if not is_comment(text)] or texts[start:]
    delimiter = _delimiter_of(rows[0])
    if delimiter == "\t" and len({text.count("\t") for text in rows}) > 1 and not any(" " in text for text in rows):
        delimiter = None  # tabs that line the columns up
    while start and not counted and _is_spoilt_row(texts[start - 1], rows[0], delimiter):  # or it would be a title
        start -= 1
    number, cells = lines[start][0], split_cells(rows[0], delimiter)
    numeric = sorted({place for row in rows[:10] for place in _numeric_places(row, delimiter) if place < len(cells)})
    numeric = sorted({*numeric, *(place for place, cell in enumerate(cells) if _PREFIXED_NUMBER.fullmatch(cell))})
    if counted:
        return TextLayout(number, delimiter, [""] * len(cells), numeric[-counted:], texts[start - 1])
    for header in reversed(texts[:start]):
        if names := _names_for(cells, header, delimiter, request, number):
            return TextLayout(number, delimiter, names + [""] * (len(cells) - len(names)), numeric, header, False)
    if start and len(names := _names(texts[start - 1], delimiter)) == len(cells) and all(names[1:]):
        numeric = [place for place in numeric if names[place]]  # R and pandas leave the index unnamed
        is_other = len(numeric) > 3 and not is_comment(texts[start - 1])
        is_other |= sum(bool(_MEANINGFUL.fullmatch(names[place])) for place in numeric[:3]) > 1
        return TextLayout(number, delimiter, names, numeric, texts[start - 1], not is_other)
    if len(cells) > 5 and not request.columns and all(map(_COMMAS_ONLY.fullmatch, rows)):
        raise RecordingError(f"the commas in line {number} may separate cells or mark decimals; if cells, {CHOOSE}")
    return TextLayout(number, delimiter, [""] * len(cells), numeric)


def _first_clean_row(lines: list[str]) -> int:
    """A title may hold three numbers too, but then a header follows it, or it starts with a word unlike the rows."""
    rows = (place for place, line in enumerate(lines) if not is_comment(line) and len(_numbers_in(line)) >= 3)
    first = None
    for place in rows:
        first = place if first is None else first
        numbers, following = _numbers_in(lines[place]), lines[place + 1 : place + 4]
        if any(map(_is_header, following)) and not any(map(_is_header, lines[:place])):
            continue
        if numbers[0] == 0 or not following or _numbers_in(following[0]) == numbers:
            return place
    if first is None:
        raise RecordingError(f"no row of three numbers stands among the first {len(lines)} lines")
    return first


def _counted_names(line: str, row: str) -> int:
    """How many there are in pandas' header 0,1,2, or ,0,1,2 over an index. Among whole numbers, 0 1 2 is a point."""
    names = re.findall(r"[^\s,;|\"]+", line)
    is_counting = len(names) > 2 and names == list(map(str, range(len(names))))
    return len(names) if is_counting and re.search("[.,;]", row) else 0


def _is_header(line: str) -> bool:
    return not is_comment(line) and any(axis_triples(_names(line, each)) for each in _DELIMITERS)


def _is_spoilt_row(line: str, row: str, delimiter: str | None) -> bool:
    cells = [cell.strip() for cell in split_cells(line, delimiter)]
    numbers = sum(bool(_NUMBER.fullmatch(cell) or _SPOILT_NUMBER.fullmatch(cell)) for cell in cells)
    return not is_comment(line) and len(cells) == len(split_cells(row, delimiter)) and numbers >= 2


def _delimiter_of(row: str) -> str | None:
    """The first that gives three numbers."""
    return max(_DELIMITERS, key=lambda delimiter: min(len(_numeric_places(row, delimiter)), 3))


def _numbers_in(line: str) -> list[int]:
    return _numeric_places(line, _delimiter_of(line))


def _numeric_places(row: str, delimiter: str | None) -> list[int]:
    cells = split_cells(row, delimiter)
    # Spaces may group a number's digits, but not in a comma-separated row: "1,5 2,5 3,5" is three numbers.
    return [
        place
        for place, cell in enumerate(map(str.strip, cells))
        if _NUMBER.fullmatch(cell) and len(cells) > 1 and not (delimiter == "," and " " in cell)
    ]


def _names(header: str, delimiter: str | None) -> list[str]:
    names = [cell.strip(" \t'") for cell in split_cells(UNIT.sub("", header.lstrip("#/% ")), delimiter)]
    return names[1:] if names and names[0].endswith(":") else names  # as in "# columns: z y x"


def _names_for(cells: list[str], header: str, delimiter: str | None, request: Request, number: int) -> list[str]:
    """Empty unless this line names x, y and z, or the columns that the user has asked for."""
    wanted = {name for name in request.columns if not name.isdecimal()}
    spellings = (_names(header, each) for each in (delimiter, *_DELIMITERS))
    names = next((names for names in spellings if axis_triples(names) or (wanted and wanted <= set(names))), [])
    if not names or (_filled_width(cells) <= len(names) and _filled_width(names) <= len(cells)):
        return names
    if len(cells) == len(names) + 1 and header.startswith('"') and cells[0] == "1":
        return ["", *names]  # R does not name its row names
    places = next(iter(axis_triples(names).values()), [0])
    if places == sorted(places) and (len(cells) == 3 or (places[0] == 0 and delimiter != ",")):
        return []  # a title that happens to mention the axes in their usual order
    if request.columns and not wanted:
        return []
    remedy = "with decimal commas, separate the cells by semicolons; else " * (delimiter == ",")
    raise RecordingError(f"line {number} has {len(cells)} cells, but its header names {len(names)}; {remedy}{CHOOSE}")


def _filled_width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)
