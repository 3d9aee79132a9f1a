"""From the clouds of several sources to results: what the node and the command share, so that both give the same."""

import itertools
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.cloud.blindness import check_at_a_glance
from ellipsoid_fitter_ros.cloud.decode import CloudError, decode_labels, decode_rays
from ellipsoid_fitter_ros.cloud.sweep import decode_times, estimated_end
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.robot import Robot, RobotError
from ellipsoid_fitter_ros.stream.fusion import Fusion, Moment
from ellipsoid_fitter_ros.stream.history import JUMP_NS
from ellipsoid_fitter_ros.stream.placement import Placement, Shot
from ellipsoid_fitter_ros.stream.robot_state import RobotState
from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer, TransformError, frame_name, stamp_in_ns
from ellipsoid_fitter_ros.stream.worlds import Worlds

FUSED = "fused"
_ORIGIN = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Result:
    """The answer to one cloud."""

    source: str  # the cloud's topic or file, or "fused"
    stamp_ns: int  # the cloud's, or that of the moment which was fused
    frame_id: str  # the output frame
    frame: Frame
    fused_stamps_ns: tuple[int, ...] = ()  # of all the stamped clouds that were merged into it


@dataclass(frozen=True)
class _LastCloud:
    stamp_ns: int
    frame_id: str
    stamped_at: float  # by the dispatcher's clock, when this stamp first came
    jumped_at: int  # the transform buffer's count of events when this source's time last went back


