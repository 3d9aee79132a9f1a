"""A recording's clouds, run through the node's own dispatcher."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.offline.errors import Problem, RecordingError
from ellipsoid_fitter_ros.offline.files import Request, read_cloud_file
from ellipsoid_fitter_ros.offline.files.arrays import raw_type
from ellipsoid_fitter_ros.offline.inputs import is_bag
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher, Result

FILE_FRAME = "cloud"
_NO_VIEWPOINT = "It is read as a map, without line of sight. For a scan in its sensor's frame, add --viewpoint 0 0 0."


@dataclass(frozen=True, eq=False)
class RecordedResult:
    """What the node would have published for one cloud."""

    input: str
    source: str  # the topic, "fused", or a cloud file's name
    stamp_ns: int  # the cloud's header; 0 for a file
    record_ns: int  # the bag's own time; 0 for a file
    frame_id: str
    frame: Frame
    columns: str = ""  # of a file, those taken as x, y and z, if there was a choice


@dataclass(frozen=True)
class Selection:
    """Which clouds of a bag to take, where a cloud file was seen from, and how to read it."""

    topics: tuple[str, ...] = ()
    start: float = 0.0  # seconds from the bag's beginning
    end: float = math.inf
    every: int = 1
    viewpoint: tuple[float, ...] | None = None
    columns: tuple[str, ...] = ()
    layout: str = ""

    def __post_init__(self) -> None:
        if not 0 <= self.start < math.inf:
            raise ValueError(f"start must be 0 or more seconds, not {self.start:g}")
        if not self.end >= self.start:
            raise ValueError(f"end ({self.end:g}) must not be before start ({self.start:g})")
        if self.every < 1 or self.every % 1:
            raise ValueError(f"every must be a whole number from 1, not {self.every}")
        if self.viewpoint is not None and (len(self.viewpoint) != 3 or not all(map(math.isfinite, self.viewpoint))):
            raise ValueError(f"viewpoint must be three finite numbers, not {self.viewpoint}")
        if self.columns and (len(self.columns) != 3 or not all(self.columns)):
            raise ValueError(f"columns must be three names or positions, as in 2,3,4, not {','.join(self.columns)!r}")
        if self.layout:
            raw_type(self.layout)


def fit_recording(
    path: str | os.PathLike[str],
    config: Config | None = None,
    *,
    topics: str | Sequence[str] = (),
    start: float = 0.0,
    end: float = math.inf,
    every: int = 1,
    viewpoint: Sequence[float] | None = None,
    columns: str | Sequence[str | int] = (),
    layout: str = "",
) -> Iterator[RecordedResult]:
    """One result per cloud of a bag or cloud file, in time order, as it is computed.

    Raises RecordingError if data was lost, but only after the last cloud that could be read.
    """
    names = (topics,) if isinstance(topics, str) else tuple(topics)
    chosen = tuple(str(each).strip() for each in (columns.split(",") if isinstance(columns, str) else columns))
    selection = Selection(names, start, end, every, None if viewpoint is None else tuple(viewpoint), chosen, layout)
    with open_recording(os.fspath(path), config or Config(), selection) as recording:
        yield from recording.results()
    for problem in recording.problems:
        if not problem.lost:
            warnings.warn(f"{recording.name}: {problem.text}", stacklevel=2)
    if losses := [problem.text for problem in recording.problems if problem.lost]:
        raise RecordingError(f"{recording.name}: {'; '.join(losses)}")


def open_recording(name: str, config: Config, selection: Selection) -> Recording:
    """Raises RecordingError."""
    if not is_bag(Path(name)):
        return Recording(name, config, selection)
    from ellipsoid_fitter_ros.offline.playback import BagRecording  # needs the extra "offline"

    return BagRecording(name, config, selection)


class Recording(ExitStack):
    """A cloud file; and what a bag has in common with one."""

    def __init__(self, name: str, config: Config, selection: Selection) -> None:
        super().__init__()
        self.name = name
        self.problems: list[Problem] = []
        self.expected_count = 1  # of results; for a part of a bag, an estimate
        self._config, self._selection = config, selection

    def results(self) -> Iterator[RecordedResult]:
        path, selection = Path(self.name), self._selection
        cloud = read_cloud_file(path, Request(selection.columns, selection.layout, self._config.scene.label_field))
        dispatcher = Dispatcher(self._config.updated({"fuse": False}))
        viewpoint = selection.viewpoint or cloud.viewpoint
        source = os.fsencode(path.name).decode(errors="replace")  # a message's strings are UTF-8
        result = dispatcher.process_points(source, cloud.points, 0, FILE_FRAME, viewpoint, labels=cloud.labels)
        if viewpoint is None and self._config.scene.enabled and not self._config.sensor.unknown:
            result = replace(result, frame=replace(result.frame, advice=result.frame.advice or _NO_VIEWPOINT))
        yield replace(self._recorded(result, 0), columns=cloud.columns)

    def _recorded(self, result: Result, record_ns: int) -> RecordedResult:
        return RecordedResult(self.name, result.source, result.stamp_ns, record_ns, result.frame_id, result.frame)
