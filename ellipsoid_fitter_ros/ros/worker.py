"""The thread that fits, so that the executor stays free for clouds, transforms and services."""

import math
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from rclpy.node import Node

from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.ros.inbox import Inbox, Job
from ellipsoid_fitter_ros.stream.dispatch import FUSED, Dispatcher, Result
from ellipsoid_fitter_ros.stream.transform_buffer import stamp_in_ns
from ellipsoid_fitter_ros.stream.worlds import forgotten

NO_SCENE = "scene.enabled is off, so only one object per source is bounded"
_BEFORE_RESET = "the cloud came before the world was reset"


@dataclass(frozen=True, eq=False)
class Answer:
    """A topic's latest result. Its cloud is not kept."""

    result: Result
    arrived_at: float  # of the cloud, on the steady clock
    is_scene: bool  # by the settings that made it, which may have changed since


class Worker:
    """Turns the inbox's jobs into results, and publishes them. It alone drives the dispatcher."""

    def __init__(self, node: Node, config: Config, publish: Callable[[Result, Config], None]) -> None:
        self._node = node
        self._publish = publish
        self._dispatcher = Dispatcher(config)
        self.transforms, self.robot = self._dispatcher.transforms, self._dispatcher.robot
        self.inbox = Inbox(config, self._dispatcher.awaits_transform)
        self.answers: dict[str, Answer] = {}  # by topic, the newest last; replaced, never changed, for other threads
        self._publishing = threading.Lock()
        self._chores: deque[Callable[[], None]] = deque()  # for the dispatcher, between two jobs
        self._reset_at = -math.inf  # on the steady clock
        self._stopped = False
        self.thread = threading.Thread(target=self._run, name="fitting", daemon=True)
        self.thread.start()

    def configure(self, config: Config, topics: Iterable[str], farewell: str) -> None:
        """A source that this ends gets a last FAILED result with the cause `farewell`, and nothing after that."""
        with self._publishing:
            before = self.result_sources
            self.inbox.configure(config, topics)
            after = self.result_sources
            self._fail(before - after, farewell)
            self.answers = {
                topic: answer
                for topic, answer in self.answers.items()
                if topic in self.inbox.sources and answer.result.source in after
            }
            if before and not after:
                self._chores.append(self._dispatcher.pause)
            if after != before and (after or not config.tracking.memory):  # a memory outlasts a deactivation
                self._chores.append(partial(self._forget, after, farewell))

    def reset(self, cause: str) -> None:
        """Forgets the world. Each source is FAILED until a cloud that arrives after this call has been answered."""
        with self._publishing:
            self._chores.append(partial(self._forget, set(), cause))
            self._reset_at = time.monotonic()
            self._fail(self.result_sources, forgotten(cause))
            self.answers = {}

    @property
    def result_sources(self) -> set[str]:
        """Empty while the node is not active."""
        return {FUSED} if self.inbox.config.fuse and self.inbox.sources else set(self.inbox.sources)

    def fresh_answers(self) -> list[Answer]:
        """One for each source. Raises ValueError unless every topic has had a good cloud within `input.timeout`."""
        inbox, answers = self.inbox, self.answers
        if not inbox.sources:
            raise ValueError("the node is not active")
        if unheard := [topic for topic in inbox.sources if topic not in answers]:
            raise ValueError(f"no result yet from {', '.join(unheard)}")
        # Fused topics share a source, whose newest result replaces the others.
        newest = list({answer.result.source: answer for answer in answers.values()}.values())
        for result in (answer.result for answer in newest):
            if result.frame.status is Status.FAILED:
                raise ValueError(f"{result.source} FAILED: {result.frame.detail}")
        for topic, answer in answers.items():
            if (age := time.monotonic() - answer.arrived_at) > inbox.config.input.timeout:
                raise ValueError(f"{topic} is stale: its latest result is from a cloud that came {age:.1f} s ago")
        return newest

    def stop(self) -> None:
        """A fit that is under way is not awaited, and its result is dropped."""
        with self._publishing:
            self._stopped = True

    def _run(self) -> None:
        while not self._stopped:
            config = self.inbox.config
            if config is not self._dispatcher.config:
                self._dispatcher.config = config
            self._do_chores()
            if job := self.inbox.take(config):
                self._do_chores()  # one may have been asked for just before this job came
                self._answer(job)

    def _do_chores(self) -> None:
        while self._chores:
            self._chores.popleft()()

    def _forget(self, but: set[str], cause: str) -> None:
        for source in self._dispatcher.forget_worlds(but):
            if self._dispatcher.config.tracking.memory:
                self._node.get_logger().warning(f"{source}: {forgotten(cause)}")

    def _fail(self, sources: set[str], cause: str) -> None:
        frames = {answer.result.source: answer.result.frame_id for answer in self.answers.values()}
        for source in sorted(sources):
            result = Result(source, self._now_ns(), frames.get(source, ""), Frame.failed(cause))
            self._publish(result, self.inbox.config)

    def _answer(self, job: Job) -> None:
        try:
            self._deliver(job, self._result_of(job))
        except Exception as error:  # even out of memory: the cloud gets its answer, and the next one its chance
            self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
            stamp_ns = self._now_ns() if job.cloud is None else stamp_in_ns(job.cloud.header.stamp)
            self._deliver(job, self._dispatcher.silence(job.source.name, stamp_ns, f"internal error: {error!r}"))

    def _result_of(self, job: Job) -> Result:
        topic = job.source.name
        if job.cloud is not None:
            if job.arrived_at <= self._reset_at:  # it must not enter the new world
                return self._dispatcher.silence(topic, stamp_in_ns(job.cloud.header.stamp), _BEFORE_RESET)
            return self._dispatcher.process(topic, job.cloud)
        publishers = self._node.count_publishers(topic)
        hint = "check its QoS, and the transport if clouds are large" if publishers else "it has no publisher"
        cause = f"no cloud on {topic} for {job.arrived_at - job.source.heard_at:.1f} s; {hint}"
        return self._dispatcher.silence(topic, self._now_ns(), cause)

    def _deliver(self, job: Job, result: Result) -> None:
        source, config = job.source, self._dispatcher.config
        with self._publishing:
            if self._stopped or self.inbox.sources.get(source.name) is not source:
                return
            if result.source not in self.result_sources:  # `fuse` has changed meanwhile
                source.skipped += job.cloud is not None
                return
            if job.cloud is not None and job.arrived_at <= self._reset_at:  # it may have met the old world
                stamp_ns = stamp_in_ns(job.cloud.header.stamp)
                result = replace(result, stamp_ns=stamp_ns, frame=Frame.failed(_BEFORE_RESET))
            others = {topic: answer for topic, answer in self.answers.items() if topic != source.name}
            self.answers = {**others, source.name: Answer(result, job.arrived_at, config.scene.enabled)}
            self._publish(result, config)
            if job.cloud is not None:
                source.processed += 1
                source.failed += result.frame.status is Status.FAILED

    def _now_ns(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)


def scenes_only(answers: list[Answer]) -> list[Answer]:
    """Raises ValueError if any leaves obstacles out."""
    if not all(answer.is_scene for answer in answers):
        raise ValueError(NO_SCENE)
    return answers


def oldest_stamp_ns(results: Iterable[Result]) -> int:
    return min(min(result.fused_stamps_ns, default=result.stamp_ns) for result in results)


def common_frame(results: Iterable[Result]) -> str:
    """Raises ValueError if there is none."""
    frames = sorted({result.frame_id for result in results})
    if len(frames) > 1:
        raise ValueError(f"the sources are in different frames ({', '.join(frames)}); set target_frame")
    return frames[0]
