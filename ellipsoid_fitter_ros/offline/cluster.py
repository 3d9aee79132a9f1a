"""Jobs on a Dask cluster whose workers have this package and see the inputs under the same absolute paths."""

import gzip
import io
import logging
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace

import distributed
from distributed.comm import get_address_host_port

from ellipsoid_fitter_ros.offline.errors import Problem, UsageError, cause_of
from ellipsoid_fitter_ros.offline.job import Entry, Event, Job, run_job
from ellipsoid_fitter_ros.offline.local import POLL_SECONDS, Events

_CONNECT_SECONDS = 10


def run_on_cluster(
    jobs: Sequence[Job], address: str, stopped: Callable[[], bool], tell: Callable[[str], None]
) -> Events:
    """A job's events arrive all at once, so one that Dask starts again after a worker's death doubles nothing."""
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # failures are told in one line, by input
    try:
        get_address_host_port(address)  # a client that fails on the spelling hangs when it is collected
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise UsageError(f"no Dask scheduler answers at {address}: {cause_of(error)}") from error
    with client:
        if not client.nthreads():
            tell(f"waiting for a worker; start one with: dask worker {address}")
        futures = [
            client.submit(_packed_events, replace(job, name=os.path.abspath(job.name)), pure=False, priority=-place)
            for place, job in enumerate(jobs)
        ]
        for place, (job, future) in enumerate(zip(jobs, futures, strict=True)):
            for event in _fetched(future, stopped):
                if isinstance(event, Entry):
                    event.record["input"] = job.name
                yield place, event
            future.release()


def _packed_events(job: Job) -> bytes:
    packed = io.BytesIO()
    with gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=1) as file:
        file.writelines(map(pickle.dumps, run_job(job)))
    return packed.getvalue()


def _fetched(future: distributed.Future, stopped: Callable[[], bool]) -> Iterator[Event]:
    try:
        while future.status in ("pending", "lost"):
            if stopped():
                return
            time.sleep(POLL_SECONDS)
        packed = future.result()
    except distributed.KilledWorker:
        yield Problem("every worker that took it died, perhaps for lack of memory", lost=True)
    except CancelledError:
        yield Problem("the scheduler was lost, or has cancelled the work", lost=True)
    except Exception as error:
        yield Problem(f"the cluster failed: {cause_of(error)}", lost=True)
    else:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
            while file.peek(1):
                yield pickle.load(file)
