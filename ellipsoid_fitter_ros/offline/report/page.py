"""The report as an output: its data, set into the page."""

import base64
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO

from ellipsoid_fitter_ros.config import PARAMETERS, Config
from ellipsoid_fitter_ros.offline.errors import Problem
from ellipsoid_fitter_ros.offline.job import Entry
from ellipsoid_fitter_ros.offline.outputs.staging import Output
from ellipsoid_fitter_ros.offline.recording import Selection
from ellipsoid_fitter_ros.offline.records import Record, surface_quality
from ellipsoid_fitter_ros.offline.report.preview import POINT_BUDGET, Preview
from ellipsoid_fitter_ros.offline.report.summary import EvenSample, Totals

MOST_VIEWS = 100
_VIEW_BUDGET = 150_000  # shapes of 30 bytes; an object counts as six, and a view as at least a thousand
_HISTORY_BUDGET = 12_000  # objects over all clouds, with each cloud counted as four more
_MOST_ROWS = 500  # of the lists of inputs and of problems
_ASSETS = Path(__file__).parent


class Report(Output):
    def __init__(self, file: TextIO, config: Config, selection: Selection) -> None:
        super().__init__(file)
        self._settings = _settings(config, selection)
        self._totals = Totals()
        self._views: EvenSample[tuple[Record, Preview]] = EvenSample(_VIEW_BUDGET)
        self._history: EvenSample[list[Any]] = EvenSample(_HISTORY_BUDGET)
        self._problems: list[Record] = []

    def add(self, entry: Entry) -> None:
        record, stream = entry.record, self._totals.add(entry)
        kept = record["ellipsoids"] if self._history.keeps_next(stream.number) else []
        objects = [[found["id"], *_fit(found)[:6], *_quality(found)] for found in kept]
        milliseconds = round(1000 * sum(entry.stage_seconds.values()), 2)
        moment = [stream.number, round(stream.seconds, 4), record["status"], milliseconds, objects]
        self._history.add(stream.number, moment, 4 + len(objects))
        if entry.preview is not None:
            view = {**_view(record), "stream": stream.number, "time": round(stream.seconds, 4)}
            weight = len(entry.preview.shapes) + 6 * len(record["ellipsoids"])
            self._views.add(stream.number, (view, entry.preview), max(weight, 1000))

    def note(self, name: str, problem: Problem) -> None:
        self._problems.append({"input": name, "text": problem.text, "lost": problem.lost})

    def close(self) -> None:
        # With every "<" escaped, no name can end the script element or open another.
        data = json.dumps(self._data(), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        script = "".join(_asset(f"{name}.js") for name in ("common", "raster", "scene", "charts", "report"))
        page = _asset("report.html").replace("/*style*/", _asset("report.css")).replace("/*script*/", script)
        with self._file:
            self._file.write(page.replace("/*data*/", data))

    def _data(self) -> Record:
        views, totals = self._views.items, self._totals
        shown = {view["stream"] for view, _ in views}
        listed = [each for each in totals.streams.values() if each.number < _MOST_ROWS or each.number in shown]
        return {
            "inputCount": len({name for name, _ in totals.streams}),
            "statuses": totals.statuses,
            "objectCount": totals.objects,
            "streamCount": len(totals.streams),
            "streams": {each.number: vars(each) for each in listed},
            "views": [{**view, **_packed(preview, POINT_BUDGET // len(views))} for view, preview in views],
            "history": self._history.items,
            "historyStride": self._history.stride,
            "failures": sorted(totals.failures.values(), key=lambda failure: -failure["count"]),
            "stages": totals.stages,
            "problems": sorted(self._problems, key=lambda problem: not problem["lost"])[:_MOST_ROWS],
            "settings": self._settings,
        }


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _settings(config: Config, selection: Selection) -> list[Record]:
    flags = [
        (f"--{name.removesuffix('s')}", value, None, "")
        for name, value in asdict(selection).items()
        if value != getattr(Selection, name)
    ]
    parameters = [
        (name, value, PARAMETERS[name].default, PARAMETERS[name].description)
        for name, value in config.as_dict().items()
    ]
    return [
        {"name": name, "value": json.dumps(value), "changed": value != default, "description": description}
        for name, value, default, description in flags + parameters
    ]


def _view(record: Record) -> Record:
    objects = [
        {
            **{key: found[key] for key in ("id", "label", "point_count", "inlier_count", "is_ellipsoid")},
            "quality": _quality(found),
            "speed": None if None in (found["velocity"] or [None]) else f"{math.hypot(*found['velocity']):.3g}",
            "fit": _fit(found),
            "bounds": found["bound_count"],
        }
        for found in record["ellipsoids"]
    ]
    shared = {key: record[key] for key in ("frame_id", "status", "detail", "unassigned_count", "columns")}
    return {**shared, "objects": objects, "planes": record["plane_count"]}


def _fit(found: Record) -> list[float]:
    """Centre and semi-axes to a ten-thousandth of the size, whatever the unit and the offset; and the quaternion."""
    digits = 4 - math.floor(math.log10(max(found["semi_axes"]) or 1.0))
    return [round(v, digits) for v in found["center"] + found["semi_axes"]] + [
        round(v, 4) for v in found["orientation"]
    ]


def _quality(found: Record) -> list[float | None]:
    return [value and float(f"{value:.3g}") for value in surface_quality(found)]


def _packed(preview: Preview, most_points: int) -> Record:
    tables = {"points": preview.points[:most_points], "shapes": preview.shapes}
    texts = {name: base64.b64encode(rows.astype("<u2").tobytes()).decode() for name, rows in tables.items()}
    return {"origin": preview.origin.tolist(), "step": preview.step, **texts}
