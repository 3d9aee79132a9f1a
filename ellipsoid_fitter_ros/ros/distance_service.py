"""~/distance, which answers only from fresh results of every source."""

import time
from dataclasses import replace

import numpy as np
from rclpy.node import Node

from ellipsoid_fitter_ros.arrays import Points, as_points
from ellipsoid_fitter_ros.collision import Clearance, clearance
from ellipsoid_fitter_ros.frame import Status
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.ros.conversions import point_message, time_message, xyz
from ellipsoid_fitter_ros.ros.worker import Worker
from ellipsoid_fitter_ros.srv import QueryDistance
from ellipsoid_fitter_ros.stream.dispatch import Result
from ellipsoid_fitter_ros.stream.transform_buffer import frame_name

MAX_CAPSULES = 20_000  # a query holds up the executor, and with it the incoming clouds


class DistanceService:
    def __init__(self, node: Node, worker: Worker) -> None:
        self._worker = worker
        node.create_service(QueryDistance, "~/distance", self._respond)

    def _respond(self, request: QueryDistance.Request, refusal: QueryDistance.Response) -> QueryDistance.Response:
        try:
            return self._answer(request)
        except ValueError as error:  # stale or failed data, no transform, or malformed capsules
            refusal.detail = str(error)
            return refusal

    def _answer(self, request: QueryDistance.Request) -> QueryDistance.Response:
        if len(request.starts) > MAX_CAPSULES:
            raise ValueError(f"{len(request.starts)} capsules are more than the limit of {MAX_CAPSULES}")
        results = self._fresh_results()
        frame_id = frame_name(request.frame_id) or _common_frame(results)
        starts, ends = _points(request.starts), _points(request.ends or request.starts)
        radii = np.array(request.radii) if len(request.radii) else None
        if len(ends) != len(starts) or len(request.radii) not in (0, len(starts)):
            raise ValueError(f"ends and radii must be empty or as many as the {len(starts)} starts")

        def measure(result: Result) -> Clearance:
            query2result = self._transform(frame_id, result)
            found = clearance(result.frame, query2result.apply(starts), query2result.apply(ends), radii)
            return replace(found, closest=query2result.inverse().apply(found.closest))

        nearest = _nearest([measure(result) for result in results])
        whole_scene = self._worker.inbox.config.scene.enabled
        return QueryDistance.Response(
            valid=True,
            detail="" if whole_scene else "scene.enabled is off, so only one object per source is bounded",
            stamp=time_message(min(min(result.fused_stamps_ns, default=result.stamp_ns) for result in results)),
            distances=nearest.distances.tolist(),
            closest=[point_message(point) for point in nearest.closest],
            ids=nearest.ids.tolist(),
        )

    def _fresh_results(self) -> list[Result]:
        """Raises ValueError unless every topic has had a good cloud within `input.timeout`."""
        inbox, answers = self._worker.inbox, self._worker.answers
        if not inbox.sources:
            raise ValueError("the node is not active")
        if unheard := [topic for topic in inbox.sources if topic not in answers]:
            raise ValueError(f"no result yet from {', '.join(unheard)}")
        # Fused topics share a source, whose newest result replaces the others.
        results = list({answer.result.source: answer.result for answer in answers.values()}.values())
        for result in results:
            if result.frame.status is Status.FAILED:
                raise ValueError(f"{result.source} FAILED: {result.frame.detail}")
        for topic, answer in answers.items():
            if (age := time.monotonic() - answer.arrived_at) > inbox.config.input.timeout:
                raise ValueError(f"{topic} is stale: its latest result is from a cloud that came {age:.1f} s ago")
        return results

    def _transform(self, frame_id: str, result: Result) -> RigidTransform:
        if frame_id == result.frame_id:
            return RigidTransform()
        return self._worker.transforms.lookup(result.frame_id, frame_id, result.stamp_ns)


def _points(messages: list[object]) -> Points:
    return as_points([xyz(message) for message in messages])


def _common_frame(results: list[Result]) -> str:
    frames = sorted({result.frame_id for result in results})
    if len(frames) > 1:
        raise ValueError(f"the sources are in different frames ({', '.join(frames)}); set frame_id or target_frame")
    return frames[0]


def _nearest(candidates: list[Clearance]) -> Clearance:
    distances = np.stack([candidate.distances for candidate in candidates])
    winners = distances.argmin(axis=0), np.arange(distances.shape[1])
    closest = np.stack([candidate.closest for candidate in candidates])
    ids = np.stack([candidate.ids for candidate in candidates])
    return Clearance(distances[winners], closest[winners], ids[winners])
