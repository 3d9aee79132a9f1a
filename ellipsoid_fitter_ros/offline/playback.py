"""A bag's clouds and transforms, handed to the dispatcher as they came to the node."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.offline.bags import Bag, Message
from ellipsoid_fitter_ros.offline.errors import Problem, RecordingError
from ellipsoid_fitter_ros.offline.recording import RecordedResult, Recording, Selection
from ellipsoid_fitter_ros.offline.robot_topics import RobotTopics
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher
from ellipsoid_fitter_ros.stream.history import HISTORY_NS

# Latched transforms were there before the recording began, but a recorder subscribes to one topic after another.
_LATCHED_NS = 5 * 10**9


@dataclass(frozen=True)
class _Arrival:
    topic: str
    record_ns: int
    cloud: Any  # or the RecordingError that decoding it raised


class BagRecording(Recording):
    """Plays the bag in its own time: waits and timeouts go by the times of recording."""

    def __init__(self, name: str, config: Config, selection: Selection) -> None:
        super().__init__(name, config, selection)
        with ExitStack() as unless_opened:
            self._bag: Bag = unless_opened.enter_context(Bag(name))
            self.problems = self._bag.problems
            self._topics = self._chosen_topics()
            self.push(unless_opened.pop_all())
        self._now_ns = 0
        self._dispatcher = Dispatcher(config.updated({"topics": self._topics}), lambda: self._now_ns / 1e9)
        self._robot = RobotTopics(self._bag, self._dispatcher.robot, config.robot.enabled)
        self._is_static = self._bag.transform_topics() if _needs_transforms(config) else {}
        duration = (self._bag.end_ns - self._bag.start_ns) / 1e9
        start, end = min(selection.start, duration + 1), min(selection.end, duration + 1)
        self._start_ns, self._end_ns = (self._bag.start_ns + round(seconds * 1e9) for seconds in (start, end))
        share = max(0.0, min(end, duration) - start) / duration if duration else 1.0
        counts = (self._bag.topics[topic].count for topic in self._topics)
        self.expected_count = max(1, sum(math.ceil(count * share / selection.every) for count in counts))
        self._seen: Counter[str] = Counter()
        self._heard_ns: dict[str, int] = {}
        self._noted: set[str] = set()

    def results(self) -> Iterator[RecordedResult]:
        wait_ns = round(self._config.input.transform_wait * 1e9)
        waiting: deque[_Arrival] = deque()
        for message in self._messages(wait_ns):
            while waiting and waiting[0].record_ns + wait_ns < message.record_ns:
                yield self._processed(waiting.popleft())
            if message.topic in self._is_static or message.topic in self._robot.kinds:
                self._add_state(message)
            elif self._is_selected(message):
                waiting.append(self._arrival(message))
            while waiting and not self._awaits_transform(waiting[0]):
                yield self._processed(waiting.popleft())
        yield from map(self._processed, waiting)
        if not self._seen and not any(problem.lost for problem in self.problems):
            duration = (self._bag.end_ns - self._bag.start_ns) / 1e9
            self.problems.append(Problem(f"no cloud on {', '.join(self._topics)} in the chosen part of {duration:g} s"))

    def _chosen_topics(self) -> list[str]:
        if self._selection.topics or self._config.topics == Config().topics:
            return self._bag.cloud_topics(self._selection.topics)
        # The node resolves a relative name in its namespace, which the bag does not record.
        clouds, names = self._bag.cloud_topics(), self._config.topics
        matches = {
            name: [topic for topic in clouds if topic == f"/{name.lstrip('/')}"]
            or [topic for topic in clouds if topic.endswith(f"/{name}")]
            for name in names
        }
        topics = list(dict.fromkeys(topic for found in matches.values() for topic in found)) or clouds
        if absent := [name for name in names if not matches[name]]:
            self.problems.append(Problem(f"the bag lacks {', '.join(absent)} of `topics`; using {', '.join(topics)}"))
        return topics

    def _messages(self, wait_ns: int) -> Iterator[Message]:
        latched = [topic for topic, is_static in self._is_static.items() if is_static] + self._robot.latched
        first_ns = self._start_ns - (HISTORY_NS if self._is_static else 0)
        # Latest first, so that each starts with the value that was recorded first.
        yield from reversed(list(self._bag.messages(latched, end_ns=self._bag.start_ns + _LATCHED_NS)))
        yield from self._bag.messages([*latched, *self._robot.kinds], end_ns=first_ns - 1)
        topics = [*self._topics, *self._is_static, *self._robot.kinds]
        yield from self._bag.messages(topics, first_ns, self._end_ns + wait_ns)

    def _is_selected(self, message: Message) -> bool:
        if not self._start_ns <= message.record_ns <= self._end_ns:
            return False
        self._seen[message.topic] += 1
        return (self._seen[message.topic] - 1) % self._selection.every == 0

    def _add_state(self, message: Message) -> None:
        try:
            if message.topic in self._robot.kinds:
                causes = self._robot.add(message)
            else:
                causes = self._dispatcher.transforms.add_message(message.decoded(), self._is_static[message.topic])
            for cause in causes:
                self._note_once(f"refused on {message.topic}", Problem(cause))
        except RecordingError as error:
            self._note_once(message.topic, Problem(str(error), lost=True))

    def _arrival(self, message: Message) -> _Arrival:
        try:
            return _Arrival(message.topic, message.record_ns, message.decoded())
        except RecordingError as error:
            self._note_once(message.topic, Problem(str(error), lost=True))
            return _Arrival(message.topic, message.record_ns, error)

    def _awaits_transform(self, arrival: _Arrival) -> bool:
        readable = not isinstance(arrival.cloud, RecordingError)
        return readable and self._dispatcher.awaits_transform(arrival.cloud, arrival.topic)

    def _processed(self, arrival: _Arrival) -> RecordedResult:
        self._now_ns = arrival.record_ns
        self._expire_silent_topics(arrival)
        if isinstance(arrival.cloud, RecordingError):
            return self._recorded(self._dispatcher.silence(arrival.topic, 0, str(arrival.cloud)), arrival.record_ns)
        return self._recorded(self._dispatcher.process(arrival.topic, arrival.cloud), arrival.record_ns)

    def _expire_silent_topics(self, arrival: _Arrival) -> None:
        """As live, a silent topic's last cloud is no longer fused."""
        self._heard_ns[arrival.topic] = arrival.record_ns
        timeout = self._config.input.timeout
        for topic, heard_ns in self._heard_ns.items():
            if arrival.record_ns - heard_ns > timeout * 1e9:
                self._dispatcher.silence(topic, 0, f"no cloud for {timeout:g} s")

    def _note_once(self, kind: str, problem: Problem) -> None:
        if kind not in self._noted:
            self._noted.add(kind)
            self.problems.append(problem)


def _needs_transforms(config: Config) -> bool:
    frames = config.target_frame, config.sensor.frame, config.exclude.frame, config.tracking.fixed_frame
    return any(frames) or config.robot.enabled
