"""A result as visualization_msgs/MarkerArray messages."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.messages.columns import Columns
from ellipsoid_fitter_ros.messages.drawing import Markers, drawing_of
from ellipsoid_fitter_ros.stream.dispatch import Result

MOST_BYTES = 2_000_000  # of one array
MOST_UNPACED = 1000  # markers; a drawing with more is followed by a pause
PACE = 15_000  # markers a second, since a viewer has to move each of them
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


class _Drawing(NamedTuple):
    frame_id: str
    markers: list[Markers]
    time: float = 0.0
    pause: float = 0.0


class _Change(NamedTuple):
    action: MarkerAction
    frame_id: str
    markers: Markers


class MarkerBoard:
    """Remembers what each source shows, so that whatever a new result no longer holds is deleted."""

    def __init__(self) -> None:
        self._shown: dict[str, _Drawing] = {}

    def update(self, result: Result, lifetime_seconds: float, now: float | None = None) -> list[bytes]:
        """The serialised arrays, which together hold every shape.

        Given `now`, in seconds, there are none during the pause after a large drawing, unless the result is FAILED.
        Nothing is drawn for a result without a frame, which no viewer could place.
        """
        old = self._shown.get(result.source, _Drawing("", []))
        if now is not None and 0 < now - old.time < old.pause and result.frame.status is not Status.FAILED:
            return []
        drawn = list(drawing_of(Columns.of(result.frame))) if result.frame_id else []
        count = sum(len(markers.ids) for markers in drawn)
        pause = count / PACE if now is not None and count > MOST_UNPACED else 0.0
        self._shown[result.source] = _Drawing(result.frame_id, drawn, now or 0.0, pause)
        changes = [_Change(MarkerAction.DELETE, old.frame_id, markers) for markers in _leftovers(old.markers, drawn)]
        changes += [_Change(MarkerAction.ADD, result.frame_id, markers) for markers in drawn]
        names = result.source + max(result.frame_id, old.frame_id, key=len)
        most = max(MOST_BYTES // (_MARKER_BYTES + len(names.encode(errors="replace"))), 1)
        lifetime_ns = round((lifetime_seconds + pause) * 1e9)
        return [_serialised(batch, result, lifetime_ns) for batch in _batches(changes, most)]


def _leftovers(old: list[Markers], drawn: list[Markers]) -> Iterator[Markers]:
    for markers in old:
        kept = np.concatenate([markers.ids[:0], *(each.ids for each in drawn if each.group == markers.group)])
        yield markers._replace(texts=None).at(np.isin(markers.ids, kept, assume_unique=True, invert=True))


def _batches(changes: list[_Change], most: int) -> Iterator[list[_Change]]:
    """At least one, and each of at most so many markers."""
    batch, room = list[_Change](), most
    for change in changes:
        rest = change.markers
        while len(rest.ids) > room:
            yield [*batch, change._replace(markers=rest.at(slice(room)))]
            batch, rest, room = [], rest.at(slice(room, None)), most
        batch.append(change._replace(markers=rest))
        room -= len(rest.ids)
    yield batch


def _serialised(changes: list[_Change], result: Result, lifetime_ns: int) -> bytes:
    out = Writer()
    out.numbers("I", sum(len(change.markers.ids) for change in changes))
    for change in changes:
        _write(out, change, result, lifetime_ns)
    return out.finished()


def _write(out: Writer, change: _Change, result: Result, lifetime_ns: int) -> None:
    action, frame_id, markers = change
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

    colors = markers.colors.astype("<f4")
    out.repeated(
        write_one, [(markers.ids & _MAX_ID).astype("<i4"), markers.shapes.astype("<f8", copy=False), colors, texts]
    )
