"""Time per stage."""

import time


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._start = time.perf_counter()

    def lap(self, stage: str) -> None:
        """Ends a stage, and begins the next."""
        start, self._start = self._start, time.perf_counter()
        self.seconds[stage] = self.seconds.get(stage, 0.0) + self._start - start
