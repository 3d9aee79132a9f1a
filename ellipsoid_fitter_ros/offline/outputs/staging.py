"""Outputs are written beside their place and moved there at the end, so a failed run destroys nothing."""

import itertools
import os
import shutil
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from ellipsoid_fitter_ros.offline.errors import Problem, UsageError, cause_of
from ellipsoid_fitter_ros.offline.inputs import TEXT_SUFFIXES, is_recording_name
from ellipsoid_fitter_ros.offline.job import Entry

STANDARD_OUTPUT = "-"


class Output(ABC):
    def __init__(self, file: Any) -> None:
        self._file = file

    @abstractmethod
    def add(self, entry: Entry) -> None: ...

    def note(self, name: str, problem: Problem) -> None:  # noqa: B027 (most outputs hold results alone)
        """A problem of the input with this name."""

    def close(self) -> None:
        self._file.close()


class Staged:
    """The place of one output, and the path to write to meanwhile."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.target = self.path = Path(name)
        self._folder: Path | None = None
        if is_stream(name):
            return
        self.target = Path(os.path.realpath(name))
        try:
            self.target.parent.mkdir(parents=True, exist_ok=True)
            self._folder = Path(tempfile.mkdtemp(prefix=".ellipsoid-fitter-", dir=self.target.parent))
        except OSError as error:
            raise UsageError(f"cannot write {name}: {cause_of(error)}") from error
        self.path = self._folder / self.target.name

    def open_text(self) -> TextIO:
        target, is_file = (sys.stdout.fileno(), False) if self.name == STANDARD_OUTPUT else (self.path, True)
        return open(target, "w", 1, encoding="utf-8", errors="backslashreplace", newline="", closefd=is_file)

    def commit(self, whole: bool) -> Path | None:
        """A partial result moves the earlier one aside instead of replacing it; returns where to."""
        if self._folder is None:
            return None
        kept = None
        if self.target.exists() and not whole:
            names = (self.target.with_stem(f"{self.target.stem}.earlier-{k}") for k in itertools.count(1))
            kept = self.target.rename(next(name for name in names if not os.path.lexists(name)))
        elif self.target.is_dir():
            self.target.rename(self._folder / f"{self.target.name}.replaced")
        self.path.replace(self.target)
        return kept

    def close(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)


def is_stream(name: str) -> bool:
    """Standard output, a device or a pipe: written to directly, and never replaced."""
    path = Path(name)
    special = name == STANDARD_OUTPUT or os.path.abspath(name).startswith(("/dev/std", "/dev/fd/"))
    return special or (path.exists() and not path.is_file() and not path.is_dir())


def check_places(outputs: Mapping[str, str], inputs: Sequence[str]) -> None:
    """`outputs` maps each flag to its path. Raises UsageError if one would harm an input or another output."""
    for (flag, name), (other_flag, other) in itertools.combinations(outputs.items(), 2):
        if name == other == STANDARD_OUTPUT or (not (is_stream(name) or is_stream(other)) and _overlap(name, other)):
            raise UsageError(f"{flag} and {other_flag} both write to {name}")
    for flag, name in outputs.items():
        path = Path(name)
        if is_stream(name):
            continue
        if clash := next((each for each in inputs if _overlap(name, each)), None):
            raise UsageError(f"{flag} {name} would write over or into the input {clash}")
        if flag != "--bag" and path.is_dir():
            raise UsageError(f"{flag} {name} is a folder; name a file")
        # As after `--csv *.pcd`, where the shell makes the first input the output.
        if path.is_file() and is_recording_name(path) and path.suffix.lower() not in TEXT_SUFFIXES:
            raise UsageError(f"{flag} {name} would overwrite a recording")


def _overlap(one: str, other: str) -> bool:
    """Whether they are the same, by any link or spelling, or one lies in the other."""
    first, second = Path(os.path.realpath(one)), Path(os.path.realpath(other))
    if first.is_relative_to(second) or second.is_relative_to(first):
        return True
    return os.path.exists(first) and os.path.exists(second) and first.samefile(second)
