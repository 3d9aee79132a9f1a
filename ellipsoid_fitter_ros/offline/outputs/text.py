"""JSON Lines and CSV."""

import csv
import json
from contextlib import suppress
from typing import Any, TextIO

from ellipsoid_fitter_ros.offline.job import Entry
from ellipsoid_fitter_ros.offline.outputs.staging import Output
from ellipsoid_fitter_ros.offline.records import Record

_CLOUD_KEYS = ("input", "source", "stamp_ns", "record_ns", "frame_id", "status", "detail", "unassigned_count")
_VECTOR_KEYS = {"center": "xyz", "orientation": "xyzw", "semi_axes": "xyz", "velocity": "xyz"}
_QUALITY_KEYS = ("point_count", "inlier_count", "sigma", "coverage", "converged", "is_ellipsoid")
_VECTOR_COLUMNS = [f"{key}_{axis}" for key, axes in _VECTOR_KEYS.items() for axis in axes]
CSV_COLUMNS = (*_CLOUD_KEYS, "plane_count", "id", *_VECTOR_COLUMNS, *_QUALITY_KEYS, "bound_count", "label", "columns")


class JsonLines(Output):
    def add(self, entry: Entry) -> None:
        self._file.write(as_json(entry.record) + "\n")


class Csv(Output):
    """A row per object. A cloud without any has a row too, or a failure would leave no trace."""

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._writer = csv.writer(file)
        self._writer.writerow(CSV_COLUMNS)

    def add(self, entry: Entry) -> None:
        cloud = {**entry.record, "plane_count": len(entry.record["planes"])}
        for found in entry.record["ellipsoids"] or [{}]:
            row = {**cloud, **found, "bound_count": len(found["bounds"]) if found else None}
            for key, axes in _VECTOR_KEYS.items():
                row.update({f"{key}_{axis}": value for axis, value in zip(axes, found.get(key) or (), strict=False)})
            self._writer.writerow(_cell(row.get(column)) for column in CSV_COLUMNS)


def as_json(record: Record) -> str:
    """One line of ASCII. The standard library takes a third as long over a street's numbers as the pipeline does."""
    with suppress(ImportError, UnicodeEncodeError):  # of the extra "offline"; a file's name need not be Unicode
        import msgspec

        if (line := msgspec.json.format(msgspec.json.encode(record), indent=0)).isascii():
            return line.decode()
    return json.dumps(record, allow_nan=False)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        value = value.replace("\0", "\\0")
        if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
            return f"'{value}"  # or a spreadsheet would run it as a formula
    return value
