"""A history of the transform tree, with tf2's rules but without ROS, for the node and for bags alike.

It differs from tf2 in two ways. A leading slash is ignored in lookups too. And there is no clock to watch, so it is
the clouds, or a frame's own stamps, that tell when time has gone back.

A transform may also be previewed, while the reliable stream that will bring it is held up. Previews stay out of the
history, where their copies would pass for a bag's next lap, and serve only for stamps beyond its end.
"""

import math
import struct
import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from operator import attrgetter
from statistics import median
from typing import Any

from ellipsoid_fitter_ros.geometry.rotations import quaternion_from_rotation
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.stream import poses
from ellipsoid_fitter_ros.stream.history import History, Sample

MAX_FRAMES = 10_000
MAX_SAMPLES = 250_000  # over all frames; about 50 MB
MAX_PREVIEWS = 1000  # per frame
MAX_NAME_LENGTH = 1000
MAX_TRANSLATION = 1e100  # far beyond any map, and no chain of such steps overflows
QUATERNION_TOLERANCE = 0.01  # tf2's, on the squared length

_POSE = struct.Struct("7d")  # quaternion and translation, at a third of the size of seven floats
_USUAL_STEP_NS, _USUAL_SAMPLES = 50_000_000, 10  # a frame's step unless its last samples tell otherwise
_MOST_STEPS = 2.5  # between previews; over a longer gap the motion is not known
_stamp_of = attrgetter("stamp_ns")


class TransformError(ValueError):
    """A transform is invalid, or cannot be looked up."""


def frame_name(frame_id: str) -> str:
    """ROS 1 wrote frame ids with and without a leading slash."""
    return frame_id.lstrip("/")


def stamp_in_ns(stamp: Any) -> int:
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


