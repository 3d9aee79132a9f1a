"""What a person sees: the table on standard output; messages and the progress bar on standard error."""

import contextlib
import math
import os
import sys
from typing import Any

from ellipsoid_fitter_ros.offline.records import Record, surface_quality

PROGRAM = "ellipsoid-fitter"
_HEADINGS = ("time/s", "status", "id", "centre x, y, z", "semi-axes", "sigma", "seen", "ellipsoid", "bounds")
_ROW = "{:>8} {:<6} {:>4} {:>29}  {:>26} {:>8} {:>4} {:>9} {:>6}"


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def mute_standard_output() -> None:
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


class Terminal(contextlib.ExitStack):
    """Rows are printed as they come, in fixed columns, so that a long bag shows results at once."""

    def __init__(self, table: bool, bar: bool, files_follow: bool) -> None:
        super().__init__()
        self._table = table
        self._files_follow = files_follow
        self._input: str | None = None
        self._source: str | None = None
        self._first_ns = 0
        self._bar: Any = None
        if bar and sys.stderr.isatty():
            with contextlib.suppress(ImportError):  # of the extra "offline"; plain files work without
                self._start_bar()

    def tell(self, text: str) -> None:
        self._print(f"{PROGRAM}: {printable(text)}", sys.stderr)

    def show(self, record: Record) -> None:
        if not self._table:
            return
        lines = []
        if record["input"] != self._input:
            lines += [""] * (self._input is not None) + [record["input"], _ROW.format(*_HEADINGS)]
            self._input, self._source, self._first_ns = record["input"], None, record["record_ns"]
        if record["source"] != self._source and not record["input"].endswith(record["source"]):
            lines.append(f"{record['source']} in {record['frame_id'] or 'no frame'}")
            self._source = record["source"]
        lines += _rows(record, f"{(record['record_ns'] - self._first_ns) / 1e9:.3f}")
        try:
            self._print("\n".join(map(printable, lines)), sys.stdout)
        except BrokenPipeError:
            if not self._files_follow:
                raise
            mute_standard_output()  # `| head` has seen enough, but the files are still wanted

    def advance(self, share: float, clouds: int) -> None:
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=share, description=f"{clouds:,} clouds")

    def _start_bar(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
        self._bar = self.enter_context(bar)
        bar.add_task("starting", total=1.0)

    def _print(self, text: str, stream: Any) -> None:
        if self._bar is not None and stream.isatty():
            self._bar.console.out(text, highlight=False)  # above the bar
        else:
            encoding = stream.encoding or "utf-8"
            print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _rows(record: Record, time: str) -> list[str]:
    if not record["ellipsoids"]:
        return [f"{time:>8} {record['status']:<6} {record['detail']}".rstrip()]
    style = _length_style(max(max(found["semi_axes"]) for found in record["ellipsoids"]))
    return [
        _ROW.format(*((time, record["status"]) if place == 0 else ("", "")), *_cells(found, style))
        for place, found in enumerate(record["ellipsoids"])
    ]


def _cells(found: Record, style: str) -> list[object]:
    sigma, coverage = surface_quality(found)
    return [
        found["id"],
        " ".join(f"{value:9{style}}" for value in found["center"]),
        " ".join(f"{value:8{style}}" for value in found["semi_axes"]),
        "-" if sigma is None else f"{sigma:.2g}",
        "-" if coverage is None else f"{coverage:.0%}",
        "yes" if found["is_ellipsoid"] else "no",
        len(found["bounds"]),
    ]


def _length_style(size: float) -> str:
    """A precision that suits the largest object, whatever the unit."""
    if not 1e-4 < size < 1e6:
        return ".2e"
    return f".{min(max(3 - math.floor(math.log10(size)), 1), 4 + (size < 0.01))}f"
