"""What the report keeps of a run: exact totals, and samples whose size does not grow with its length."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ellipsoid_fitter_ros.offline.job import Entry
from ellipsoid_fitter_ros.offline.records import Record

T = TypeVar("T")

MOST_CAUSES = 50
_NUMBER = re.compile(r"(?<![\w'/])-?\d+([.,]\d+)*(e[-+]?\d+)?")


class EvenSample(Generic[T]):
    """Every item at first; every second, fourth and so on as often as their weight outgrows the budget."""

    def __init__(self, budget: int) -> None:
        self.stride, self._budget, self._weight = 1, budget, 0
        self._kept: list[tuple[int, int, T]] = []
        self._next: dict[int, int] = {}

    def keeps_next(self, stream: int) -> bool:
        return self._next.get(stream, stream) % self.stride == 0

    def add(self, stream: int, item: T, weight: int) -> None:
        # Counted by stream, so that streams that alternate all stay; from its number, so that short ones thin out too.
        place = self._next.get(stream, stream)
        self._next[stream] = place + 1
        if place % self.stride == 0:
            self._kept.append((place, weight, item))
            self._weight += weight
        while self._weight > self._budget and len(self._kept) > 1:
            self.stride *= 2
            self._kept = [entry for entry in self._kept if entry[0] % self.stride == 0]
            self._weight = sum(entry[1] for entry in self._kept)

    @property
    def items(self) -> list[T]:
        return [item for _, _, item in self._kept]


@dataclass
class Stream:
    """The results of one source of one input."""

    number: int
    input: str
    source: str
    seconds: float = 0.0  # from the first result of its input
    statuses: Counter[str] = field(default_factory=Counter)


class Totals:
    def __init__(self) -> None:
        self.streams: dict[tuple[str, str], Stream] = {}
        self.statuses, self.objects = {"OK": 0, "EMPTY": 0, "FAILED": 0}, 0
        self.failures: dict[str, Record] = {}  # the first of each cause, with the count
        self.stages: dict[str, tuple[float, float, int]] = {}  # the total and the longest time, and the runs
        self._first_ns: dict[str, int] = {}

    def add(self, entry: Entry) -> Stream:
        name, source, status, record_ns = (entry.record[key] for key in ("input", "source", "status", "record_ns"))
        stream = self.streams.setdefault((name, source), Stream(len(self.streams), name, source))
        stream.seconds = (record_ns - self._first_ns.setdefault(name, record_ns)) / 1e9
        stream.statuses[status] += 1
        self.statuses[status] += 1
        self.objects += len(entry.record["ellipsoids"])
        if status == "FAILED":
            cause = _NUMBER.sub("#", detail := entry.record["detail"])  # details that differ only in numbers are alike
            if cause not in self.failures and len(self.failures) >= MOST_CAUSES:
                cause = detail = "other causes"
            first = {"example": detail[:500], "input": name, "seconds": stream.seconds, "count": 0}
            self.failures.setdefault(cause, first)["count"] += 1
        for stage, seconds in entry.stage_seconds.items():
            total, longest, runs = self.stages.get(stage, (0.0, 0.0, 0))
            self.stages[stage] = total + seconds, max(longest, seconds), runs + 1
        return stream
