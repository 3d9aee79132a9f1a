"""One frame's transforms over time.

An old stamp may be a late message, or the start of a bag's next lap. It is taken as late, as tf2 takes it, until time
is known to have gone back. The history that this ends is kept, and returns if the stamps go on where it left off.
"""

from bisect import bisect_right
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

HISTORY_NS = 60 * 10**9
JUMP_NS = 500_000_000  # a smaller step back is a message out of order
LAP_NS, LAP_SAMPLES = 10**9, 10  # old stamps that rise for so long, and so often, may be a new lap
MOST_LATE = 5000

_stamp_of = attrgetter("stamp_ns")


class Sample(NamedTuple):
    stamp_ns: int
    parent: str
    pose: bytes


class History:
    def __init__(self, static: bool) -> None:
        self.static = static
        self.samples: list[Sample] = []  # oldest first
        self.began = 0  # the number of the event at which time last went back
        self._late: list[Sample] = []  # since the stamps stepped back, in the order of arrival
        self._repeats = 0  # of the late ones, those whose stamp was known
        self._former: list[Sample] = []
        self._former_began = 0

    def __len__(self) -> int:
        return len(self.samples) + len(self._late) + len(self._former)

    def add(self, sample: Sample, event: int) -> None:
        if self._former and sample.stamp_ns > self._former[-1].stamp_ns:
            self._end_former()
        if not self.samples or sample.stamp_ns > self.samples[-1].stamp_ns:
            self._late.clear()
        elif sample.stamp_ns < (self._late or self.samples)[-1].stamp_ns - JUMP_NS:
            self._late, self._repeats = [sample], 0
        elif self._late:
            self._late.append(sample)
        self._repeats += self._insert(sample)
        if self._is_new_lap():
            self.restart(event)
        elif len(self._late) > MOST_LATE:
            self._late, self._repeats = self._late[-1:], 0

    def restart(self, event: int) -> None:
        """Time has gone back, so only what came since the stamps stepped back holds."""
        late, self._late = self._late, []
        self._former, self._former_began = self.samples or self._former, self.began
        self.samples, self.began = [], event
        for sample in late:
            self._insert(sample)

    def next_lap_reaches(self, stamp_ns: int) -> bool:
        return bool(self._late) and self._late[-1].stamp_ns >= stamp_ns

    def shorten(self) -> None:
        self._former, self._late = [], self._late[-1:]
        del self.samples[: len(self.samples) // 2]

    def place_after(self, stamp_ns: int) -> int:
        return bisect_right(self.samples, stamp_ns, key=_stamp_of)

    def _insert(self, sample: Sample) -> bool:
        """Whether it took the place of another."""
        place = self.place_after(sample.stamp_ns)
        is_known = place > 0 and self.samples[place - 1].stamp_ns == sample.stamp_ns
        self.samples[place - is_known : place] = [sample]
        del self.samples[: self.place_after(self.samples[-1].stamp_ns - HISTORY_NS - 1)]
        return is_known

    def _end_former(self) -> None:
        former, self._former = self._former, []
        if not self.samples or self.samples[-1].stamp_ns < former[-1].stamp_ns - JUMP_NS:  # they were only late
            late, self.samples, self.began = self.samples, former, self._former_began
            for sample in late:
                self._insert(sample)

    def _is_new_lap(self) -> bool:
        """A backlog fills gaps in what is known. A lap goes over it again at the same rate, or starts before it."""
        late = self._late
        if len(late) < LAP_SAMPLES or late[-1].stamp_ns - late[0].stamp_ns < LAP_NS:
            return False
        if any(a.stamp_ns >= b.stamp_ns for a, b in pairwise(late[-LAP_SAMPLES:])):
            return False
        first = self.place_after(late[0].stamp_ns - 1)
        known = self.place_after(late[-1].stamp_ns) - first - len(late) + self._repeats
        return first == 0 or 2 / 3 < known / len(late) < 3 / 2
