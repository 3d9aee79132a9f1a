"""A result as a visualization_msgs/MarkerArray."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.messages.drawing import Markers, drawing_of
from ellipsoid_fitter_ros.stream.dispatch import Result

MOST_BYTES = 2_000_000
_MARKER_BYTES = 270  # at most, besides the names of its frame and its source
_MAX_ID = 2**31 - 1  # a marker's id is signed


class MarkerAction(IntEnum):
    """Numbered as in visualization_msgs/Marker. DELETEALL is never used: it would erase the other sources too."""

    ADD = 0
    DELETE = 2


class MarkerBoard:
    """Remembers what each source shows, so that whatever a new result no longer holds is deleted."""

    def __init__(self) -> None:
        self._shown: dict[str, tuple[str, list[Markers]]] = {}  # the frame, and what is drawn in it

    def update(self, result: Result, lifetime_seconds: float) -> bytes:
        """The serialised array. Nothing is drawn for a result without a frame, which no viewer could place."""
        old_frame_id, old = self._shown.get(result.source, ("", []))
        most = MOST_BYTES // (_MARKER_BYTES + len(f"{result.source}{result.frame_id}".encode(errors="replace")))
        drawn = list(drawing_of(result.frame, most - most // 10)) if result.frame_id else []
        self._shown[result.source] = result.frame_id, drawn
        drawn_count = sum(len(markers.ids) for markers in drawn)
        gone = list(_leftovers(old, drawn, max(most - drawn_count, 0)))
        out, lifetime_ns = Writer(), round(lifetime_seconds * 1e9)
        out.numbers("I", drawn_count + sum(len(markers.ids) for markers in gone))
        for markers in gone:
            _write(out, markers, MarkerAction.DELETE, old_frame_id, result, lifetime_ns)
        for markers in drawn:
            _write(out, markers, MarkerAction.ADD, result.frame_id, result, lifetime_ns)
        return out.finished()


def _leftovers(old: list[Markers], drawn: list[Markers], room: int) -> Iterator[Markers]:
    """Those for which the array has no room are left to expire."""
    for markers in old:
        kept = np.concatenate([markers.ids[:0], *(each.ids for each in drawn if each.group == markers.group)])
        rows = np.flatnonzero(~np.isin(markers.ids, kept))[:room]
        room -= len(rows)
        yield Markers(markers.group, markers.type, markers.ids[rows], markers.shapes[rows], np.zeros(4))


def _write(
    out: Writer, markers: Markers, action: MarkerAction, frame_id: str, result: Result, lifetime_ns: int
) -> None:
    count = len(markers.ids)
    texts = np.empty((count, 0), "S1") if markers.texts is None else markers.texts

    def write_one() -> tuple[int, ...]:
        out.header(result.stamp_ns, frame_id)
        out.string(f"{result.source}/{markers.group}")
        number = out.numbers("i", 0, markers.type, action)
        shape, color = out.doubles(np.zeros(10)), out.numbers("f", 0, 0, 0, 0)
        out.time(lifetime_ns)
        out.numbers("?", False)  # frame_locked
        out.numbers("I", 0, 0)  # points, colors
        out.string("")  # texture_resource
        out.header(0, "")  # of the texture, with its format and data
        out.string("")
        out.numbers("I", 0, 0)  # the second is uv_coordinates
        text = out.string(" " * (texts.nbytes // count))
        out.string("")  # mesh_resource
        out.string("")  # mesh_file, with its data
        out.numbers("I", 0)
        out.numbers("?", False)  # mesh_use_embedded_materials
        return number, shape, color, text

    colors = np.broadcast_to(np.asarray(markers.colors, "<f4"), (count, 4))
    out.repeated(write_one, [(markers.ids & _MAX_ID).astype("<i4"), markers.shapes.astype("<f8"), colors, texts])
