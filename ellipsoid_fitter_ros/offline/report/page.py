"""The report as an output: its data, set into the page."""

import base64
import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO

from ellipsoid_fitter_ros.config import PARAMETERS, Config
from ellipsoid_fitter_ros.offline.errors import Problem
from ellipsoid_fitter_ros.offline.job import Entry
from ellipsoid_fitter_ros.offline.outputs.staging import Output
from ellipsoid_fitter_ros.offline.recording import Selection
from ellipsoid_fitter_ros.offline.records import Record, surface_quality
from ellipsoid_fitter_ros.offline.report.preview import Preview
from ellipsoid_fitter_ros.offline.report.summary import EvenSample, Totals

MOST_VIEWS = 100
_VIEW_BUDGET = 150_000  # shapes of 30 bytes; an object counts as six, and a view as at least a thousand
_POINT_BUDGET = 240_000  # over all views
_HISTORY_BUDGET = 12_000  # objects over all clouds, with each cloud counted as four more
_MOST_ROWS = 500  # of the lists of inputs and of problems
_ASSETS = Path(__file__).parent


class Report(Output):
    def __init__(self, file: TextIO, config: Config, selection: Selection) -> None:
        self._file = file
        self._settings = _settings(config, selection)
        self._totals = Totals()
        self._views: EvenSample[tuple[Record, Preview]] = EvenSample(_VIEW_BUDGET)
        self._history: EvenSample[list[Any]] = EvenSample(_HISTORY_BUDGET)
        self._problems: list[Record] = []

    def add(self, entry: Entry) -> None:
        record, stream = entry.record, self._totals.add(entry)
        objects = [_history_row(found) for found in record["ellipsoids"]]
        milliseconds = round(1000 * sum(entry.stage_seconds.values()), 2)
        moment = [stream.number, round(stream.seconds, 4), record["status"], milliseconds, objects]
        self._history.add(stream.number, moment, 4 + len(objects))
        if entry.preview is not None:
            view = {**_view(record), "stream": stream.number, "time": round(stream.seconds, 4)}
            weight = len(entry.preview.shapes) + 6 * len(objects)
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
        views, streams = self._views.items, self._totals.streams
        shown = {view["stream"] for view, _ in views}
        return {
            "inputCount": len({name for name, _ in streams}),
            "statuses": {
                status: sum(stream.statuses[status] for stream in streams.values())
                for status in ("OK", "EMPTY", "FAILED")
            },
            "objectCount": sum(stream.objects for stream in streams.values()),
            "streamCount": len(streams),
            "streams": {
                each.number: {"input": name, "source": source, "seconds": each.seconds, **each.statuses}
                for (name, source), each in streams.items()
                if each.number < _MOST_ROWS or each.number in shown
            },
            "views": [{**view, **_packed(preview, _POINT_BUDGET // len(views))} for view, preview in views],
            "history": self._history.items,
            "historyStride": self._history.stride,
            "failures": sorted(map(asdict, self._totals.failures.values()), key=lambda failure: -failure["count"]),
            "stages": [{"name": name, **asdict(stage)} for name, stage in self._totals.stages.items()],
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
            "quality": list(map(_figure, surface_quality(found))),
            "speed": _figure(math.hypot(*found["velocity"])) if None not in (found["velocity"] or [None]) else None,
            "fit": _fit(found),
            "bounds": len(found["bounds"]),
        }
        for found in record["ellipsoids"]
    ]
    return {
        **{key: record[key] for key in ("frame_id", "status", "detail", "unassigned_count", "columns")},
        "objects": objects,
        "planes": len(record["planes"]),
    }


def _fit(found: Record) -> list[float]:
    """Centre, semi-axes and quaternion."""
    sizes = found["semi_axes"]
    return [*_rounded([*found["center"], *sizes], max(sizes)), *_rounded(found["orientation"], 1.0)]


def _history_row(found: Record) -> list[Any]:
    return [found["id"], *_fit(found)[:6], *map(_figure, surface_quality(found))]


def _rounded(values: Sequence[float], size: float) -> list[float]:
    """To a ten-thousandth of the size, whatever the unit and the offset."""
    return [round(value, 4 - math.floor(math.log10(size or 1.0))) for value in values]


def _figure(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.3g}")


def _packed(preview: Preview, most_points: int) -> Record:
    tables = {"points": preview.points[:most_points], "shapes": preview.shapes}
    texts = {name: base64.b64encode(rows.astype("<u2").tobytes()).decode() for name, rows in tables.items()}
    return {"origin": preview.origin.tolist(), "step": preview.step, **texts}
