"""From the clouds of several sources to results: what the node and the command share, so that both give the same."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Points, as_points, as_viewpoint
from ellipsoid_fitter_ros.cloud.decode import check_point_count, decode_points
from ellipsoid_fitter_ros.cloud.view import DisposableView, View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.pipeline import Pipeline
from ellipsoid_fitter_ros.stream.fusion import NewestViews
from ellipsoid_fitter_ros.stream.transform_buffer import (
    JUMP_NS,
    TransformBuffer,
    TransformError,
    frame_name,
    stamp_in_ns,
)

FUSED = "fused"
_ORIGIN = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Result:
    """The answer to one cloud."""

    source: str  # the cloud's topic or file, or "fused"
    stamp_ns: int  # the cloud's
    frame_id: str  # the output frame
    frame: Frame
    fused_stamps_ns: tuple[int, ...] = ()  # of all the stamped clouds that were merged into it


@dataclass(frozen=True)
class _LastCloud:
    stamp_ns: int
    frame_id: str
    restarts: int  # the transform buffer's count when this source's time last went back


class Dispatcher:
    """Keeps a pipeline per source, and places each cloud with the transforms at its stamp.

    `transforms` and `awaits_transform` may be used from any thread, the rest from one at a time.
    """

    def __init__(self, config: Config) -> None:
        self.transforms = TransformBuffer()
        self._config = config
        self._ids = itertools.count(1)
        self._forget_clouds()

    @property
    def config(self) -> Config:
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        old, self._config = self._config, config
        if (old.topics, old.fuse, old.target_frame) != (config.topics, config.fuse, config.target_frame):
            self._forget_clouds()
        elif (old.sensor, _body_frame(old)) != (config.sensor, _body_frame(config)):
            self._newest = NewestViews()  # they were placed by the old settings
        for pipeline in self._pipelines.values():
            pipeline.config = config

    def reset(self) -> None:
        """Forgets clouds, tracks and moving transforms. Ids go on counting."""
        self.transforms.clear()
        self._forget_clouds()

    def awaits_transform(self, cloud: Any, source: str = "") -> bool:
        """Whether a transform for this PointCloud2, the next of its source, has yet to come.

        The caller waits for up to `input.transform_wait`, and then processes the cloud anyway.
        """
        frame_id, stamp_ns = _header_of(cloud)
        if not frame_id:
            return False  # no wait can mend that
        try:
            self._placed(View(np.empty((0, 3))), frame_id, stamp_ns)
        except TransformError:
            return True
        return self._went_back(source, stamp_ns) and bool(self._left_behind(source, frame_id))

    def process(self, source: str, cloud: Any) -> Result:
        """The result for a PointCloud2; FAILED, with the cause, for a bad one."""
        kind = View if self._config.fuse else DisposableView  # a fused view serves until its source's next cloud
        return self._process(source, lambda: kind(decode_points(cloud), _ORIGIN), *_header_of(cloud))

    def process_points(
        self,
        source: str,
        points: ArrayLike,
        stamp_ns: int = 0,
        frame_id: str = "",
        viewpoint: ArrayLike | None = _ORIGIN,
        labels: ArrayLike | None = None,
    ) -> Result:
        """As `process`, for (n, 3) points. `sensor.frame` and `sensor.unknown` overrule the viewpoint."""
        return self._process(
            source, lambda: View(_within_limit(points), viewpoint, labels=labels), frame_name(frame_id), stamp_ns
        )

    def process_once(self, cloud: Any) -> Result:
        """The result for this PointCloud2 alone, with ids of its own. Tracks and fused views are left alone."""
        alone = Dispatcher(replace(self._config, fuse=False))
        alone.transforms = self.transforms
        return alone.process("", cloud)

    def silence(self, source: str, stamp_ns: int, cause: str) -> Result:
        """The FAILED result for a source that has timed out. Its last cloud is no longer fused."""
        last = self._last_clouds.get(source)
        return self._failure(source, last.frame_id if last else "", stamp_ns, cause)

    def _forget_clouds(self) -> None:
        self._pipelines: dict[str, Pipeline] = {}
        self._last_clouds: dict[str, _LastCloud] = {}
        self._newest = NewestViews()

    def _process(self, source: str, decode: Callable[[], View], frame_id: str, stamp_ns: int) -> Result:
        self._follow(source, frame_id, stamp_ns)
        started = time.perf_counter()
        try:
            view = self._placed(decode(), frame_id, stamp_ns)
        except ValueError as error:  # a CloudError, a TransformError, or points of the wrong shape
            return self._failure(source, frame_id, stamp_ns, str(error))
        decoding = time.perf_counter() - started
        if self._config.fuse:
            result = self._fused(source, view, stamp_ns)
        else:
            frame = self._pipeline(source).process_views([view], stamp_ns)
            result = Result(source, stamp_ns, self._output_frame(frame_id), frame)
        stage_seconds = {"decode": decoding, **result.frame.stage_seconds}
        return replace(result, frame=replace(result.frame, stage_seconds=stage_seconds))

    def _fused(self, source: str, view: View, stamp_ns: int) -> Result:
        if _has_return(as_points(view.points)):
            self._newest.put(source, view, stamp_ns)
        else:  # the other sources' points would hide that this one is blind
            self._newest.fail(source, "the cloud has no valid return")
        if gaps := self._newest.gaps(self._config.topics, self._config.input.timeout):
            return Result(FUSED, stamp_ns, self._output_frame(), Frame.failed("; ".join(gaps)))
        stamps = self._newest.stamps()
        # Tracks go by the newest stamp, which does not step back when sources take turns.
        frame = self._pipeline(FUSED).process_views(self._newest.views(), max(stamps, default=0))
        return Result(FUSED, stamp_ns, self._output_frame(), frame, tuple(sorted(stamps)))

    def _failure(self, source: str, frame_id: str, stamp_ns: int, cause: str) -> Result:
        if not self._config.fuse:
            return Result(source, stamp_ns, self._output_frame(frame_id), Frame.failed(cause))
        self._newest.fail(source, cause)
        return Result(FUSED, stamp_ns, self._output_frame(), Frame.failed(f"{source}: {cause}"))

    def _pipeline(self, source: str) -> Pipeline:
        if source not in self._pipelines:
            self._pipelines[source] = Pipeline(self._config, self._ids)
        return self._pipelines[source]

    def _output_frame(self, frame_id: str = "") -> str:
        return frame_name(self._config.target_frame) or frame_id

    def _placed(self, view: View, frame_id: str, stamp_ns: int) -> View:
        """Raises TransformError, or ValueError for a bad viewpoint."""
        cloud2target, cloud2sensor, cloud2body = (
            self.transforms.lookup(frame, frame_id, stamp_ns) if frame else None for frame in self._wanted_frames()
        )
        viewpoint = view.viewpoint if cloud2sensor is None else cloud2sensor.inverse().translation
        viewpoint = None if self._config.sensor.unknown else as_viewpoint(viewpoint, len(as_points(view.points)))
        return replace(view, viewpoint=viewpoint, cloud2target=cloud2target, cloud2body=cloud2body)

    def _wanted_frames(self) -> tuple[str, str, str]:
        """Those of the output, the sensor and the body; empty where no transform is needed."""
        return frame_name(self._config.target_frame), frame_name(self._config.sensor.frame), _body_frame(self._config)

    def _follow(self, source: str, frame_id: str, stamp_ns: int) -> None:
        """Drops what a change of the source's frame, or a jump of its time, has made wrong."""
        last = self._last_clouds.get(source) or _LastCloud(0, frame_id, self.transforms.restarts)
        restarts = last.restarts
        if self._went_back(source, stamp_ns):
            self.transforms.restart(self._left_behind(source, frame_id))
            restarts = self.transforms.restarts
        frame_id = frame_id or last.frame_id
        if self._output_frame(frame_id) != self._output_frame(last.frame_id):
            self._pipelines.pop(source, None)
        self._last_clouds[source] = _LastCloud(stamp_ns or last.stamp_ns, frame_id, restarts)

    def _went_back(self, source: str, stamp_ns: int) -> bool:
        """Each source is compared with itself alone, because their clocks may differ."""
        last = self._last_clouds.get(source)
        return last is not None and 0 != stamp_ns < last.stamp_ns - JUMP_NS

    def _left_behind(self, source: str, frame_id: str) -> list[str]:
        """The frames that would place the source's clouds with transforms from before its jump."""
        last = self._last_clouds.get(source)
        if last is None:
            return []
        wanted = filter(None, self._wanted_frames())
        return [frame for target in wanted for frame in self.transforms.left_behind(target, frame_id, last.restarts)]


def _header_of(cloud: Any) -> tuple[str, int]:
    return frame_name(cloud.header.frame_id), stamp_in_ns(cloud.header.stamp)


def _within_limit(points: ArrayLike) -> Points:
    check_point_count(len(points) if isinstance(points, np.ndarray) and points.ndim else 0)  # before any copy
    return as_points(points)


def _body_frame(config: Config) -> str:
    return frame_name(config.exclude.frame) if config.exclude.boxes else ""


def _has_return(points: Points) -> bool:
    # The first point settles it for a decoded cloud.
    return any((np.isfinite(part).all(axis=1) & part.any(axis=1)).any() for part in (points[:1], points))
