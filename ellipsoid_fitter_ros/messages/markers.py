"""A result as a visualization_msgs/MarkerArray."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.messages.drawing import Markers, drawing_of
from ellipsoid_fitter_ros.stream.dispatch import Result

MOST_BYTES = 2_000_000
_MARKER_BYTES = 270  # at most, besides the names of its frame and its source
_MAX_ID = 2**31 - 1  # a marker's id is signed

_NOTHING, _NO_TEXT = bytes(4), b"\1" + bytes(7)  # an empty list or a zero, and an empty string; with their padding
# frame_locked, points, colors; texture_resource; the texture's stamp, frame, format and data; uv_coordinates
_BEFORE_TEXT = 3 * _NOTHING + _NO_TEXT + 2 * _NOTHING + 2 * _NO_TEXT + 2 * _NOTHING
_AFTER_TEXT = 2 * _NO_TEXT + _NOTHING + b"\0"  # mesh_resource; mesh_file's name and data; its materials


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
        rows = np.flatnonzero(_kernels.rows_of(kept, markers.ids) < 0)[:room]
        room -= len(rows)
        yield Markers(markers.group, markers.type, markers.ids[rows], markers.shapes[rows], np.zeros(4))


def _write(
    out: Writer, markers: Markers, action: MarkerAction, frame_id: str, result: Result, lifetime_ns: int
) -> None:
    if not (count := len(markers.ids)):
        return
    texts = np.empty((count, 0), "S1") if markers.texts is None else markers.texts

    def write_one() -> tuple[int, ...]:
        out.header(result.stamp_ns, frame_id)
        out.string(f"{result.source}/{markers.group}")
        number = out.numbers("i", 0, markers.type, action)
        shape, color = out.packed(bytes(80), 8), out.packed(bytes(16), 4)
        out.time(lifetime_ns)
        out.packed(_BEFORE_TEXT, 4)
        text = out.string(" " * (texts.nbytes // count))
        out.packed(_AFTER_TEXT, 4)
        return number, shape, color, text

    colors = np.full((count, 4), markers.colors, "<f4")
    out.repeated(
        write_one, [(markers.ids & _MAX_ID).astype("<i4"), markers.shapes.astype("<f8", copy=False), colors, texts]
    )
