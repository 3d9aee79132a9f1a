"""Jobs on this machine. Every runner yields (the job's place, event) in the order of the jobs."""

import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from ellipsoid_fitter_ros.offline.errors import Problem
from ellipsoid_fitter_ros.offline.job import Event, Job, run_job
from ellipsoid_fitter_ros.offline.signals import STOP_SIGNALS

Events: TypeAlias = Generator[tuple[int, Event], None, None]
POLL_SECONDS = 0.02
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")  # a fork imports nothing


def run_here(jobs: Sequence[Job], stopped: Callable[[], bool]) -> Events:
    return ((place, event) for place, job in enumerate(jobs) for event in run_job(job, stopped))


def run_in_processes(jobs: Sequence[Job], count: int, stopped: Callable[[], bool]) -> Events:
    """Workers write to a file per job, which keeps memory flat while a job waits for its turn to be output."""
    with tempfile.TemporaryDirectory(prefix="ellipsoid-fitter-") as folder:
        stop, places = _CONTEXT.RawValue("b"), _CONTEXT.RawArray("q", count)
        workers: dict[int, Any] = {}

        def is_under_way(place: int) -> bool:
            """Also replaces the workers that have died in a job."""
            stop.value = stopped()
            for slot in range(count):
                if slot not in workers or (workers[slot].exitcode and places[slot] >= 0):
                    places[slot] = -1
                    (worker := _CONTEXT.Process(target=_work, args=(jobs, Path(folder), stop, places, slot))).start()
                    workers[slot] = worker
            return any(not worker.exitcode and places[slot] <= place for slot, worker in workers.items())

        try:
            for place in range(len(jobs)):
                yield from ((place, event) for event in _follow(Path(folder), place, is_under_way))
        finally:
            for worker in workers.values():
                worker.kill()
                worker.join()


def _work(jobs: Sequence[Job], folder: Path, stop: Any, places: Any, slot: int) -> None:
    """A job belongs to the worker that creates its file. Nothing is locked, so any of them may die at any time."""
    for number in STOP_SIGNALS:  # they reach the whole process group, but the parent decides when to stop
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    tempfile.tempdir = str(folder)  # which the parent removes, even after this process is killed
    for place, job in enumerate(jobs):
        places[slot] = place
        with suppress(OSError), (folder / str(place)).open("xb") as file:
            for event in itertools.chain(run_job(job, lambda: stop.value), [None]):
                pickle.dump(event, file)
                file.flush()
    places[slot] = len(jobs)


def _exit_with_parent() -> None:
    _CONTEXT.parent_process().join()
    os._exit(1)


def _follow(folder: Path, place: int, is_under_way: Callable[[int], bool]) -> Iterator[Event]:
    """The job's events as they are written."""
    position, may_grow = 0, True
    while may_grow:
        may_grow = is_under_way(place)
        with suppress(FileNotFoundError, EOFError, pickle.UnpicklingError), (folder / str(place)).open("r+b") as file:
            file.seek(position)
            while event := pickle.load(file):
                position = file.tell()
                yield event
                is_under_way(place)
            file.truncate(0)
            return
        time.sleep(POLL_SECONDS)
    yield Problem("its process was killed, perhaps for lack of memory, or TMPDIR is full", lost=True)
