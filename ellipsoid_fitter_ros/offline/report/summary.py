"""What the report keeps of a run: exact totals, and samples whose size does not grow with its length."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ellipsoid_fitter_ros.offline.job import Entry

T = TypeVar("T")

MOST_CAUSES = 50
_NUMBER = re.compile(r"(?<![\w'/])-?\d+([.,]\d+)*(e[-+]?\d+)?")


class EvenSample(Generic[T]):
    """Every item at first; every second, fourth and so on as often as their weight outgrows the budget."""

    def __init__(self, budget: int) -> None:
        self.stride = 1
        self._budget = budget
        self._weight = 0
        self._kept: list[tuple[int, int, T]] = []
        self._next: dict[int, int] = {}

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
    first_ns: int  # of its input
    seconds: float = 0.0
    objects: int = 0
    statuses: Counter[str] = field(default_factory=Counter)


@dataclass
class Failure:
    example: str
    input: str
    seconds: float
    count: int = 0


@dataclass
class Stage:
    total: float = 0.0
    longest: float = 0.0
    count: int = 0


class Totals:
    def __init__(self) -> None:
        self.streams: dict[tuple[str, str], Stream] = {}
        self.failures: dict[str, Failure] = {}
        self.stages: dict[str, Stage] = {}
        self._first_ns: dict[str, int] = {}

    def add(self, entry: Entry) -> Stream:
        record = entry.record
        first_ns = self._first_ns.setdefault(record["input"], record["record_ns"])
        stream = self.streams.setdefault((record["input"], record["source"]), Stream(len(self.streams), first_ns))
        stream.seconds = (record["record_ns"] - first_ns) / 1e9
        stream.objects += len(record["ellipsoids"])
        stream.statuses[record["status"]] += 1
        if record["status"] == "FAILED":
            self._failure(record["detail"], record["input"], stream.seconds).count += 1
        for name, seconds in entry.stage_seconds.items():
            stage = self.stages.setdefault(name, Stage())
            stage.total, stage.longest, stage.count = (
                stage.total + seconds,
                max(stage.longest, seconds),
                stage.count + 1,
            )
        return stream

    def _failure(self, detail: str, name: str, seconds: float) -> Failure:
        """Details that differ only in their numbers have the same cause."""
        cause = _NUMBER.sub("#", detail)
        if cause not in self.failures and len(self.failures) >= MOST_CAUSES:
            cause = detail = "other causes"
        return self.failures.setdefault(cause, Failure(detail[:500], name, seconds))
