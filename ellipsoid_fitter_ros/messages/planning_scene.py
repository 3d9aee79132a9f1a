"""Results as diffs of a moveit_msgs/PlanningScene."""

from __future__ import annotations

import itertools
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Floats, Mask
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.messages.columns import Columns
from ellipsoid_fitter_ros.messages.primitives import Kind, Primitives, around_ellipsoids, around_slabs
from ellipsoid_fitter_ros.stream.dispatch import Result

# Shares of `bounds.detail`, which grow with the range as it does.
EXCESS = 0.5  # by which primitives may reach beyond their bound
SLACK = 0.1  # by which they are padded, so that they still hold a shape that noise has moved
_MOST_NEARER = 2.0  # times that a shape's `bounds.detail` may shrink, as a sensor nears, before it is sent again

_IDENTITY = np.array([0.0, 0, 0, 0, 0, 0, 1])
_NO_LISTS = bytes(4 * 6)  # meshes, planes and subframes, each with their poses
_DIMENSIONS = {Kind.BOX: ([0, 1, 2], (2, 2, 2)), Kind.SPHERE: ([0], (1,)), Kind.CYLINDER: ([2, 0], (2, 1))}
_ROW_LENGTH = 16

Many = TypeVar("Many", Ellipsoids, Slabs)


class Operation(IntEnum):
    """Numbered as in moveit_msgs/CollisionObject. ADD replaces."""

    ADD = 0
    REMOVE = 1


class _Body(NamedTuple):
    """What becomes one CollisionObject."""

    frame_id: str
    kind: type[Ellipsoids] | type[Slabs]
    rows: Floats  # one for each shape: its centre, half sizes and rotation, and `bounds.detail` at its range


class _Packed(NamedTuple):
    """The primitives of one body, as CDR."""

    number: int
    solids: bytes  # padded for a start four bytes after a multiple of eight
    poses: bytes


class SceneMirror:
    """Knows what a planning scene holds of one node's objects, and makes the diffs that bring it up to date.

    Each object carries a revision as the key of its `type`, which MoveIt gives back with its name.
    """

    def __init__(self, owner: str) -> None:
        self.prefix = owner.strip("/").replace("/", ".") + ":"  # after a slash, MoveIt would expect a subframe
        self._ground = self.prefix + "ground"
        self.revisions: dict[str, str] = {}  # of all that the scene is taken to hold
        self._sent: dict[str, _Body] = {}
        self._attached: Collection[str] = ()
        self._doubts_ground = False
        self._run = secrets.token_hex(4)  # an earlier run may have left objects of the same names
        self._new_revisions = (f"{self._run}-{number}" for number in itertools.count())

    def diff(self, results: Sequence[Result], config: Config, keep_foreign: bool = False) -> bytes | None:
        """The serialised diff that makes the scene hold these results, none of them FAILED; None if it does.

        `keep_foreign` spares what an earlier run of the node has left.
        """
        bodies = {self.prefix + name: body for name, body in _bodies(results, config)}
        for name in self._attached:
            bodies.pop(name, None)
        self._doubts_ground &= self._ground not in bodies
        # MoveIt forgets what contact was allowed with what it removes.
        if self._ground in self._sent and (keep_foreign or (results and not self._doubts_ground)):
            bodies.setdefault(self._ground, self._sent[self._ground])
        gone = [name for name in self.revisions if name not in bodies]
        gone = [name for name in gone if not keep_foreign or self.revisions[name].startswith(self._run)]
        changed = self._changed(bodies)
        if not gone and not changed:
            return None
        out, stamp_ns = Writer(), max((result.stamp_ns for result in results), default=0)
        _begin_diff(out)
        out.numbers("I", len(changed) + len(gone))
        for (name, body), primitives in zip(changed.items(), _primitives(list(changed.values())), strict=True):
            self._sent[name] = body._replace(rows=body.rows.copy())  # a view would keep its whole frame's rows
            self.revisions[name] = next(self._new_revisions)
            out.header(stamp_ns, body.frame_id)
            _write_object(out, name, self.revisions[name], primitives, Operation.ADD)
        for name in gone:
            self._sent.pop(name, None)
            del self.revisions[name]
            out.header(stamp_ns, "")
            _write_object(out, name, "", _Packed(0, b"", b""), Operation.REMOVE)
        _end_diff(out)
        return out.finished()

    def start_over(self) -> None:
        """The next diff holds every object."""
        self._sent = {}

    def doubt_ground(self) -> None:
        """The ground stays only until every source has looked again, unless one of them sees it."""
        self._doubts_ground = True

    def correct(self, expected: Mapping[str, str], world: Mapping[str, str], attached: Collection[str]) -> None:
        """Takes in the revisions that the scene really held when `revisions` was as `expected`.

        What has been sent since is left alone. An object that the robot holds is no longer this node's to send.
        """
        self._attached = attached
        for name in {*expected, *(name for name in world if name.startswith(self.prefix))}:
            if self.revisions.get(name) == expected.get(name) != world.get(name):
                self._sent.pop(name, None)
                if name in world:
                    self.revisions[name] = world[name]
                else:
                    del self.revisions[name]

    def _changed(self, bodies: dict[str, _Body]) -> dict[str, _Body]:
        """Those for which what was sent no longer stands. The ones with bounds come first."""
        changed: dict[str, _Body] = {}
        for kind in Ellipsoids, Slabs:
            own = {name: body for name, body in bodies.items() if body.kind is kind}
            pairs = {
                name: (sent.rows, body.rows)
                for name, body in own.items()
                if (sent := self._sent.get(name)) and (sent.frame_id, len(sent.rows)) == (body.frame_id, len(body.rows))
            }
            current = set(itertools.compress(pairs, _still_hold(kind, list(pairs.values())).tolist()))
            changed |= {name: body for name, body in own.items() if name not in current}
        return changed


