"""One run of `ellipsoid-fitter fit`: from jobs to outputs and an exit status."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field

from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.offline.errors import Problem
from ellipsoid_fitter_ros.offline.job import Entry, Event, Job
from ellipsoid_fitter_ros.offline.local import Events, run_here, run_in_processes
from ellipsoid_fitter_ros.offline.outputs.staging import STANDARD_OUTPUT, Output, Staged
from ellipsoid_fitter_ros.offline.outputs.terminal import Terminal
from ellipsoid_fitter_ros.offline.outputs.text import Csv, JsonLines
from ellipsoid_fitter_ros.offline.recording import Selection
from ellipsoid_fitter_ros.offline.report.page import MOST_VIEWS, Report
from ellipsoid_fitter_ros.offline.signals import StopSignals

DONE, INCOMPLETE, WRONG_USAGE = 0, 1, 2


@dataclass(frozen=True)
class Batch:
    inputs: Sequence[str]
    config: Config
    selection: Selection
    outputs: Mapping[str, str]  # the path after each of --jsonl, --csv, --bag and --report
    processes: int = 1
    scheduler: str | None = None
    quiet: bool = False


@dataclass
class _Tally:
    statuses: Counter[str] = field(default_factory=Counter)
    incomplete: set[int] = field(default_factory=set)  # places among the inputs
    mistaken: set[int] = field(default_factory=set)


def run_batch(batch: Batch) -> int:
    """Returns the exit status. Raises UsageError, or OSError if an output cannot be written."""
    started = time.perf_counter()
    tally = _Tally()
    with ExitStack() as stack:
        stop = stack.enter_context(StopSignals())
        piped = any(name in (STANDARD_OUTPUT, "/dev/stdout") for name in batch.outputs.values())
        labelled = bool(batch.config.scene.label_field)
        terminal = stack.enter_context(
            Terminal(not (batch.quiet or piped), not batch.quiet, bool(batch.outputs), labelled)
        )
        places, outputs = _opened(batch, stack)
        events = stack.enter_context(closing(_events(batch, stop.requested, terminal)))
        _deliver(stop.interruptible(events), batch, outputs, terminal, tally)
        terminal.end_table()
        if stop.number:
            for output in outputs:
                output.note("", Problem("the run was interrupted", lost=True))
        while outputs:
            outputs.pop().close()
        if tally.statuses:
            _commit(places, terminal, whole=not (stop.number or tally.incomplete))
        if stop.number or (tally.statuses and not batch.quiet):
            summary = _summary(tally, len(batch.inputs), time.perf_counter() - started)
            terminal.tell(f"interrupted after {summary}" if stop.number else summary)
    if stop.number:
        return 128 + stop.number
    return WRONG_USAGE if tally.mistaken and not tally.statuses else INCOMPLETE if tally.incomplete else DONE


def _opened(batch: Batch, stack: ExitStack) -> tuple[list[Staged], list[Output]]:
    places: list[Staged] = []
    outputs: list[Output] = []
    for flag, name in batch.outputs.items():
        places.append(Staged(name))
        stack.callback(places[-1].discard)
        outputs.append(_output(flag, places[-1], batch))
    stack.callback(_abandon, outputs)
    return places, outputs


def _abandon(outputs: list[Output]) -> None:
    for output in outputs:
        with suppress(OSError):  # the error that ended the run is the one to tell
            output.close()


def _output(flag: str, place: Staged, batch: Batch) -> Output:
    if flag == "--bag":
        from ellipsoid_fitter_ros.offline.outputs.result_bag import ResultBag  # needs the extra "offline"

        return ResultBag(place, batch.config)
    if flag == "--report":
        return Report(place.open_text(), batch.config, batch.selection)
    return {"--jsonl": JsonLines, "--csv": Csv}[flag](place.open_text())


def _events(batch: Batch, stopped: Callable[[], bool], terminal: Terminal) -> Events:
    previews = max(1, MOST_VIEWS // len(batch.inputs)) if "--report" in batch.outputs else 0
    jobs = [Job(name, batch.config, batch.selection, previews, "--bag" in batch.outputs) for name in batch.inputs]
    if batch.scheduler:
        from ellipsoid_fitter_ros.offline.cluster import run_on_cluster  # needs the extra "dask"

        return run_on_cluster(jobs, batch.scheduler, stopped, terminal.tell)
    processes = min(batch.processes or os.cpu_count() or 1, len(jobs))
    return run_in_processes(jobs, processes, stopped) if processes > 1 else run_here(jobs, stopped)


def _deliver(
    events: Iterable[tuple[int, Event]], batch: Batch, outputs: list[Output], terminal: Terminal, tally: _Tally
) -> None:
    for place, event in events:
        if isinstance(event, Entry):
            for output in outputs:
                output.add(event)
            tally.statuses[event.record["status"]] += 1
            terminal.show(event.record)
            terminal.advance((place + event.progress) / len(batch.inputs), tally.statuses.total())
            continue
        for output in outputs:
            output.note(batch.inputs[place], event)
        terminal.tell(f"{batch.inputs[place]}: {event.text}")
        if event.lost:
            tally.incomplete.add(place)
        if event.mistake:
            tally.mistaken.add(place)


def _commit(places: list[Staged], terminal: Terminal, whole: bool) -> None:
    for place in places:
        if kept := place.commit(whole):
            terminal.tell(f"{place.name} is incomplete, so the earlier one is kept beside it as {kept.name}")


def _summary(tally: _Tally, inputs: int, seconds: float) -> str:
    statuses = ", ".join(f"{count:,} {status}" for status, count in tally.statuses.most_common()) or "none"
    text = f"{_counted(tally.statuses.total(), 'cloud')} ({statuses}) in {seconds:.1f} s"
    if tally.incomplete:
        text += f"; {len(tally.incomplete):,} of {_counted(inputs, 'input')} not read whole"
    return text


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
