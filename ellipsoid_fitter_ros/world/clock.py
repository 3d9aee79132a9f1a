"""From stamps to a world's time, which starts at 0 and never goes back."""

MOST_JITTER_NS = 500_000_000


class Clock:
    def __init__(self) -> None:
        self.is_blind = False  # a cloud has FAILED since the last good one
        self._stamp_ns: int | None = None
        self._now_ns = self._step_ns = 0
        self._good_ns: int | None = None  # at the last good cloud
        self._first_ns = 0

    def jumps_back(self, stamp_ns: int) -> bool:
        """A stamp that is early by less than the last step is only jitter."""
        return self._stamp_ns is not None and 0 < self._stamp_ns - stamp_ns >= min(self._step_ns, MOST_JITTER_NS)

    def advance(self, stamp_ns: int) -> None:
        """No time passes for a stamp that is early."""
        step_ns = 0 if self._stamp_ns is None else max(stamp_ns - self._stamp_ns, 0)
        if step_ns or self._stamp_ns is None:
            self._now_ns, self._step_ns, self._stamp_ns = self._now_ns + step_ns, step_ns, stamp_ns

    def take(self) -> tuple[float, float]:
        """For a good cloud: the seconds since the first, and those for which the sensor has just been blind."""
        if self._good_ns is None:
            self._first_ns = self._good_ns = self._now_ns
        blind_ns = (self._now_ns - self._good_ns) * self.is_blind
        self._good_ns, self.is_blind = self._now_ns, False
        return (self._now_ns - self._first_ns) / 1e9, blind_ns / 1e9