def _bodies(results: Sequence[Result], config: Config) -> Iterator[tuple[str, _Body]]:
    """Slabs have no ids. They are gathered under fixed names, for which a user can allow contact."""
    surfaces: dict[tuple[str, str], list[Floats]] = defaultdict(list)
    for result in results:
        frame, columns = result.frame, Columns.of(result.frame)
        sensors = np.array([sight.origin for sight in frame.sights]).reshape(-1, 3)
        growth = Perspective(sensors, config.scene.near_range).growth
        bounds, slabs = (
            np.column_stack(
                [*each.arrays[:2], each.rotations.reshape(-1, 9), config.bounds.detail * growth(each.centers)]
            )
            for each in (columns.bounds, columns.planes)
        )
        for number, own in zip(columns.ids.tolist(), columns.bound_slices, strict=True):
            if own.start < own.stop:
                yield str(number), _Body(result.frame_id, Ellipsoids, bounds[own])
        for name, rows in ("ground", slabs[frame.ground]), ("surfaces", slabs[~frame.ground]):
            if len(rows):
                surfaces[name, result.frame_id].append(rows)
    has_one_frame = len({result.frame_id for result in results}) == 1
    for (name, frame_id), parts in surfaces.items():
        yield (
            (name if has_one_frame else f"{name}:{frame_id.replace('/', '.')}"),
            _Body(frame_id, Slabs, _joined(parts)),
        )


def _joined(parts: Sequence[Floats]) -> Floats:
    return np.concatenate([np.empty((0, _ROW_LENGTH)), *parts])


def _shapes(kind: type[Many], rows: Floats) -> Many:
    return kind(rows[:, :3].copy(), rows[:, 3:6].copy(), rows[:, 6:15].copy().reshape(-1, 3, 3))


def _still_hold(kind: Any, pairs: list[tuple[Floats, Floats]]) -> Mask:
    """For each body's old and new rows, whether no shape has moved, shrunk or grown by more than its slack."""
    old, new = _joined([rows for rows, _ in pairs]), _joined([rows for _, rows in pairs])
    outdated = old[:, -1] > _MOST_NEARER * new[:, -1]
    moved = np.flatnonzero((old[:, :-1] != new[:, :-1]).any(axis=1))  # most stay bit for bit
    outdated[moved] |= ~(_changes(_shapes(kind, old[moved]), _shapes(kind, new[moved])) <= SLACK * old[moved, -1])
    owners = np.arange(len(pairs)).repeat(np.array([len(rows) for rows, _ in pairs], np.intp))
    return np.asarray(np.bincount(owners[outdated], minlength=len(pairs)) == 0)


