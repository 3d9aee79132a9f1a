"""The state of the node and of each source on /diagnostics."""

import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.ros.inbox import Source
from ellipsoid_fitter_ros.ros.worker import Answer, Worker

PERIOD_SECONDS = 0.5


class Diagnostics:
    def __init__(self, node: Node, worker: Worker) -> None:
        self._node = node
        self._worker = worker
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # The node's own clock stands still under simulated time with no /clock.
        node.create_timer(PERIOD_SECONDS, self._publish, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _publish(self) -> None:
        inbox, answers = self._worker.inbox, self._worker.answers
        statuses = [self._status(source, answers.get(name)) for name, source in inbox.sources.items()]
        message = DiagnosticArray(status=[*statuses, self._summary(statuses)])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _summary(self, statuses: list[DiagnosticStatus]) -> DiagnosticStatus:
        """Sent in every state, since an aggregator takes a name that it no longer hears for a fault."""
        if not statuses:
            return DiagnosticStatus(name=self._name, level=DiagnosticStatus.WARN, message="not active")
        worst = max(statuses, key=lambda status: status.level)
        text = "active" if worst.level == DiagnosticStatus.OK else f"{worst.hardware_id}: {worst.message}"
        return DiagnosticStatus(name=self._name, level=worst.level, message=text)

    def _status(self, source: Source, answer: Answer | None) -> DiagnosticStatus:
        level, text = _verdict(source, answer, self._worker.inbox.config.input.timeout)
        values: dict[str, object] = {
            name: getattr(source, name) for name in ("received", "processed", "failed", "skipped", "lost")
        }
        values["queued"] = len(source.queue)
        if answer:
            frame = answer.result.frame
            values["objects"] = len(frame.objects)
            values["remembered"] = sum(not found.point_count for found in frame.objects)
            values["detail"] = frame.detail
            values["shapes"] = len(frame.planes) + sum(len(found.bounds) for found in frame.objects)
            values |= {f"{stage}_ms": f"{1e3 * seconds:.2f}" for stage, seconds in frame.stage_seconds.items()}
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        name = f"{self._name}: {source.name}"
        return DiagnosticStatus(name=name, hardware_id=source.name, level=level, message=text, values=pairs)


def _verdict(source: Source, answer: Answer | None, timeout: float) -> tuple[bytes, str]:
    silence = time.monotonic() - source.heard_at
    if silence > timeout:
        return DiagnosticStatus.STALE, f"no cloud on {source.name} for {silence:.1f} s"
    if answer is None:
        return DiagnosticStatus.WARN, "no result yet"
    if answer.result.frame.status is Status.FAILED:
        return DiagnosticStatus.ERROR, answer.result.frame.detail
    if (age := time.monotonic() - answer.arrived_at) > timeout:
        return DiagnosticStatus.WARN, f"the latest result is from a cloud that came {age:.1f} s ago"
    frame = answer.result.frame
    return DiagnosticStatus.OK, frame.status.name + (f": {frame.detail}" if frame.objects and frame.detail else "")
