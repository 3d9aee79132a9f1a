"""JSON Lines and CSV."""

import csv
import io
from collections.abc import Iterable
from typing import Any, TextIO

from ellipsoid_fitter_ros.offline.job import Entry
from ellipsoid_fitter_ros.offline.outputs.staging import Output
from ellipsoid_fitter_ros.offline.recorder import json_line
from ellipsoid_fitter_ros.offline.records import Record

_CLOUD_KEYS = ("input", "source", "stamp_ns", "record_ns", "frame_id", "status", "detail", "unassigned_count")
_VECTOR_KEYS = {"center": "xyz", "orientation": "xyzw", "semi_axes": "xyz", "velocity": "xyz"}
_QUALITY_KEYS = ("point_count", "inlier_count", "sigma", "coverage", "converged", "is_ellipsoid")
_VECTOR_COLUMNS = [f"{key}_{axis}" for key, axes in _VECTOR_KEYS.items() for axis in axes]
_OBJECT_COLUMNS = ("id", *_VECTOR_COLUMNS, *_QUALITY_KEYS, "bound_count", "label")
CSV_COLUMNS = (*_CLOUD_KEYS, "plane_count", *_OBJECT_COLUMNS, "columns")
_NEWLINE = csv.excel.lineterminator


class JsonLines(Output):
    def add(self, entry: Entry) -> None:
        print(json_line(entry.record, entry.lists), file=self._file)


class Csv(Output):
    """A row per object. A cloud without any has a row too, or a failure would leave no trace."""

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._file.write(_joined(CSV_COLUMNS) + _NEWLINE)
        self._last: dict[str, dict[int, tuple[Record, str]]] = {}  # by source and id, since most objects stay the same

    def add(self, entry: Entry) -> None:
        record, rows = entry.record, []
        before, now = self._last.pop(record["source"], {}), {}
        for found in record["ellipsoids"]:
            known = before.get(found["id"])
            now[found["id"]] = known = known if known and known[0] == found else (found, _object_cells(found))
            rows.append(known[1])
        if record["record_ns"]:  # a file has no next cloud
            self._last[record["source"]] = now
        opening = _joined([*(record[key] for key in _CLOUD_KEYS), record["plane_count"], ""])
        closing = _joined(["", record["columns"]]) + _NEWLINE
        self._file.write("".join(opening + row + closing for row in rows or [_joined([""] * len(_OBJECT_COLUMNS))]))


def _object_cells(found: Record) -> str:
    """Numbers, truth values and blanks, none of which needs quotes."""
    vectors = (value for key, axes in _VECTOR_KEYS.items() for value in found[key] or [None] * len(axes))
    values = found["id"], *vectors, *(found[key] for key in (*_QUALITY_KEYS, "bound_count", "label"))
    return ",".join(["" if value is None else str(value) for value in values]).lower()


def _joined(values: Iterable[Any]) -> str:
    csv.writer(line := io.StringIO()).writerow(map(_cell, values))
    return line.getvalue().removesuffix(_NEWLINE)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        value = value.replace("\0", "\\0")
        if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
            return f"'{value}"  # or a spreadsheet would run it as a formula
    return value
