"""What a person sees: the table on standard output; messages and the progress bar on standard error."""

import contextlib
import os
import shutil
import sys
from typing import Any

from ellipsoid_fitter_ros.offline.outputs.table import Table
from ellipsoid_fitter_ros.offline.records import Record

PROGRAM = "ellipsoid-fitter"


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def mute_standard_output() -> None:
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


class Terminal(contextlib.ExitStack):
    def __init__(self, table: bool, bar: bool, files_follow: bool, labelled: bool) -> None:
        super().__init__()
        self._wants_table, self._files_follow, self._labelled = table, files_follow, labelled
        self._table: Table | None = None
        self._bar: Any = None
        if bar and sys.stderr.isatty():
            with contextlib.suppress(ImportError):  # of the extra "offline"; plain files work without
                self._start_bar()

    def tell(self, text: str) -> None:
        self._print(f"{PROGRAM}: {printable(text)}", sys.stderr)

    def show(self, record: Record) -> None:
        if not self._wants_table:
            return
        if self._table is None or record["input"] != self._table.input:
            self._show_lines([*self._table.last_lines(), ""] if self._table else [])
            width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
            self._table = Table(record, width, self._labelled)
        self._show_lines(self._table.lines(record))

    def end_table(self) -> None:
        self._show_lines(self._table.last_lines() if self._table else [])

    def _show_lines(self, lines: list[str]) -> None:
        try:
            if lines:
                self._print("\n".join(map(printable, lines)), sys.stdout)
        except BrokenPipeError:
            if not self._files_follow:
                raise
            mute_standard_output()  # `| head` has seen enough, but the files are still wanted

    def advance(self, share: float, clouds: int) -> None:
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=share, description=f"{clouds:,} clouds", refresh=True)

    def _start_bar(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        off: dict[str, Any] = dict.fromkeys(("redirect_stdout", "redirect_stderr", "auto_refresh"), False)  # no thread
        self._bar = self.enter_context(Progress(console=Console(stderr=True), transient=True, **off))
        self._bar.add_task("starting", total=1.0)

    def _print(self, text: str, stream: Any) -> None:
        if self._bar is not None and stream.isatty():
            self._bar.console.out(text, highlight=False)  # above the bar
        else:
            encoding = stream.encoding or "utf-8"
            print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
