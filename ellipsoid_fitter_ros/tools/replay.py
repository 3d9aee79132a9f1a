"""Plays a bag's clouds and transforms into a node that has `input.keep_all`, and waits for the answer to each cloud."""

import argparse
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from ellipsoid_fitter_ros.offline.bags import Bag, Message
from ellipsoid_fitter_ros.offline.errors import Problem, RecordingError
from ellipsoid_fitter_ros.offline.robot_topics import RobotTopics
from ellipsoid_fitter_ros.ros.qos import transform_qos
from ellipsoid_fitter_ros.ros.subscriptions import TFMessage
from ellipsoid_fitter_ros.stream.robot_state import DESCRIPTION_TOPIC, RobotState
from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer
from ellipsoid_fitter_ros.tools.exchange import Exchange, Exchanger
from ellipsoid_fitter_ros.tools.peer import Peer, running_peer, wait_for

TIMEOUT_SECONDS = 60.0  # the node's `input.timeout` in a replay, whose start and pauses are no sensor's fault
_TRANSFORM_LEAD_NS = 10**9


def replay(peer: Peer, bag: Bag, topics: Sequence[str], rate: float = 1.0) -> Iterator[Exchange]:
    """At `rate` times the speed of the recording, or slower if the node is. Damage is added to `bag.problems`."""
    transform_topics = bag.transform_topics() if TFMessage else {}
    broadcasters = {
        topic: peer.publisher(TFMessage, "/tf_static" if static else "/tf", transform_qos(static))
        for topic, static in transform_topics.items()
    }
    _describe_robot(peer, bag)
    exchanger = Exchanger(peer, topics)
    for message in _transforms_first(_paced(bag.messages([*topics, *broadcasters]), rate), transform_topics):
        try:
            message.decoded()  # names the damage, where the middleware would only fail
        except RecordingError as error:
            bag.problems.append(Problem(str(error), lost=True))
            continue
        if message.topic in broadcasters:
            broadcasters[message.topic].publish(deserialize_message(message.cdr(), TFMessage))
        else:
            yield exchanger.exchange(message.topic, deserialize_message(message.cdr(), PointCloud2))


def _describe_robot(peer: Peer, bag: Bag) -> None:
    """Latched, as robot_state_publisher sends it."""
    if message := next(bag.messages(RobotTopics(bag, RobotState(TransformBuffer()), enabled=True).latched), None):
        with suppress(RecordingError):  # a node that needs it will say that it has none
            description = String(data=message.decoded().data)
            peer.node.create_publisher(String, DESCRIPTION_TOPIC, transform_qos(static=True)).publish(description)


def _paced(messages: Iterable[Message], rate: float) -> Iterator[Message]:
    """Time lost to a slow node is not made up for: a burst would overrun the transform queue."""
    last_ns, last_sent = None, 0.0
    for message in messages:
        if last_ns is not None:
            time.sleep(max(0.0, last_sent + (message.record_ns - last_ns) / 1e9 / rate - time.monotonic()))
        last_ns, last_sent = message.record_ns, time.monotonic()
        yield message


def _transforms_first(messages: Iterable[Message], transform_topics: dict[str, bool]) -> Iterator[Message]:
    """A cloud may need transforms that were recorded after it, and none are sent while its answer is awaited."""
    lead_ns = _TRANSFORM_LEAD_NS if transform_topics else 0
    held: deque[Message] = deque()
    for message in messages:
        if message.topic in transform_topics:
            yield message
        else:
            held.append(message)
        while held and held[0].record_ns + lead_ns <= message.record_ns:
            yield held.popleft()
    yield from held


def report_problems(bag: Bag) -> int:
    """The exit status: 1 if some of the bag was lost."""
    for text in dict.fromkeys(problem.text for problem in bag.problems):
        print(f"{bag.path}: {text}", file=sys.stderr)
    return int(any(problem.lost for problem in bag.problems))


def main() -> int:
    """The process that replay.launch.py starts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag")
    parser.add_argument("topics", nargs="+")
    parser.add_argument("--namespace", default="")
    parser.add_argument("--rate", type=float, default=1.0)
    parser.add_argument("--await-viewer", action="store_true", help="start once the markers have a subscriber")
    options = parser.parse_args()
    try:
        with Bag(options.bag) as bag, running_peer("replay", options.namespace) as peer:
            if options.await_viewer:
                wait_for(lambda: peer.node.count_subscribers("ellipsoid_fitter/markers"), "a viewer of the markers")
            count = sum(1 for _ in replay(peer, bag, options.topics, options.rate))
    except (RecordingError, TimeoutError) as error:
        print(f"{options.bag}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 0
    print(f"replayed {count} clouds, and each was answered")
    return report_problems(bag)


if __name__ == "__main__":
    sys.exit(main())