def _changes(old: Ellipsoids | Slabs, new: Ellipsoids | Slabs) -> Floats:
    """For each row, a padding of the old shape that makes it hold the new one; it counts shrinking too."""
    shifts = new.centers - old.centers
    if isinstance(old, Slabs):
        reaches = (abs(old.rotations.swapaxes(1, 2) @ new.rotations) @ new.half_sizes[..., None])[..., 0]
        return np.asarray((abs((shifts[:, None] @ old.rotations)[:, 0]) + abs(reaches - old.half_sizes)).max(axis=1))
    before, after = ((each.rotations * each.half_sizes[:, None]) @ each.rotations.swapaxes(1, 2) for each in (old, new))
    return length(shifts) + length((after - before).reshape(-1, 9))


def _primitives(bodies: list[_Body]) -> Iterator[_Packed]:
    """Of each body in turn; those with bounds must come first. All are chosen and laid out at once."""
    bounds, slabs = (_joined([body.rows for body in bodies if body.kind is kind]) for kind in (Ellipsoids, Slabs))
    around_bounds = around_ellipsoids(_shapes(Ellipsoids, bounds), EXCESS * bounds[:, -1]).padded(SLACK * bounds[:, -1])
    boxes = around_slabs(_shapes(Slabs, slabs)).padded(SLACK * slabs[:, -1])
    chosen = Primitives.joined([around_bounds, boxes._replace(rows=boxes.rows + len(bounds))])
    chosen = chosen.at(np.argsort(chosen.rows, kind="stable"))
    solids, places = _solids(chosen)
    poses = chosen.boxes.table[:, :7].astype("<f8")
    ends = np.searchsorted(chosen.rows, np.cumsum([len(body.rows) for body in bodies])).tolist()
    for first, end in itertools.pairwise([0, *ends]):
        yield _Packed(end - first, solids[places[first] : places[end]], poses[first:end].tobytes())


def _solids(primitives: Primitives) -> tuple[bytes, NDArray[np.intp]]:
    """As shape_msgs/SolidPrimitive, and the places at which each begins and the last one ends."""
    dimensions, counts = np.zeros((len(primitives.kinds), 3), "<f8"), np.zeros(len(primitives.kinds), np.intp)
    for kind, (columns, factors) in _DIMENSIONS.items():
        own = np.flatnonzero(primitives.kinds == kind)
        dimensions[own, : len(columns)] = primitives.boxes.half_sizes[own][:, columns] * factors
        counts[own] = len(columns)
    # In words of four bytes: the type, the number of dimensions, padding, the dimensions, and an empty polygon.
    words, lengths = np.zeros((len(counts), 10), "<u4"), 4 + 2 * counts
    words[:, 0], words[:, 1], words[:, 3:9] = primitives.kinds, counts, dimensions.view("<u4")
    return words[np.arange(10) < lengths[:, None]].tobytes(), np.append(0, 4 * lengths.cumsum())


def _write_object(out: Writer, name: str, revision: str, primitives: _Packed, operation: Operation) -> None:
    out.doubles(_IDENTITY)
    for text in name, revision, "":  # the id, and the key and database of the type
        out.string(text)
    out.numbers("I", primitives.number)
    if solids := primitives.solids:
        out.packed(solids[:8], 4)
        out.packed(solids[12:], 8)  # the first one's padding depends on the strings
    out.numbers("I", primitives.number)
    out.packed(primitives.poses, 8 if primitives.number else 1)
    out.packed(_NO_LISTS, 4)
    out.numbers("B", operation)


def _begin_diff(out: Writer) -> None:
    """All that comes before the world's objects is empty, which leaves it as it is."""
    out.string("")  # name
    for _ in "joint_state", "multi_dof_joint_state":
        out.header(0, "")
        out.numbers("I", 0, 0, 0, 0)
    out.numbers("I", 0)  # attached_collision_objects
    out.numbers("?", True)  # robot_state.is_diff
    out.string("")  # robot_model_name
    out.numbers("I", *[0] * 8)  # transforms, the four lists of allowed collisions, padding, scale and colours


def _end_diff(out: Writer) -> None:
    out.header(0, "")  # an octomap without an id is ignored
    out.doubles(_IDENTITY)
    out.header(0, "")
    out.numbers("?", False)
    out.string("")
    out.numbers("d", 0.0)
    out.numbers("I", 0)
    out.numbers("?", True)  # is_diff
