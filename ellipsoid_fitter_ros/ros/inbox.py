"""The clouds that wait to be processed, and the choice of the next one."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from ellipsoid_fitter_ros.config import Config

MAX_WAITING = 16  # per source, of clouds that wait for their transforms
MAX_KEPT = 10_000  # per source, with input.keep_all
MAX_QUEUED_BYTES = 2**30  # per source
CATCH_UP_SECONDS = 0.1  # for which a cloud keeps its turn after a slow frame, if the worker has time to spare
MOST_LOAD = 0.9  # share of the worker's time, up to which it has some to spare
STALL_SECONDS = 0.15  # without a sign of life from the executor or the worker
_RECENT_CLOUDS = 20  # over which the load is averaged
_TRANSFORM_POLL_SECONDS = 0.002
_IDLE_POLL_SECONDS = 0.05


@dataclass(eq=False)
class Source:
    """One cloud topic. Every cloud received is processed, skipped, queued or in the works."""

    name: str
    queue: deque["Job"] = field(default_factory=deque)
    queued_bytes: int = 0
    received: int = 0
    processed: int = 0
    failed: int = 0  # of those processed
    skipped: int = 0
    lost: int = 0  # before they were received, going by the gaps in their numbers
    heard_at: float = field(default_factory=time.monotonic)  # of the last cloud, or of the start
    served_at: float = 0.0
    silenced_at: float = 0.0  # when it was last reported as timed out
    intervals: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT_CLOUDS))  # between arrivals
    costs: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT_CLOUDS))  # the worker's seconds

    @property
    def load(self) -> float:
        """The share of the worker's time that all its clouds would take; 0 while that is not known."""
        return sum(self.costs) / (sum(self.intervals) + 1e-9) if len(self.costs) == _RECENT_CLOUDS else 0.0


@dataclass(frozen=True, eq=False)
class Job:
    source: Source
    cloud: Any  # None: the source has timed out
    arrived_at: float


class Inbox:
    """Filled by the executor and emptied by the worker.

    All times are the steady clock's, so that timeouts work under simulated time with no clock as well.
    """

    def __init__(self, config: Config, awaits_transform: Callable[[Any, str], bool]) -> None:
        self.config = config
        self.sources: dict[str, Source] = {}
        self._awaits_transform = awaits_transform
        self._changed = threading.Condition()
        self._serving: Source | None = None
        self._alive_at = self._resumed_at = time.monotonic()

    def configure(self, config: Config, names: Iterable[str]) -> None:
        """Sources that stay keep their clouds and counts."""
        with self._changed:
            self.config = config
            self.sources = {name: self.sources.get(name) or Source(name) for name in names}
            self._changed.notify()

    def put(self, name: str, cloud: Any) -> bool:
        """False if the queue was full, and a cloud was skipped for that reason."""
        with self._changed:
            source = self.sources.get(name)
            if source is None:
                return True
            self._note_life()
            source.intervals.append((now := time.monotonic()) - source.heard_at)
            source.heard_at = now
            source.received += 1
            source.queue.append(Job(source, cloud, source.heard_at))
            source.queued_bytes += len(cloud.data)
            self._skip_outdated(source)
            had_room = not self._is_overfull(source)
            while self._is_overfull(source):
                # The oldest stays: were it dropped before its wait ends, no cloud would ever be answered.
                self._remove(source, -2)
                source.skipped += 1
            self._changed.notify()
            return had_room

    def take(self, config: Config) -> Job | None:
        """The next job, or None after a short wait, or at once if `config` is no longer the current one."""
        with self._changed:
            self._note_life()
            if self._serving:
                self._serving.costs.append(time.monotonic() - self._serving.served_at)
                self._serving = None
            if config is not self.config:
                return None
            job = self._next_timeout() or self._next_cloud()
            if job is None:
                waiting = any(source.queue for source in self.sources.values())
                self._changed.wait(_TRANSFORM_POLL_SECONDS if waiting else _IDLE_POLL_SECONDS)
            return job

    def _note_life(self) -> None:
        """No transform can come in while the process stands still, so the clouds' waits begin anew after that."""
        now = time.monotonic()
        if now - self._alive_at > STALL_SECONDS:
            self._resumed_at = now
        self._alive_at = now

    def _next_timeout(self) -> Job | None:
        """Repeated, so that a subscriber who joins later learns of it too."""
        now = time.monotonic()
        for source in self.sources.values():
            if not source.queue and now - max(source.heard_at, source.silenced_at) > self.config.input.timeout:
                source.silenced_at = now
                return Job(source, None, now)
        return None

    def _next_cloud(self) -> Job | None:
        for source in self._in_turn():
            self._skip_outdated(source)
            if self._is_ready(source.queue[0]):
                self._serving, source.served_at = source, time.monotonic()
                return self._remove(source, 0)
        return None

    def _in_turn(self) -> list[Source]:
        """Live, sources take turns. A replay keeps the order of arrival, on which ids and fusion depend."""
        waiting = [source for source in self.sources.values() if source.queue]
        if self.config.input.keep_all:
            return sorted(waiting, key=lambda source: source.queue[0].arrived_at)[:1]
        return sorted(waiting, key=lambda source: source.served_at)

    def _skip_outdated(self, source: Source) -> None:
        """Only a cloud that is ready outdates others: where transforms lag, the newest one never is."""
        if self.config.input.keep_all:
            return
        ready = (place for place in range(len(source.queue) - 1, 0, -1) if self._is_ready(source.queue[place]))
        for _ in range(next(ready, 0)):
            if self._can_catch_up(source):
                return
            self._remove(source, 0)
            source.skipped += 1

    def _can_catch_up(self, source: Source) -> bool:
        """Frames differ in their cost, and one that is slow need not lose a cloud."""
        is_recent = time.monotonic() - source.queue[0].arrived_at < CATCH_UP_SECONDS
        has_time = source.load > 0 and sum(each.load for each in self.sources.values()) < MOST_LOAD
        return is_recent and has_time and self._is_ready(source.queue[0])

    def _is_ready(self, job: Job) -> bool:
        has_waited = time.monotonic() - max(job.arrived_at, self._resumed_at) >= self.config.input.transform_wait
        return has_waited or not self._awaits_transform(job.cloud, job.source.name)

    def _is_overfull(self, source: Source) -> bool:
        limit = MAX_KEPT if self.config.input.keep_all else MAX_WAITING
        return len(source.queue) > 2 and (len(source.queue) > limit or source.queued_bytes > MAX_QUEUED_BYTES)

    @staticmethod
    def _remove(source: Source, place: int) -> Job:
        job = source.queue[place]
        del source.queue[place]
        source.queued_bytes -= len(job.cloud.data)
        return job
