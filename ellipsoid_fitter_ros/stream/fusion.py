"""Which cloud of each source shows the same moment, and whether together they show the present scene."""

import statistics
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.stream.placement import Shot

NOMINAL_RATE = 30.0  # Hz; turns a count of clouds into an age where there are no stamps
MOST_HELD = 64  # clouds of one source


@dataclass(frozen=True)
class Moment:
    """One cloud of each source."""

    shots: tuple[Shot, ...]
    anchor: Shot  # gives the stamp, and the place of the output frame

    def views(self) -> list[View]:
        """In the output frame as it stood at the anchor's stamp."""
        now2fixed = self.anchor.target2fixed
        return [
            shot.view
            if now2fixed is None or shot.target2fixed is None
            else _moved(shot.view, now2fixed.inverse() @ shot.target2fixed)
            for shot in self.shots
        ]


@dataclass
class _Source:
    shots: deque[Shot] = field(default_factory=lambda: deque(maxlen=MOST_HELD))  # oldest first
    intervals: deque[int] = field(default_factory=lambda: deque(maxlen=5))
    clouds_since: Counter[str] = field(default_factory=Counter)  # of each source, since this one's last
    fault: str = ""
    last_stamp_ns: int = 0  # outlasts a fault

    @property
    def stamp_ns(self) -> int:
        return self.shots[-1].stamp_ns if self.shots else 0

    @property
    def period_ns(self) -> int:
        """0 while it is not known."""
        return statistics.median_low(self.intervals) if self.intervals else 0


class Fusion:
    """The others wait for a source whose cloud is due, but not for one that is merely slower.

    It judges by stamps and order alone, never by a clock, so that a bag gives what the node gave.
    """

    def __init__(self) -> None:
        self._sources: dict[str, _Source] = {}
        self._reached_ns = 0

    def put(self, name: str, shot: Shot) -> None:
        source = self._sources.setdefault(name, _Source())
        if 0 != shot.stamp_ns < source.last_stamp_ns:
            self._drop_later_than((shot.stamp_ns + source.last_stamp_ns) // 2, name)
        source.last_stamp_ns = shot.stamp_ns or source.last_stamp_ns
        for other in self._sources.values():
            other.clouds_since[name] += 1
        source.clouds_since.clear()
        source.fault = ""
        if not shot.stamp_ns or not source.stamp_ns:
            source.shots.clear()
        elif shot.stamp_ns == source.stamp_ns:
            source.shots.pop()
        else:
            source.intervals.append(shot.stamp_ns - source.stamp_ns)
        source.shots.append(shot)

    def fail(self, name: str, cause: str) -> None:
        """The source's older clouds no longer stand in for it."""
        source = self._sources.setdefault(name, _Source())
        source.shots.clear()
        source.fault = cause

    def moment(self, config: Config) -> Moment:
        """The latest for which no cloud is due. Raises CloudError if it must not be taken for the whole scene."""
        self._drop_outdated(config.input.max_lag)
        faults = ((name, source.fault or self._lag(source, config)) for name, source in sorted(self._sources.items()))
        if gaps := [f"{name}: {fault}" for name, fault in faults if fault] + self._missing(config.topics):
            raise CloudError("; ".join(gaps))
        anchor, shots = self._anchor(), []
        if 0 != anchor.stamp_ns < self._reached_ns:
            raise CloudError("the clouds are older than those that were fused last")
        for name, source in sorted(self._sources.items()):
            shots.append(min(reversed(source.shots), key=lambda shot: abs(shot.stamp_ns - anchor.stamp_ns)))
            if 0 < source.period_ns * 0.75 < shots[-1].stamp_ns - anchor.stamp_ns and shots[-1] is source.shots[0]:
                raise CloudError(f"the other sources have yet to reach the first cloud of {name}")
        self._reached_ns = anchor.stamp_ns
        return Moment(tuple(shots), anchor)

    def _anchor(self) -> Shot:
        stamped = [source for source in self._sources.values() if source.stamp_ns]
        shots = [shot for source in stamped for shot in source.shots] or [s.shots[-1] for s in self._sources.values()]
        shortest = min(filter(None, (source.period_ns for source in stamped)), default=0)
        if shortest:
            due_ns = min(source.stamp_ns + (source.period_ns or shortest) for source in stamped) - shortest // 2
            shots = [shot for shot in shots if shot.stamp_ns <= max(due_ns, self._reached_ns)] or shots
        return max(shots, key=lambda shot: shot.stamp_ns)

    def _lag(self, source: _Source, config: Config) -> str:
        unstamped = [name for name, other in self._sources.items() if not (other.stamp_ns and source.stamp_ns)]
        by_count = max((source.clouds_since[name] for name in unstamped), default=0) / NOMINAL_RATE
        behind = (self._newest_ns() - source.stamp_ns) / 1e9 if source.stamp_ns else 0.0
        if (age := max(by_count, behind)) > config.input.timeout:
            return f"its newest cloud is {age:.3g} s behind; it is stale, or its clock differs"
        if behind - source.period_ns / 1e9 > config.input.max_lag:
            return f"its newest cloud is {behind:.3g} s behind; synchronise the clocks, or raise input.max_lag"
        return ""

    def _missing(self, topics: Sequence[str]) -> list[str]:
        """Sources are counted, because remapping gives them other names than `topics` has."""
        heard = sorted(self._sources)
        if len(heard) >= len(topics):
            return []
        return [f"no cloud yet from {len(topics) - len(heard)} of {', '.join(topics)}; heard {', '.join(heard)}"]

    def _newest_ns(self) -> int:
        return max(source.stamp_ns for source in self._sources.values())

    def _drop_outdated(self, max_lag: float) -> None:
        longest = max(source.period_ns for source in self._sources.values())
        for source in self._sources.values():
            needed_ns = max(self._reached_ns, source.stamp_ns - longest - max_lag * 1e9)
            while len(source.shots) > 1 and source.shots[1].stamp_ns <= needed_ns:
                source.shots.popleft()

    def _drop_later_than(self, stamp_ns: int, name: str) -> None:
        self._reached_ns = 0
        for other, source in self._sources.items():
            if other == name or source.stamp_ns > stamp_ns:
                self.fail(other, "no cloud since time went back")


def _moved(view: View, then2now: RigidTransform) -> View:
    cloud2body = view.cloud2target if view.cloud2body is None else view.cloud2body
    return replace(view, cloud2target=then2now @ RigidTransform.of(view.cloud2target), cloud2body=cloud2body)
