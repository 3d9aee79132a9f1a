"""The newest view of each source, and whether together they show the present scene."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.stream.transform_buffer import JUMP_NS

NOMINAL_RATE = 30.0  # Hz; turns a count of clouds into an age where there are no stamps


@dataclass
class _Held:
    view: View
    stamp_ns: int
    clouds_since: Counter[str] = field(default_factory=Counter)


class NewestViews:
    """Judges age by stamps and order alone, never by a clock, so that a bag gives what the node gave."""

    def __init__(self) -> None:
        self._held: dict[str, _Held] = {}
        self._faults: dict[str, str] = {}

    def put(self, source: str, view: View, stamp_ns: int) -> None:
        previous = self._held.get(source)
        if previous and 0 != stamp_ns < previous.stamp_ns - JUMP_NS:
            self._drop_later_than((stamp_ns + previous.stamp_ns) // 2)
        for held in self._held.values():
            held.clouds_since[source] += 1
        self._held[source] = _Held(view, stamp_ns)
        self._faults.pop(source, None)

    def fail(self, source: str, cause: str) -> None:
        """The source's older view no longer stands in for it."""
        self._held.pop(source, None)
        self._faults[source] = cause

    def views(self) -> list[View]:
        return [self._held[source].view for source in sorted(self._held)]

    def stamps(self) -> list[int]:
        """Those that are set."""
        return [held.stamp_ns for held in self._held.values() if held.stamp_ns]

    def gaps(self, topics: Sequence[str], timeout: float) -> list[str]:
        """Why the views must not be taken for the whole scene; empty if they may."""
        causes = [f"{source}: {cause}" for source, cause in sorted(self._faults.items())]
        for source, held in sorted(self._held.items()):
            if (age := self._age(held)) > timeout:
                causes.append(f"{source}: its newest cloud is {age:.3g} s behind; it is stale, or its clock differs")
        return causes + self._missing(topics)

    def _age(self, held: _Held) -> float:
        unstamped = {source for source, other in self._held.items() if not (other.stamp_ns and held.stamp_ns)}
        by_count = max((held.clouds_since[source] for source in unstamped), default=0) / NOMINAL_RATE
        return max(by_count, (max(self.stamps()) - held.stamp_ns) / 1e9 if held.stamp_ns else 0.0)

    def _missing(self, topics: Sequence[str]) -> list[str]:
        """Sources are counted, because remapping gives them other names than `topics` has."""
        heard = sorted([*self._held, *self._faults])
        if len(heard) >= len(topics):
            return []
        return [f"no cloud yet from {len(topics) - len(heard)} of {', '.join(topics)}; heard {', '.join(heard)}"]

    def _drop_later_than(self, stamp_ns: int) -> None:
        for source in [source for source, held in self._held.items() if held.stamp_ns > stamp_ns]:
            self.fail(source, "no cloud since time went back")
