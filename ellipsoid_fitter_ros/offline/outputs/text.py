"""JSON Lines and CSV."""

import csv
import json
from collections.abc import Iterator
from typing import Any, TextIO

from ellipsoid_fitter_ros.offline.job import Entry
from ellipsoid_fitter_ros.offline.outputs.staging import Output
from ellipsoid_fitter_ros.offline.records import Record

_CLOUD_KEYS = ("input", "source", "stamp_ns", "record_ns", "frame_id", "status", "detail", "unassigned_count")
_VECTOR_KEYS = {"center": "xyz", "orientation": "xyzw", "semi_axes": "xyz", "velocity": "xyz"}
_QUALITY_KEYS = ("point_count", "inlier_count", "sigma", "coverage", "converged", "is_ellipsoid")
CSV_COLUMNS = (
    *_CLOUD_KEYS,
    "plane_count",
    "id",
    *(f"{key}_{axis}" for key, axes in _VECTOR_KEYS.items() for axis in axes),
    *_QUALITY_KEYS,
    "bound_count",
    "label",
    "columns",
)


class JsonLines(Output):
    def __init__(self, file: TextIO) -> None:
        self._file = file

    def add(self, entry: Entry) -> None:
        self._file.write(json.dumps(entry.record, allow_nan=False) + "\n")

    def close(self) -> None:
        self._file.close()


class Csv(Output):
    """A row per object. A cloud without any has a row too, or a failure would leave no trace."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._writer = csv.DictWriter(file, CSV_COLUMNS)
        self._writer.writeheader()

    def add(self, entry: Entry) -> None:
        self._writer.writerows({key: _cell(value) for key, value in row.items()} for row in _rows(entry.record))

    def close(self) -> None:
        self._file.close()


def _rows(record: Record) -> Iterator[Record]:
    cloud = {**{key: record[key] for key in (*_CLOUD_KEYS, "columns")}, "plane_count": len(record["planes"])}
    if not record["ellipsoids"]:
        yield cloud
    for found in record["ellipsoids"]:
        row = {
            **cloud,
            **{key: found[key] for key in ("id", "label", *_QUALITY_KEYS)},
            "bound_count": len(found["bounds"]),
        }
        for key, axes in _VECTOR_KEYS.items():
            row.update({f"{key}_{axis}": value for axis, value in zip(axes, found[key] or (), strict=False)})
        yield row


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        value = value.replace("\0", "\\0")
        if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
            return f"'{value}"  # or a spreadsheet would run it as a formula
    return value
