"""The pipeline of each source, kept for as long as what it has seen is valid."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from ellipsoid_fitter_ros.cloud.intake import Intake
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.pipeline import Pipeline
from ellipsoid_fitter_ros.stream.history import JUMP_NS
from ellipsoid_fitter_ros.stream.placement import Shot
from ellipsoid_fitter_ros.stream.transform_buffer import frame_name


class _SourcePipeline(Pipeline):
    """They share what is usual for each sensor, which outlasts them."""

    def __init__(self, config: Config, ids: Iterator[int], intake: Intake) -> None:
        super().__init__(config, ids)
        self._intake = intake

    def note_failure(self) -> None:
        self._clock.is_blind = True


@dataclass
class _World:
    pipeline: _SourcePipeline
    basis: dict[str, object]
    stamp_ns: int = 0  # of the last cloud that had one
    lead_ns: int = 0  # of the pipeline's time over the stamps

    def advance(self, stamp_ns: int) -> int:
        """The pipeline's time. It would forget all if that went back, so it stands still for a late cloud."""
        if stamp_ns:
            self.lead_ns += max(self.stamp_ns - stamp_ns, 0)
            self.stamp_ns = stamp_ns
        return self.stamp_ns + self.lead_ns

    def why_invalid(self, basis: dict[str, object], stamp_ns: int) -> str:
        if 0 != stamp_ns < self.stamp_ns - JUMP_NS:
            return f"the stamps went back by {(self.stamp_ns - stamp_ns) / 1e9:.3g} s"
        changed = (name for name in basis if basis[name] != self.basis[name])
        return next((f"{name} changed from {self.basis[name]!r} to {basis[name]!r}" for name in changed), "")


class Worlds:
    """A world is judged only when a cloud has been placed, so a bad cloud or a mistyped frame costs nothing."""

    def __init__(self) -> None:
        self._ids = itertools.count(1)
        self._worlds: dict[str, _World] = {}
        self._intake = Intake()

    def process(self, source: str, views: Sequence[View], anchor: Shot, output_frame: str, config: Config) -> Frame:
        """`anchor` gives the time and the output frame's place. The frame's advice tells if a memory was lost."""
        basis, world = _basis(config, output_frame), self._worlds.get(source)
        loss = world.why_invalid(basis, anchor.stamp_ns) if world else ""
        if world is None or loss:
            world = self._worlds[source] = _World(_SourcePipeline(config, self._ids, self._intake), basis)
        world.pipeline.config = config
        frame = world.pipeline.process_views(views, world.advance(anchor.stamp_ns), anchor.target2fixed)
        if loss and config.tracking.memory > 0:
            return replace(frame, advice="; ".join(filter(None, [forgotten(loss), frame.advice])))
        return frame

    def note_failure(self, source: str | None = None) -> None:
        """For a cloud that FAILED before it got here, or for all. The memory does not age until the next good one."""
        for name, world in self._worlds.items():
            if source in (None, name):
                world.pipeline.note_failure()

    def forget_sensors(self) -> None:
        self._intake.forget()

    def keep_only(self, sources: Collection[str]) -> list[str]:
        """Returns the sources whose worlds it has dropped. Ids go on counting."""
        dropped = [source for source in self._worlds if source not in sources]
        for source in dropped:
            del self._worlds[source]
        return dropped


def forgotten(cause: str) -> str:
    return f"the world was forgotten, since {cause}"


def _basis(config: Config, output_frame: str) -> dict[str, object]:
    """What gives a world's coordinates their meaning. With a fixed frame, the output frame is free to change."""
    fixed_frame = frame_name(config.tracking.fixed_frame)
    return {
        "tracking.fixed_frame": fixed_frame,
        "the output frame": fixed_frame or output_frame,
        "input.scale": config.input.scale,
    }