class Dispatcher:
    """Keeps a world per source, and places each cloud with the transforms at its stamp.

    `transforms`, `robot` and `awaits_transform` may be used from any thread, the rest from one at a time.
    `clock` gives the seconds by which a stamp that stands still grows old.
    """

    def __init__(self, config: Config, clock: Callable[[], float] = time.monotonic) -> None:
        self.transforms = TransformBuffer()
        self.robot = RobotState(self.transforms)
        self._config, self._clock = config, clock
        self._worlds = Worlds()
        self._last_fused: tuple[Moment, Frame] | None = None
        self._forget_clouds()

    @property
    def config(self) -> Config:
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        old, self._config = self._config, config
        if not config.scene.enabled:  # nothing watches the sensors then, so they may be changed in any way
            self._worlds.forget_sensors()
        if _source_settings(old) != _source_settings(config):
            self._forget_clouds()
        elif _shot_settings(old) != _shot_settings(config):
            self._fusion = Fusion()
        self._last_fused = None

    def pause(self) -> None:
        """Forgets clouds and moving transforms, which are outdated after a pause. The worlds stay, and do not age."""
        self.transforms.clear()
        self._forget_clouds()
        self._worlds.note_failure()

    def forget_worlds(self, but: Collection[str] = ()) -> list[str]:
        """Returns the sources whose worlds it has dropped. Ids go on counting."""
        if FUSED not in but:
            self._fusion, self._last_fused = Fusion(), None
        return self._worlds.keep_only(but)

    def awaits_transform(self, cloud: Any, source: str = "") -> bool:
        """Whether a transform or the robot's description has yet to come for this PointCloud2, the next of its source.

        The caller waits for up to `input.transform_wait`, and then processes the cloud anyway.
        """
        config, (frame_id, stamp_ns) = self._config, _header_of(cloud)
        if not frame_id:
            return False  # no wait can mend that
        try:
            robot, sweep_seconds = self.robot.robot(config.robot), estimated_end(cloud) if config.input.deskew else 0.0
            if behind := self._left_behind(source, frame_id, stamp_ns):
                return not self.transforms.next_lap_reaches(behind, stamp_ns + round(sweep_seconds * 1e9))
            Placement(self.transforms, config, frame_id, stamp_ns).check(robot, sweep_seconds)
        except TransformError:
            return True
        except RobotError:
            return not self.robot.is_described(config.robot)
        except CloudError:
            pass
        return False

    def process(self, source: str, cloud: Any) -> Result:
        """The result for a PointCloud2; FAILED, with the cause, for a bad one."""

        def decode() -> tuple[View, Floats | None]:
            view = View(decode_rays(cloud), _ORIGIN, labels=decode_labels(cloud, self._config.scene.label_field))
            return view, decode_times(cloud) if self._config.input.deskew else None

        return self._process(source, decode, *_header_of(cloud))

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
        view = View(points, viewpoint, labels=labels)
        return self._process(source, lambda: (view, None), frame_name(frame_id), stamp_ns)

    def process_once(self, cloud: Any) -> Result:
        """The result for this PointCloud2 alone, with ids of its own. Tracks and fused views are left alone."""
        alone = Dispatcher(replace(self._config, fuse=False))
        alone.transforms, alone.robot = self.transforms, self.robot
        return alone.process("", cloud)

    def silence(self, source: str, stamp_ns: int, cause: str) -> Result:
        """The FAILED result for a source that has timed out. Its last cloud is no longer fused."""
        last = self._last_clouds.get(source)
        return self._failure(source, last.frame_id if last else "", stamp_ns, cause)

    def _forget_clouds(self) -> None:
        self._last_clouds: dict[str, _LastCloud] = {}
        self._fusion = Fusion()
        self._last_fused = None
        self._advised = False

    def _process(
        self, source: str, decode: Callable[[], tuple[View, Floats | None]], frame_id: str, stamp_ns: int
    ) -> Result:
        self._follow(source, frame_id, stamp_ns)
        started, placement = time.perf_counter(), Placement(self.transforms, self._config, frame_id, stamp_ns)
        try:
            self._check_stamp(source, stamp_ns)
            view, seconds = decode()
            check_at_a_glance(view)  # a fused cloud may wait for its turn, but its fault must not
            shot = placement.shot(replace(view, source=source), self.robot.robot(self._config.robot), seconds)
        except ValueError as error:  # of the cloud, a transform or the robot; or arrays of the wrong shape
            return self._failure(source, frame_id, stamp_ns, str(error))
        decoding = time.perf_counter() - started
        if self._config.fuse:
            result = self._fused(source, shot)
        else:
            frame = self._worlds.process(source, [shot.view], shot, self._output_frame(frame_id), self._config)
            result = Result(source, stamp_ns, self._output_frame(frame_id), frame)
        stages = result.frame.stage_seconds
        frame = replace(result.frame, stage_seconds={**stages, "decode": decoding + stages.get("decode", 0.0)})
        if not (self._advised or frame.advice) and (advice := placement.advice()):
            frame, self._advised = replace(frame, advice=advice), True
        return replace(result, frame=frame)

    def _fused(self, source: str, shot: Shot) -> Result:
        """While a cloud of another source is due, the last moment is given again."""
        self._fusion.put(source, shot)
        try:
            moment = self._fusion.moment(self._config)
        except CloudError as gaps:
            self._worlds.note_failure(FUSED)
            return Result(FUSED, shot.stamp_ns, self._output_frame(), Frame.failed(str(gaps)))
        anchor = moment.anchor
        if self._last_fused and self._last_fused[0] == moment:
            frame = replace(self._last_fused[1], advice="")
        else:
            frame = self._worlds.process(FUSED, moment.views(), anchor, self._output_frame(), self._config)
            self._last_fused = moment, frame
        stamps = tuple(sorted(each.stamp_ns for each in moment.shots if each.stamp_ns))
        stamp_ns = shot.stamp_ns if frame.status is Status.FAILED else anchor.stamp_ns
        return Result(FUSED, stamp_ns, self._output_frame(), frame, stamps)

    def _failure(self, source: str, frame_id: str, stamp_ns: int, cause: str) -> Result:
        self._worlds.note_failure(FUSED if self._config.fuse else source)
        if not self._config.fuse:
            return Result(source, stamp_ns, self._output_frame(frame_id), Frame.failed(cause))
        self._fusion.fail(source, cause)
        return Result(FUSED, stamp_ns, self._output_frame(), Frame.failed(f"{source}: {cause}"))

    def _output_frame(self, frame_id: str = "") -> str:
        return frame_name(self._config.target_frame) or frame_id

    def _check_stamp(self, source: str, stamp_ns: int) -> None:
        age = self._clock() - self._last_clouds[source].stamped_at
        if stamp_ns and age > self._config.input.timeout and not self._config.sensor.unknown:
            raise CloudError(
                f"the clouds have had one stamp for more than {self._config.input.timeout:g} s: "
                "the driver repeats an old cloud; if it is a map, set sensor.unknown"
            )

    def _follow(self, source: str, frame_id: str, stamp_ns: int) -> None:
        """Notes the source's frame and time, and drops the transforms that a jump of its time has made wrong."""
        last = self._last_clouds.get(source) or _LastCloud(0, frame_id, self._clock(), self.transforms.events)
        if self._went_back(source, stamp_ns):
            self.transforms.restart(self._left_behind(source, frame_id, stamp_ns))
            last = replace(last, jumped_at=self.transforms.events)
        if 0 != stamp_ns != last.stamp_ns:
            last = replace(last, stamp_ns=stamp_ns, stamped_at=self._clock())
        self._last_clouds[source] = replace(last, frame_id=frame_id or last.frame_id)

    def _went_back(self, source: str, stamp_ns: int) -> bool:
        """Each source is compared with itself alone, because their clocks may differ."""
        last = self._last_clouds.get(source)
        return last is not None and 0 != stamp_ns < last.stamp_ns - JUMP_NS

    def _left_behind(self, source: str, frame_id: str, stamp_ns: int) -> list[str]:
        """The frames that would place this cloud with transforms from before its source's jump back."""
        last = self._last_clouds.get(source)
        if last is None or not self._went_back(source, stamp_ns):
            return []
        wanted = Placement(self.transforms, self._config, frame_id, stamp_ns).frames(self._usable_robot())
        moving = (self.transforms.moving_frames(target, frame_id, last.jumped_at) for target in wanted)
        return list(dict.fromkeys(itertools.chain.from_iterable(moving)))

    def _usable_robot(self) -> Robot | None:
        try:
            return self.robot.robot(self._config.robot)
        except RobotError:  # the cloud's result names it
            return None


def _header_of(cloud: Any) -> tuple[str, int]:
    return frame_name(cloud.header.frame_id), stamp_in_ns(cloud.header.stamp)


def _source_settings(config: Config) -> object:
    """Those without which the earlier clouds of a source mean nothing."""
    return config.topics, config.fuse, config.target_frame, config.tracking.fixed_frame, config.input.scale


def _shot_settings(config: Config) -> object:
    """Those by which a cloud is decoded and placed."""
    body = config.exclude.frame if config.exclude.boxes else ""
    robot = config.robot.enabled, config.robot.description_file
    return config.sensor, body, robot, config.input.deskew, config.scene.label_field
