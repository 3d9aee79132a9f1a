"""Results as diffs of a moveit_msgs/PlanningScene."""

from __future__ import annotations

import itertools
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.messages.primitives import Kind, Primitives, around_ellipsoids, around_slabs
from ellipsoid_fitter_ros.stream.dispatch import Result

# Shares of `bounds.detail`, which grow with the range as it does.
EXCESS = 0.5  # by which primitives may reach beyond their bound
SLACK = 0.1  # by which they are padded, so that they still hold a shape that noise has moved

_IDENTITY = np.array([0.0, 0, 0, 0, 0, 0, 1])
_DIMENSIONS = {Kind.BOX: ([0, 1, 2], (2, 2, 2)), Kind.SPHERE: ([0], (1,)), Kind.CYLINDER: ([2, 0], (2, 1))}


class Operation(IntEnum):
    """Numbered as in moveit_msgs/CollisionObject. ADD replaces."""

    ADD = 0
    REMOVE = 1


class _Body(NamedTuple):
    """What becomes one CollisionObject."""

    frame_id: str
    shapes: Ellipsoids | Slabs
    details: Floats  # `bounds.detail` at the range of each shape

    def stands_for(self, other: _Body) -> bool:
        """Whether no shape of the other has moved, shrunk or grown by more than its slack."""
        if (self.frame_id, len(self.shapes)) != (other.frame_id, len(other.shapes)):
            return False
        return bool((_changes(self.shapes, other.shapes) <= SLACK * self.details).all())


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
        bodies = {name: body for name, body in bodies.items() if name not in self._attached}
        self._doubts_ground &= self._ground not in bodies
        # MoveIt forgets what contact was allowed with what it removes.
        if self._ground in self._sent and (keep_foreign or (results and not self._doubts_ground)):
            bodies.setdefault(self._ground, self._sent[self._ground])
        gone = [name for name in self.revisions if name not in bodies]
        gone = [name for name in gone if not keep_foreign or self.revisions[name].startswith(self._run)]
        changed = {name: body for name, body in bodies.items() if not self._is_current(name, body)}
        if not gone and not changed:
            return None
        out, stamp_ns = Writer(), max((result.stamp_ns for result in results), default=0)
        _begin_diff(out)
        out.numbers("I", len(changed) + len(gone))
        for (name, body), primitives in zip(changed.items(), _primitives(list(changed.values())), strict=True):
            self._sent[name], self.revisions[name] = body, next(self._new_revisions)
            out.header(stamp_ns, body.frame_id)
            _write_object(out, name, self.revisions[name], primitives, Operation.ADD)
        for name in gone:
            self._sent.pop(name, None)
            del self.revisions[name]
            out.header(stamp_ns, "")
            _write_object(out, name, "", Primitives.joined([]), Operation.REMOVE)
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

    def _is_current(self, name: str, body: _Body) -> bool:
        return name in self._sent and self._sent[name].stands_for(body)


def _bodies(results: Sequence[Result], config: Config) -> Iterator[tuple[str, _Body]]:
    """Slabs have no ids. They are gathered under fixed names, for which a user can allow contact."""
    surfaces: dict[tuple[str, str], list[_Body]] = defaultdict(list)
    for result in results:
        frame = result.frame
        sensors = np.array([sight.origin for sight in frame.sights]).reshape(-1, 3)
        growth = Perspective(sensors, config.scene.near_range).growth
        bounds, slabs = Ellipsoids.joined(each.bounds for each in frame.objects), Slabs.of(frame.planes)
        details, first = config.bounds.detail * growth(bounds.centers), 0
        for each in (each for each in frame.objects if each.bounds):
            rows = slice(first, first := first + len(each.bounds))
            yield str(each.id), _Body(result.frame_id, bounds.at(rows), details[rows])
        for name, own in ("ground", slabs.at(frame.ground)), ("surfaces", slabs.at(~frame.ground)):
            if own:
                body = _Body(result.frame_id, own, config.bounds.detail * growth(own.centers))
                surfaces[name, result.frame_id].append(body)
    has_one_frame = len({result.frame_id for result in results}) == 1
    for (name, frame_id), parts in surfaces.items():
        _, shapes, all_details = zip(*parts, strict=True)
        joined = _Body(frame_id, Slabs.joined(shapes), np.concatenate(all_details))
        yield (name if has_one_frame else f"{name}:{frame_id.replace('/', '.')}"), joined


def _changes(old: Ellipsoids | Slabs, new: Ellipsoids | Slabs) -> Floats:
    """For each row, a padding of the old shape that makes it hold the new one; it counts shrinking too."""
    shifts = new.centers - old.centers
    if isinstance(old, Slabs):
        reaches = (abs(old.rotations.swapaxes(1, 2) @ new.rotations) @ new.half_sizes[..., None])[..., 0]
        return np.asarray((abs((shifts[:, None] @ old.rotations)[:, 0]) + abs(reaches - old.half_sizes)).max(axis=1))
    before, after = ((each.rotations * each.half_sizes[:, None]) @ each.rotations.swapaxes(1, 2) for each in (old, new))
    return length(shifts) + length((after - before).reshape(-1, 9))


def _primitives(bodies: list[_Body]) -> Iterator[Primitives]:
    """Of each body in turn. Those of all bounds are chosen in one call."""
    round_ones = [body for body in bodies if isinstance(body.shapes, Ellipsoids)]
    details = np.concatenate([np.empty(0), *(body.details for body in round_ones)])
    chosen = around_ellipsoids(Ellipsoids.joined(body.shapes for body in round_ones), EXCESS * details)
    chosen, first = chosen.padded(SLACK * details).at(np.argsort(chosen.rows, kind="stable")), 0
    for body in bodies:
        if isinstance(body.shapes, Slabs):
            yield around_slabs(body.shapes).padded(SLACK * body.details)
        else:
            yield chosen.at(slice(*np.searchsorted(chosen.rows, (first, first := first + len(body.shapes)))))


def _write_object(out: Writer, name: str, revision: str, primitives: Primitives, operation: Operation) -> None:
    out.doubles(_IDENTITY)
    for text in name, revision, "":  # the id, and the key and database of the type
        out.string(text)
    out.numbers("I", len(primitives.kinds))
    for kind in np.unique(primitives.kinds).tolist():
        _write_primitives(out, Kind(kind), primitives.boxes.half_sizes[primitives.kinds == kind])
    out.numbers("I", len(primitives.kinds))
    out.doubles(primitives.boxes.table[np.argsort(primitives.kinds, kind="stable"), :7])
    out.numbers("I", *[0] * 6)  # meshes, planes and subframes, each with their poses
    out.numbers("B", operation)


def _write_primitives(out: Writer, kind: Kind, half_sizes: Floats) -> None:
    columns, factors = _DIMENSIONS[kind]

    def write_one() -> tuple[int]:
        out.numbers("B", kind)
        out.numbers("I", len(columns))
        place = out.doubles(np.zeros(len(columns)))
        out.numbers("I", 0)  # a prism's polygon
        return (place,)

    out.repeated(write_one, [(half_sizes[:, columns] * factors).astype("<f8")])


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
