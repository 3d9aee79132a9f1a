"""Where the rows of a text cloud begin, how they split, and which of their cells are x, y and z."""

import csv
import re
from dataclasses import dataclass

from ellipsoid_fitter_ros.offline.errors import RecordingError

NAME_THE_COLUMNS = "put a header above the rows that names the columns x, y and z"
_DELIMITERS = (";", "\t", "|", ",", None)  # None: any white space
_NUMBER = re.compile(r"[-+\u2212]?((\d+([.,' ]\d+)*\.?|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I)
_SPOILT_NUMBER = re.compile(r"[\W_]*\d[\W\d]*")
_COMMENT = re.compile(r"//|%|#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)")  # a spreadsheet's errors are cells
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])")
_AXIS_NAMES = (  # from the surest: x; x_m; pos.x, mag_x; magX; mx; ParaView's Points:0
    re.compile(r"([xyz])", re.I),
    re.compile(r"([xyz])[ _/-]+(?:in )?(?:[mck]?m|coord\w*|pos\w*|axis|raw)", re.I),
    re.compile(r"(?!n[ _.]|norm).*[ _.:]([xyz])", re.I),
    re.compile(r"(?![Nn]orm)\w*[a-z]([XYZ])"),
    re.compile(r"[pm]([xyz])", re.I),
    re.compile(r"Points[:_]([012])"),
)


@dataclass(frozen=True)
class TextLayout:
    first_line: int
    delimiter: str | None
    width: int  # cells in a row
    places: list[int]  # of x, y and z
    header: str = ""  # the line that names them
    guessed: bool = False  # there are more than three columns of numbers, and no names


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


def find_layout(lines: list[tuple[int, str]]) -> TextLayout:
    """From the file's first numbered lines."""
    texts = [text for _, text in lines]
    clean = _first_clean_row(texts)
    rows = [text for text in texts[clean:] if not is_comment(text)]
    delimiter = _delimiter_of(rows[0])
    if delimiter == "\t" and len({text.count("\t") for text in rows}) > 1 and not any(" " in text for text in rows):
        delimiter = None  # tabs that line the columns up
    start = clean
    while start and _is_spoilt_row(texts[start - 1], rows[0], delimiter):  # or it would be skipped as a title
        start -= 1
    number = lines[start][0]
    for header in reversed(texts[:start]):
        if layout := _named_layout(number, rows[0], header, delimiter):
            return layout
    _refuse_other_names(texts[:start], number, rows[0], delimiter)
    return _unnamed_layout(number, rows, delimiter)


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


def _is_header(line: str) -> bool:
    return not is_comment(line) and any(_axis_places(_names(line, each)) for each in _DELIMITERS)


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
    return [cell.strip(" \t'") for cell in split_cells(_UNIT.sub("", header.lstrip("#/% ")), delimiter)]


def _axis_places(names: list[str]) -> list[int]:
    """Empty unless some way of naming gives each axis a column."""
    for pattern in _AXIS_NAMES:
        axes = [match[1].lower() if (match := pattern.fullmatch(name[:100])) else "" for name in names]
        axes = [axis.translate(str.maketrans("012", "xyz")) for axis in axes]
        if set(axes) >= set("xyz"):
            return [place for axis in "xyz" for place, found in enumerate(axes) if found == axis]
    return []


def _named_layout(number: int, row: str, header: str, delimiter: str | None) -> TextLayout | None:
    cells = split_cells(row, delimiter)
    spellings = [names for each in (delimiter, *_DELIMITERS) if _axis_places(names := _names(header, each))]
    if not spellings:
        return None
    names = spellings[0]
    if names[0].endswith(":"):  # as in "# columns: z y x"
        names = names[1:]
    places = _axis_places(names)
    if _filled_width(cells) <= len(names) and _filled_width(names) <= len(cells):
        if len(places) > 3:
            raise RecordingError(f"several columns could be x, y or z in {header[:80]!r}; rename all but three")
        return TextLayout(number, delimiter, max(len(cells), len(names)), places, header)
    if places == sorted(places) and (len(cells) == 3 or (places[0] == 0 and delimiter != ",")):
        return None  # a title that happens to mention the axes in their usual order
    raise RecordingError(
        f"line {number} has {len(cells)} cells, but its header names {len(names)}"
        + ("; with decimal commas, separate the cells by semicolons" if delimiter == "," else "")
    )


def _filled_width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)


def _refuse_other_names(above: list[str], number: int, row: str, delimiter: str | None) -> None:
    names = _names(above[-1], delimiter) if above and not is_comment(above[-1]) else []
    if len(names) != len(split_cells(row, delimiter)) or not all(names[1:]):
        return
    if len(_numeric_places(row, delimiter)) > 3 or {"x", "y"} <= {name.lower() for name in names}:
        raise RecordingError(f"the header above line {number} does not name x, y and z: {above[-1][:80]!r}")


def _unnamed_layout(number: int, rows: list[str], delimiter: str | None) -> TextLayout:
    cells = split_cells(rows[0], delimiter)
    numeric = sorted({place for row in rows[:10] for place in _numeric_places(row, delimiter) if place < len(cells)})
    if delimiter == "," and all(re.fullmatch(r"(-?\d+,\d+,){2,}-?\d+(,\d+)?", row) for row in rows) and len(cells) > 5:
        raise RecordingError(f"the commas in line {number} may separate cells or mark decimals; {NAME_THE_COLUMNS}")
    return TextLayout(number, delimiter, len(cells), numeric[:3], guessed=len(numeric) > 3)
