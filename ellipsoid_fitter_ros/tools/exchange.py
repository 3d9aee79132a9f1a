"""One cloud at a time, each followed by its answer."""

import queue
import time
from collections.abc import Sequence
from dataclasses import dataclass

from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.stream.dispatch import FUSED
from ellipsoid_fitter_ros.stream.transform_buffer import stamp_in_ns
from ellipsoid_fitter_ros.tools.peer import Peer

_ANSWER_SECONDS = 120.0


@dataclass(frozen=True, eq=False)
class Exchange:
    cloud: PointCloud2
    answer: EllipsoidFitArray
    latency: float  # seconds from publishing the cloud to receiving the answer


class Exchanger:
    """Connects to the node in the peer's namespace. Raises TimeoutError if it is absent, or does not answer."""

    def __init__(self, peer: Peer, topics: Sequence[str]) -> None:
        self._answers: queue.SimpleQueue[EllipsoidFitArray] = queue.SimpleQueue()
        peer.listen(EllipsoidFitArray, "ellipsoid_fitter/ellipsoids", self._answers.put)
        self.publishers = {topic: peer.publisher(PointCloud2, topic, 10) for topic in topics}
        peer.await_fitter()

    def exchange(self, topic: str, cloud: PointCloud2) -> Exchange:
        sent = time.monotonic()
        self.publishers[topic].publish(cloud)
        while True:  # reports of a timeout, which bear the node's own time, may come first
            try:
                answer = self._answers.get(timeout=max(0.0, sent + _ANSWER_SECONDS - time.monotonic()))
            except queue.Empty:
                raise TimeoutError(f"a cloud on {topic} got no answer in {_ANSWER_SECONDS:g} s") from None
            is_fused = answer.source == FUSED and answer.status != answer.FAILED  # stamped with the moment fused
            if is_fused or stamp_in_ns(answer.header.stamp) == stamp_in_ns(cloud.header.stamp):
                return Exchange(cloud, answer, time.monotonic() - sent)
