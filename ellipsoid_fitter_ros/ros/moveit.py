"""Keeps MoveIt's planning scene up to date, while `moveit.enabled` is on."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.event_handler import PublisherEventCallbacks
from rclpy.node import Node

from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.messages.planning_scene import SceneMirror
from ellipsoid_fitter_ros.stream.dispatch import Result

AUDIT_SECONDS = 1.0
_PATIENCE_SECONDS = 10.0  # with an answer from MoveIt, which may have died


class MoveItOutput:
    """Sends diffs from the last good result of each source. Only `note` is called from outside the executor."""

    def __init__(self, node: Node, sources: Callable[[], set[str]]) -> None:
        self._node, self._sources = node, sources
        self._mirror = SceneMirror(node.get_fully_qualified_name())
        self._config = Config()
        self._results: dict[str, Result] = {}
        self._lock = threading.Lock()
        self._is_due = False
        self._publisher: Any = None
        self._timers: list[Any] = []
        self._question: tuple[Any, float] | None = None

    def configure(self, config: Config) -> None:
        old, self._config = self._config.moveit, config
        if config.moveit == old:
            return
        while self._timers:
            self._node.destroy_timer(self._timers.pop())
        if config.moveit.enabled:
            if self._publisher is None:
                self._connect()
            steady = Clock(clock_type=ClockType.STEADY_TIME)
            periods = {self._send: 1 / config.moveit.max_rate, self._audit: AUDIT_SECONDS}
            self._timers = [self._node.create_timer(period, work, clock=steady) for work, period in periods.items()]
        elif old.enabled:
            with self._lock:
                self._results = {}
            self._publish(self._mirror.diff([], config))

    def note(self, result: Result, config: Config) -> None:
        """`config` is the one that made the result."""
        if self._config.moveit.enabled and config.scene.enabled and result.frame.status is not Status.FAILED:
            with self._lock:
                self._results[result.source], self._is_due = result, True

    def forget(self) -> None:
        """The next diff removes what the results so far have put into the scene."""
        with self._lock:
            self._results, self._is_due = {}, True
        self._mirror.doubt_ground()

    def _connect(self) -> None:
        from moveit_msgs.msg import PlanningScene
        from moveit_msgs.srv import GetPlanningScene

        events = PublisherEventCallbacks(matched=self._welcome)
        self._publisher = self._node.create_publisher(PlanningScene, "planning_scene", 10, event_callbacks=events)
        self._client = self._node.create_client(GetPlanningScene, "get_planning_scene")

    def _welcome(self, event: Any) -> None:
        if event.total_count_change:
            self._mirror.start_over()
            self._is_due = True

    def _send(self) -> None:
        if not (self._is_due and self._publisher.get_subscription_count()):
            return
        with self._lock:
            # Until every source has looked, what a former source or a former run has seen may be all that is known.
            sources = self._sources()
            if is_complete := bool(sources) and sources <= self._results.keys():
                self._results = {source: self._results[source] for source in sorted(sources)}
            results, self._is_due = list(self._results.values()), False
        self._publish(self._mirror.diff(results, self._config, keep_foreign=not is_complete))

    def _publish(self, diff: bytes | None) -> None:
        if diff:
            self._publisher.publish(diff)

    def _audit(self) -> None:
        """Asks MoveIt what it holds: a busy one drops diffs, and others may clear the scene or pick things up."""
        if self._question and not self._question[0].done():
            if time.monotonic() - self._question[1] < _PATIENCE_SECONDS:
                return
            self._client.remove_pending_request(self._question[0])
        self._question = None
        if self._client.service_is_ready():
            request = self._client.srv_type.Request()
            parts = request.components
            parts.components = parts.WORLD_OBJECT_NAMES | parts.ROBOT_STATE_ATTACHED_OBJECTS
            self._question = self._client.call_async(request), time.monotonic()
            self._question[0].add_done_callback(partial(self._correct, dict(self._mirror.revisions)))

    def _correct(self, expected: dict[str, str], answer: Any) -> None:
        scene = answer.result().scene
        world = {each.id: each.type.key for each in scene.world.collision_objects}
        self._mirror.correct(expected, world, {each.object.id for each in scene.robot_state.attached_collision_objects})
        self._is_due = True