class TransformBuffer:
    """Safe to fill from one thread while others look up."""

    def __init__(self) -> None:
        self._links: dict[str, History] = {}
        self._previews: dict[str, list[Sample]] = {}  # oldest first
        self._sample_count = 0
        self._lock = threading.Lock()
        self.events = 0  # counts additions and restarts, to put them in order

    def add(self, parent: str, child: str, stamp_ns: int, child2parent: RigidTransform, static: bool = False) -> None:
        """Raises TransformError where tf2 would refuse the transform, or the buffer is full."""
        pose = (*quaternion_from_rotation(child2parent.rotation), *child2parent.translation)
        self._add(parent, child, stamp_ns, pose, static)

    def add_message(self, tf_message: Any, static: bool) -> list[str]:
        """Adds a TFMessage's valid entries, and returns why each of the others was refused."""
        causes = []
        for entry in tf_message.transforms:
            try:
                self._add(*_fields_of(entry), static)
            except TransformError as error:
                causes.append(str(error))
        return causes

    def preview_message(self, tf_message: Any) -> None:
        """Notes the valid entries for known moving frames, of a TFMessage that is yet to be added."""
        for parent, child, stamp_ns, pose in map(_fields_of, tf_message.transforms):
            with self._lock:
                link = self._links.get(child)
                if link is None or link.static or _fault_of_names(parent, child) or _fault_of_pose(pose):
                    continue
                previews = self._previews.setdefault(child, [])
                if previews and stamp_ns <= previews[-1].stamp_ns:  # time may have gone back
                    previews.clear()
                if not link.samples or stamp_ns > link.samples[-1].stamp_ns:
                    previews.append(_sample(stamp_ns, parent, pose))
                    del previews[: -min(MAX_PREVIEWS, MAX_SAMPLES // len(self._links))]

    def lookup(self, target: str, source: str, stamp_ns: int) -> RigidTransform:
        """source2target, interpolated but never extrapolated. Stamp 0 means the latest that the whole path knows."""
        return self.lookup_all(target, [source], stamp_ns)[source]

    def lookup_all(self, target: str, sources: Iterable[str], stamp_ns: int) -> dict[str, RigidTransform]:
        """As `lookup` for each source, but quicker where their paths share frames."""
        known: dict[tuple[str, int], poses.Pose] = {}
        found = {}
        with self._lock:
            for source in sources:
                up, down, at_ns = self._route(target, source, stamp_ns)
                target2ancestor, source2ancestor = (self._to_ancestor(way, at_ns, known) for way in (down, up))
                found[source] = poses.composed(poses.inverse(target2ancestor), source2ancestor)
        return {source: poses.as_transform(pose) for source, pose in found.items()}

    def check(self, target: str, source: str, stamp_ns: int) -> None:
        """Raises TransformError if `lookup` would."""
        with self._lock:
            self._route(target, source, stamp_ns)

    def clear(self) -> None:
        """Forgets all but the static transforms, which are not sent again."""
        with self._lock:
            self._links = {child: link for child, link in self._links.items() if link.static}
            self._previews = {}
            self._sample_count = len(self._links)

    def moving_frames(self, target: str, source: str, begun_by: float = math.inf) -> list[str]:
        """Those between the two; but not one whose time has gone back since `events` had the value `begun_by`."""
        with self._lock:
            try:
                moving = self._moving_frames(frame_name(target), frame_name(source))
            except TransformError:
                return []
            return [frame for frame in moving if self._links[frame].began <= begun_by]

    def next_lap_reaches(self, frames: Iterable[str], stamp_ns: int) -> bool:
        """Whether these frames would be known at the stamp after a `restart`."""
        with self._lock:
            return all(frame in self._links and self._links[frame].next_lap_reaches(stamp_ns) for frame in frames)

    def restart(self, frames: Iterable[str]) -> None:
        """The time of these frames is known to have gone back."""
        with self._lock:
            self.events += 1
            for frame in filter(self._links.__contains__, frames):
                link = self._links[frame]
                self._previews.pop(frame, None)
                self._sample_count -= len(link)
                link.restart(self.events)
                self._sample_count += len(link)

    def _add(self, parent: str, child: str, stamp_ns: int, pose: Sequence[float], static: bool) -> None:
        parent, child = frame_name(parent), frame_name(child)
        with self._lock:
            fault = _fault_of_names(parent, child) or _fault_of_pose(pose)
            if child not in self._links and len(self._links) >= MAX_FRAMES:
                fault = fault or f"there are {MAX_FRAMES} frames already, which is the limit"
            if fault:
                raise TransformError(f"refused the transform from {child[:100]!r} to {parent[:100]!r}: {fault}")
            link = self._links.get(child)
            self._sample_count -= len(link or ())
            if link is None or static or link.static:  # as in tf2, the newest message decides which kind a frame is
                link = self._links[child] = History(static)
            self.events += 1
            link.add(_sample(stamp_ns, parent, pose), self.events)
            if previews := self._previews.get(child):
                is_newest = not static and link.samples[-1].stamp_ns == stamp_ns  # else time may have gone back
                del previews[: bisect_right(previews, stamp_ns, key=_stamp_of) if is_newest else None]
            self._sample_count += len(link)
            if self._sample_count > MAX_SAMPLES:
                max(self._links.values(), key=len).shorten()
                self._sample_count = sum(map(len, self._links.values()))

    def _route(self, target: str, source: str, stamp_ns: int) -> tuple[list[str], list[str], int]:
        """The path, and the stamp at which it holds."""
        target, source = frame_name(target), frame_name(source)
        try:
            if not target or not source:
                raise TransformError("a frame id is empty")
            if stamp_ns == 0:
                moving = self._moving_frames(target, source)
                newest = ((self._previews.get(frame) or self._links[frame].samples)[-1].stamp_ns for frame in moving)
                stamp_ns = min(filter(None, newest), default=0)
            return *self._path(target, source, stamp_ns), stamp_ns
        except TransformError as error:
            raise TransformError(f"no transform from {source!r} to {target!r}: {error}") from None

    def _moving_frames(self, target: str, source: str) -> list[str]:
        up, down = self._path(target, source, 0)
        return [frame for frame in up + down if not self._links[frame].static]

    def _path(self, target: str, source: str, stamp_ns: int) -> tuple[list[str], list[str]]:
        """The frames below the nearest common ancestor, from the source upwards and from the target upwards."""
        if target == source:
            return [], []
        up, up_gap = self._ancestry(source, stamp_ns, stop=target.__eq__)
        places = {frame: place for place, frame in enumerate(up)}
        down, down_gap = self._ancestry(target, stamp_ns, stop=places.__contains__)
        if down[-1] not in places:
            raise TransformError(up_gap or down_gap or self._why_apart(target, source))
        return up[: places[down[-1]]], down[:-1]

    def _ancestry(self, frame: str, stamp_ns: int, stop: Callable[[str], bool]) -> tuple[list[str], str]:
        """The frame and its ancestors as far as they are known at the stamp, and the gap in time that ends them."""
        lineage = {frame: None}  # an ordered set
        while frame in self._links and not stop(frame):
            try:
                frame = self._samples_around(frame, stamp_ns)[0].parent
            except TransformError as gap:  # harmless if it lies above the common ancestor
                return list(lineage), str(gap)
            if frame in lineage:
                raise TransformError(f"the transform tree has a loop through {frame!r}")
            lineage[frame] = None
        return list(lineage), ""

    def _why_apart(self, target: str, source: str) -> str:
        known = set(self._links) | {link.samples[-1].parent for link in self._links.values() if link.samples}
        unknown = [repr(frame) for frame in (source, target) if frame not in known]
        return f"no transform has named {' or '.join(unknown)}" if unknown else "they are in unconnected trees"

    def _samples_around(self, frame: str, stamp_ns: int) -> list[Sample]:
        """The one sample that holds at the stamp, or the two to interpolate."""
        link = self._links[frame]
        samples, previews = link.samples, self._previews.get(frame)
        if previews and stamp_ns and (not samples or stamp_ns > samples[-1].stamp_ns):
            return _previews_around(frame, samples, previews, stamp_ns)
        if not samples:
            raise TransformError(f"{frame!r} has had no transform since time went back")
        if link.static or stamp_ns == 0:
            return samples[-1:]
        return _around(frame, samples, stamp_ns)

    def _to_ancestor(self, frames: list[str], stamp_ns: int, known: dict[tuple[str, int], poses.Pose]) -> poses.Pose:
        first2ancestor: poses.Pose = poses.IDENTITY
        for frame in frames:
            if (frame, stamp_ns) not in known:
                known[frame, stamp_ns] = _interpolated(self._samples_around(frame, stamp_ns), stamp_ns)
            first2ancestor = poses.composed(known[frame, stamp_ns], first2ancestor)
        return first2ancestor


def _fields_of(entry: Any) -> tuple[str, str, int, Sequence[float]]:
    """A TransformStamped's parent, child, stamp and pose."""
    q, t = entry.transform.rotation, entry.transform.translation
    pose = (q.x, q.y, q.z, q.w, t.x, t.y, t.z)
    return frame_name(entry.header.frame_id), frame_name(entry.child_frame_id), stamp_in_ns(entry.header.stamp), pose


def _sample(stamp_ns: int, parent: str, pose: Sequence[float]) -> Sample:
    length = math.hypot(*pose[:4])
    return Sample(stamp_ns, parent, _POSE.pack(*(q / length for q in pose[:4]), *pose[4:]))


def _around(frame: str, samples: list[Sample], stamp_ns: int) -> list[Sample]:
    first, last = samples[0].stamp_ns, samples[-1].stamp_ns
    if not first <= stamp_ns <= last:
        known = f"from {first / 1e9:.3f} s to {last / 1e9:.3f} s"
        raise TransformError(f"{frame!r} is known {known}, but not at {stamp_ns / 1e9:.3f} s")
    place = bisect_right(samples, stamp_ns, key=_stamp_of)
    before = samples[place - 1]
    if before.stamp_ns == stamp_ns or before.parent != samples[place].parent:
        return [before]
    return [before, samples[place]]


def _previews_around(frame: str, samples: list[Sample], previews: list[Sample], stamp_ns: int) -> list[Sample]:
    """Previews have gaps where messages were lost, and a pose that was guessed there would misplace a cloud."""
    found = _around(frame, samples[-1:] + previews, stamp_ns)
    if found[0].stamp_ns < stamp_ns:
        steps = [b.stamp_ns - a.stamp_ns for a, b in pairwise(samples[-_USUAL_SAMPLES:])]
        start, end = found[0].stamp_ns, previews[bisect_right(previews, stamp_ns, key=_stamp_of)].stamp_ns
        if end - start > _MOST_STEPS * max(_USUAL_STEP_NS, median(steps or [0])):
            raise TransformError(f"those of {frame!r} from {start / 1e9:.3f} s to {end / 1e9:.3f} s have not arrived")
    return found


def _fault_of_names(parent: str, child: str) -> str:
    if not parent or not child:
        return "a frame id is empty"
    if max(len(parent), len(child)) > MAX_NAME_LENGTH:
        return f"a frame id is longer than {MAX_NAME_LENGTH} characters"
    return "a frame cannot be its own parent" if parent == child else ""


def _fault_of_pose(pose: Sequence[float]) -> str:
    if not all(abs(value) <= MAX_TRANSLATION for value in pose):
        return "it holds a value that is not finite, or absurdly large"
    length = math.hypot(*pose[:4])
    return "" if abs(length * length - 1) < QUATERNION_TOLERANCE else f"its quaternion has length {length:.4g}, not 1"


def _interpolated(samples: list[Sample], stamp_ns: int) -> poses.Pose:
    if len(samples) == 1:
        return _POSE.unpack(samples[0].pose)
    before, after = samples
    share = (stamp_ns - before.stamp_ns) / (after.stamp_ns - before.stamp_ns)
    return poses.between(_POSE.unpack(before.pose), _POSE.unpack(after.pose), share)
