"""One run of `ellipsoid-fitter fit`: from jobs to outputs and an exit status."""

import gc
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass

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


def run_batch(batch: Batch) -> int:
    """Returns the exit status. Raises UsageError, or OSError if an output cannot be written."""
    started = time.perf_counter()
    gc.freeze()  # or a street's records would set off a search through all that was imported
    piped = any(name in (STANDARD_OUTPUT, "/dev/stdout") for name in batch.outputs.values())
    shown = not (batch.quiet or piped), not batch.quiet, bool(batch.outputs), bool(batch.config.scene.label_field)
    with StopSignals() as stop, Terminal(*shown) as terminal, ExitStack() as stack:
        places = {flag: stack.enter_context(closing(Staged(name))) for flag, name in batch.outputs.items()}
        stack.callback(_abandon, outputs := list[Output]())
        outputs.extend(_output(flag, place, batch) for flag, place in places.items())
        events = stack.enter_context(closing(_events(batch, stop.requested, terminal)))
        statuses, lost = _deliver(stop.interruptible(events), batch.inputs, outputs, terminal)
        while outputs:
            if stop.number:
                outputs[-1].note("", Problem("the run was interrupted", lost=True))
            outputs.pop().close()
        for place in places.values() if statuses else ():
            if kept := place.commit(whole=not (stop.number or lost)):
                terminal.tell(f"{place.name} is incomplete, so the earlier one is kept beside it as {kept.name}")
        if stop.number or (statuses and not batch.quiet):
            summary = _summary(statuses, len(lost), len(batch.inputs), time.perf_counter() - started)
            terminal.tell(f"interrupted after {summary}" if stop.number else summary)
    if stop.number:
        return 128 + stop.number
    return WRONG_USAGE if any(lost.values()) and not statuses else INCOMPLETE if lost else DONE


def _deliver(
    events: Iterable[tuple[int, Event]], inputs: Sequence[str], outputs: list[Output], terminal: Terminal
) -> tuple[Counter[str], dict[int, bool]]:
    """Counts the statuses, and tells for each input that was not read whole whether an argument is at fault."""
    statuses, lost = Counter[str](), dict[int, bool]()
    for place, event in events:
        for output in outputs:
            output.add(event) if isinstance(event, Entry) else output.note(inputs[place], event)
        if isinstance(event, Entry):
            statuses[event.record["status"]] += 1
            terminal.show(event.record)
            terminal.advance((place + event.progress) / len(inputs), statuses.total())
        else:
            terminal.tell(f"{inputs[place]}: {event.text}")
            lost |= {place: event.mistake} if event.lost else {}
    terminal.end_table()
    return statuses, lost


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
    messages, lines = "--bag" in batch.outputs, "--jsonl" in batch.outputs
    jobs = [Job(name, batch.config, batch.selection, previews, messages, lines) for name in batch.inputs]
    if batch.scheduler:
        from ellipsoid_fitter_ros.offline.cluster import run_on_cluster  # needs the extra "dask"

        return run_on_cluster(jobs, batch.scheduler, stopped, terminal.tell)
    processes = min(batch.processes or os.cpu_count() or 1, len(jobs))
    return run_in_processes(jobs, processes, stopped) if processes > 1 else run_here(jobs, stopped)


def _summary(statuses: Counter[str], lost: int, inputs: int, seconds: float) -> str:
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common()) or "none"
    losses = f"; {lost:,} of {_counted(inputs, 'input')} not read whole" if lost else ""
    return f"{_counted(statuses.total(), 'cloud')} ({counts}) in {seconds:.1f} s{losses}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
