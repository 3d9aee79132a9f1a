"""Jobs on this machine. Every runner yields (the job's place, event) in the order of the jobs."""

import multiprocessing
import os
import pickle
import queue
import signal
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from pathlib import Path
from typing import TypeAlias

from ellipsoid_fitter_ros.offline.errors import Problem, cause_of
from ellipsoid_fitter_ros.offline.job import Event, Job, run_job
from ellipsoid_fitter_ros.offline.signals import STOP_SIGNALS

Events: TypeAlias = Generator[tuple[int, Event], None, None]
POLL_SECONDS = 0.1
_STOP_FILE = "stop"


def run_here(jobs: Sequence[Job], stopped: Callable[[], bool]) -> Events:
    for place, job in enumerate(jobs):
        for event in run_job(job):
            yield place, event
            if stopped():
                return


def run_in_processes(jobs: Sequence[Job], count: int, stopped: Callable[[], bool]) -> Events:
    """Workers write to a file per job, which keeps memory flat while a job waits for its turn to be output."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ellipsoid-fitter-")))
        workers = _Workers(count)
        stack.callback(workers.close)
        threads = stack.enter_context(ThreadPoolExecutor(count))
        stack.callback((folder / _STOP_FILE).touch)
        spools = [folder / str(place) for place in range(len(jobs))]
        futures = [threads.submit(workers.run, job, spool) for job, spool in zip(jobs, spools, strict=True)]
        try:
            for place, (future, spool) in enumerate(zip(futures, spools, strict=True)):
                yield from ((place, event) for event in _follow(future, spool, stopped))
        except KeyboardInterrupt:  # the second one, which does not wait for the clouds under way
            for process in multiprocessing.active_children():
                process.kill()
            raise


class _Workers:
    """Each process is a pool of its own, so that one that dies takes no other's job with it."""

    def __init__(self, count: int) -> None:
        self._idle: queue.SimpleQueue[ProcessPoolExecutor] = queue.SimpleQueue()
        for _ in range(count):
            self._idle.put(self._new())

    def run(self, job: Job, spool: Path) -> None:
        if spool.with_name(_STOP_FILE).exists():
            return
        if hasattr(signal, "pthread_sigmask"):  # a worker inherits this from the thread that starts it
            signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        worker = self._idle.get()
        try:
            worker.submit(_write_events, job, spool).result()
        except BrokenProcessPool:
            worker = self._new()
            raise
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().shutdown()

    @staticmethod
    def _new() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker() -> None:
    for number in STOP_SIGNALS:  # they reach the whole process group, but the parent decides when to stop
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _write_events(job: Job, spool: Path) -> None:
    tempfile.tempdir = str(spool.parent)  # which the parent removes, even after this process is killed
    with spool.open("ab") as file:
        for event in run_job(job):
            data = pickle.dumps(event)
            file.write(len(data).to_bytes(8, "little") + data)
            file.flush()
            if spool.with_name(_STOP_FILE).exists():
                return


def _follow(future: Future[None], spool: Path, stopped: Callable[[], bool]) -> Iterator[Event]:
    """The job's events as they are written."""
    spool.touch()
    with spool.open("rb") as file:
        finished = False
        while not finished:
            if stopped():
                spool.with_name(_STOP_FILE).touch()
            finished = not wait([future], POLL_SECONDS).not_done
            written = spool.stat().st_size
            while (start := file.tell()) + 8 <= written:
                size = int.from_bytes(file.read(8), "little")
                if file.tell() + size > written:
                    file.seek(start)
                    break
                yield pickle.loads(file.read(size))
    spool.unlink()
    if isinstance(error := future.exception(), BrokenProcessPool):
        yield Problem("its process was killed, perhaps for lack of memory", lost=True)
    elif error is not None:
        yield Problem(cause_of(error), lost=True)
