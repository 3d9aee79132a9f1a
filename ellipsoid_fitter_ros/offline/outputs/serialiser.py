"""The node's messages as CDR, made without ROS from the package's own .msg files."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import get_types_from_msg
from rosbags.typesys.store import Typestore

from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.markers import Marker, MarkerBoard
from ellipsoid_fitter_ros.offline.bags.message import standard_types
from ellipsoid_fitter_ros.offline.recording import RecordedResult
from ellipsoid_fitter_ros.offline.records import Record, as_record
from ellipsoid_fitter_ros.stream.dispatch import Result

ARRAY_TYPE = "ellipsoid_fitter_ros/msg/EllipsoidFitArray"
MARKERS_TYPE = "visualization_msgs/msg/MarkerArray"
# An install carries the definitions in the package; a checkout has them at its top.
_DEFINITION_FOLDERS = (Path(__file__).parents[1] / "definitions", Path(__file__).resolve().parents[3] / "msg")


@cache
def result_types() -> Typestore:
    types = standard_types()
    for path in next(folder for folder in _DEFINITION_FOLDERS if folder.is_dir()).glob("*.msg"):
        types.register(get_types_from_msg(path.read_text(encoding="utf-8"), f"ellipsoid_fitter_ros/msg/{path.stem}"))
    return types


class Serialiser:
    """One per input, since it remembers which markers to delete."""

    def __init__(self, config: Config) -> None:
        self._board = MarkerBoard()
        self._lifetime_ns = round(config.input.timeout * 1e9)

    def messages(self, result: RecordedResult) -> tuple[bytes, bytes]:
        """The EllipsoidFitArray and the MarkerArray."""
        drawn = self._board.update(Result(result.source, result.stamp_ns, result.frame_id, result.frame))
        markers = {"markers": [self._marker(marker, result.stamp_ns) for marker in drawn]}
        return _serialised(ARRAY_TYPE, _array(as_record(result))), _serialised(MARKERS_TYPE, markers)

    def _marker(self, marker: Marker, stamp_ns: int) -> Record:
        return {
            **marker._asdict(),
            "header": _header(stamp_ns, marker.frame_id),
            "pose": {"position": marker.position, "orientation": marker.orientation},
            "lifetime": divmod(self._lifetime_ns, 10**9),
        }


def _array(record: Record) -> Record:
    return {
        **record,
        "header": _header(record["stamp_ns"], record["frame_id"]),
        "status": Status[record["status"]].value,
        "ellipsoids": [
            {
                **found,
                "ellipsoid": _posed(found),
                "bounds": list(map(_posed, found["bounds"])),
                **{key: np.nan for key in ("sigma", "coverage") if found[key] is None},
            }
            for found in record["ellipsoids"]
        ],
        "planes": list(map(_posed, record["planes"])),
    }


def _header(stamp_ns: int, frame_id: str) -> Record:
    return {"stamp": divmod(stamp_ns, 10**9), "frame_id": frame_id}


def _posed(shape: Record) -> Record:
    return {**shape, "pose": {"position": shape["center"], "orientation": shape["orientation"]}}


def _serialised(type_name: str, values: Record) -> bytes:
    return bytes(result_types().serialize_cdr(_message(type_name, values), type_name))


def _message(type_name: str, values: Any) -> Any:
    """From the fields' values by name or in order. Those that are missing or None are zero or empty, as in ROS."""
    fields = result_types().fielddefs[type_name][1]
    if not isinstance(values, dict):
        values = {name: value for (name, _), value in zip(fields, values or (), strict=False)}
    return result_types().types[type_name](*(_field(kind, detail, values.get(name)) for name, (kind, detail) in fields))


def _field(kind: Nodetype, detail: Any, value: Any) -> Any:
    if kind == Nodetype.NAME:
        return _message(detail, value)
    if kind == Nodetype.BASE:
        return value or ("" if detail[0] == "string" else 0)
    (item_kind, item), length = detail
    if item_kind == Nodetype.NAME:
        return [_message(item, each) for each in value or ()]
    return np.zeros(length, item[0]) if value is None else np.array(value, item[0])
