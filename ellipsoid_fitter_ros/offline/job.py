"""The work on one input, in a form that can be sent to another process and that leaves the bulky points there."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.messages.fits import serialised_array
from ellipsoid_fitter_ros.messages.markers import MarkerBoard
from ellipsoid_fitter_ros.offline.errors import ChoiceError, Problem, RecordingError, cause_of
from ellipsoid_fitter_ros.offline.recorder import Recorder
from ellipsoid_fitter_ros.offline.recording import Recording, Selection, open_recording
from ellipsoid_fitter_ros.offline.records import Record
from ellipsoid_fitter_ros.offline.report.preview import Preview, preview_of
from ellipsoid_fitter_ros.stream.dispatch import Result


@dataclass(frozen=True)
class Job:
    name: str  # as the user gave it
    config: Config
    selection: Selection
    previews: int = 0  # about how many clouds to sample for the report
    messages: bool = False  # whether to serialise the results for a bag
    lines: bool = False  # whether to spell them out as JSON


@dataclass(frozen=True)
class Entry:
    """What the outputs need of one cloud."""

    record: Record  # an outline, without the bounds and slabs
    stage_seconds: dict[str, float]
    progress: float  # share of its input that is done
    preview: Preview | None = None
    messages: tuple[bytes, ...] = ()  # the array, and then any arrays of markers, as CDR
    lists: str = ""  # its objects and planes in full, as JSON


Event: TypeAlias = Entry | Problem


def run_job(job: Job, stopped: Callable[[], bool] = lambda: False) -> Iterator[Event]:
    """Never raises: whatever goes wrong with this input must not stop the others."""
    if stopped():
        return
    _use_one_blas_thread()
    problems: list[Problem] = []
    try:
        with open_recording(job.name, job.config, job.selection) as recording:
            problems = recording.problems
            yield from _events(job, recording, stopped)
    except (RecordingError, OSError, ModuleNotFoundError) as error:
        problems.append(Problem(cause_of(error), lost=True, mistake=isinstance(error, ChoiceError | ImportError)))
    except Exception as error:
        problems.append(Problem(f"the analysis stopped with {type(error).__name__}: {cause_of(error)}", lost=True))
    yield from problems


@cache
def _use_one_blas_thread() -> None:
    """The number of threads changes a result's last bits, and processes that each take every core slow each other."""
    with suppress(ImportError):  # of the extra "offline"; plain files work without
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def _events(job: Job, recording: Recording, stopped: Callable[[], bool]) -> Iterator[Event]:
    board, recorders = MarkerBoard(), defaultdict[str, Recorder](Recorder)
    expected = recording.expected_count
    stride = math.ceil(expected / max(job.previews, 1))
    counts: dict[str, int] = {}  # by source, lest the stride always hit the same one of two that alternate
    for done, result in enumerate(recording.results(), start=1):
        place = counts[result.source] = counts.get(result.source, -1) + 1
        record, frame = recorders[result.source].outline(result), result.frame
        lists = recorders[result.source].lists(result, record) if job.lines else ""
        preview = preview_of(frame, expected // stride) if job.previews and place % stride == 0 else None
        sent = Result(result.source, result.stamp_ns, result.frame_id, frame)
        messages: tuple[bytes, ...] = ()
        if job.messages:
            messages = serialised_array(sent), *board.update(sent, job.config.input.timeout, result.record_ns / 1e9)
        yield Entry(record, frame.stage_seconds, min(done / expected, 1.0), preview, messages, lists)
        if frame.advice:
            yield Problem(frame.advice)
        if stopped():
            return
