"""Ctrl-C and SIGTERM, handled so that no output is left half written."""

import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import TypeVar

T = TypeVar("T")

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO_SECONDS = 0.5  # make and timeout pass a signal on, so that one Ctrl-C can arrive twice


class StopSignals(ExitStack):
    """The first signal asks for a stop between two clouds. A second gives up on the cloud under way."""

    def __init__(self) -> None:
        super().__init__()
        self.number = 0  # of the first signal
        self._first_time = 0.0
        self._may_interrupt = False
        for number in STOP_SIGNALS:
            self.callback(signal.signal, number, signal.signal(number, self._on_signal))

    def requested(self) -> bool:
        return self.number != 0

    def interruptible(self, items: Iterator[T]) -> Iterator[T]:
        """The same items. A second signal ends them while one is computed, never while one is used."""
        while True:
            try:
                self._may_interrupt = True
                item = next(items)
            except (StopIteration, KeyboardInterrupt):
                return
            finally:
                self._may_interrupt = False
            yield item

    def _on_signal(self, number: int, _: object) -> None:
        if not self.number:
            self.number, self._first_time = number, time.monotonic()
        elif self._may_interrupt and time.monotonic() - self._first_time > _ECHO_SECONDS:
            raise KeyboardInterrupt
