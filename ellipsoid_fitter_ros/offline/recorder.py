"""The records of one source, result after result. Most of a world stays as it was, and is not spelt out again."""

import json
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.messages.columns import Columns
from ellipsoid_fitter_ros.obstacle import Obstacle
from ellipsoid_fitter_ros.offline.recording import RecordedResult
from ellipsoid_fitter_ros.offline.records import Record, cloud_record, object_record, shape_records

_BETWEEN = "}, {"  # two objects in a JSON list


class Recorder:
    def __init__(self) -> None:
        self._objects: dict[Hashable, Record] = {}
        self._object_texts: dict[int, tuple[Record, str, str]] = {}  # by id; the text before and after the bounds
        self._shape_texts: dict[str, dict[bytes, str]] = {}

    def outline(self, result: RecordedResult) -> Record:
        """The record with empty lists of shapes, and with `bound_count` and `plane_count`. It must not be changed."""
        objects, columns = result.frame.objects, Columns.of(result.frame)
        fits = columns.fits.table
        keys = list(map(_key, objects, _row_bytes(np.c_[fits, columns.velocities, columns.bound_counts])))
        records: list[Any] = list(map(self._objects.get, keys))
        new = [row for row, record in enumerate(records) if record is None]
        for row, fit in zip(new, shape_records(fits[new], "semi_axes"), strict=True):
            records[row] = object_record(objects[row], fit, []) | {"bound_count": len(objects[row].bounds)}
        self._objects = dict(zip(keys, records, strict=True))
        return cloud_record(result, records, []) | {"plane_count": len(columns.planes)}

    def lists(self, result: RecordedResult, outline: Record) -> str:
        """The record's objects and planes in full, as two entries of a JSON object."""
        columns, before = Columns.of(result.frame), self._object_texts
        bounds, parts = self._texts(columns.bounds.table, "semi_axes"), []
        self._object_texts = {}
        for found, rows in zip(outline["ellipsoids"], columns.bound_slices, strict=True):
            if not (known := before.get(found["id"])) or known[0] is not found:
                text = as_json({key: value for key, value in found.items() if key != "bound_count"})
                opening, _, closing = text[1:-1].partition("[]")
                known = found, opening, closing
            self._object_texts[found["id"]] = known
            parts.append(f"{known[1]}{_listed(bounds[rows])}{known[2]}")
        planes = self._texts(columns.planes.table, "half_extents")
        return f'"ellipsoids": {_listed(parts)}, "planes": {_listed(planes)}'

    def _texts(self, table: Floats, size_key: str) -> list[str]:
        """Of each shape, without its braces."""
        keys = _row_bytes(table)
        texts: list[Any] = list(map(self._shape_texts.get(size_key, {}).get, keys))
        if new := [row for row, text in enumerate(texts) if text is None]:
            spelt = as_json(shape_records(table[new], size_key))[2:-2].split(_BETWEEN)
            for row, text in zip(new, spelt, strict=True):
                texts[row] = text
        self._shape_texts[size_key] = dict(zip(keys, texts, strict=True))
        return texts


def json_line(outline: Record, lists: str) -> str:
    """The whole record. No string can pass for the keys of the lists, since its quotes would be escaped."""
    cloud = {key: value for key, value in outline.items() if key != "plane_count"}
    return as_json({**cloud, "ellipsoids": []}).replace('"ellipsoids": [], "planes": []', lists)


def as_json(record: Record | list[Record]) -> str:
    """One line of ASCII. The standard library takes a third as long over a street's numbers as the pipeline does."""
    with suppress(ImportError, UnicodeEncodeError):  # of the extra "offline"; a file's name need not be Unicode
        import msgspec

        if (line := msgspec.json.format(msgspec.json.encode(record), indent=0)).isascii():
            return line.decode()
    return json.dumps(record, allow_nan=False)


def _key(obstacle: Obstacle, numbers: bytes) -> Hashable:
    """All that its record is made of."""
    fit = obstacle.fit
    counts = len(obstacle.points), len(fit.inliers) and obstacle.inlier_count
    covariance = None if fit.covariance is None else fit.covariance.tobytes()
    quality = fit.sigma, fit.coverage, fit.converged, fit.is_ellipsoid, fit.label
    return obstacle.id, numbers, obstacle.velocity is None, counts, covariance, quality


def _row_bytes(table: Floats) -> list[bytes]:
    return list(np.ascontiguousarray(table).view(f"V{table.itemsize * table.shape[1]}").ravel().tolist())


def _listed(texts: list[str]) -> str:
    return f"[{{{_BETWEEN.join(texts)}}}]" if texts else "[]"
