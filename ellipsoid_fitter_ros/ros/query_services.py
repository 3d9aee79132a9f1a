"""~/distance and ~/clearance, which answer only from fresh results of every source."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node

from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.collision import Clearance, clearance
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.ros.conversions import time_message, xyz
from ellipsoid_fitter_ros.ros.worker import NO_SCENE, Answer, Worker, common_frame, oldest_stamp_ns, scenes_only
from ellipsoid_fitter_ros.srv import QueryClearance, QueryDistance
from ellipsoid_fitter_ros.stream.dispatch import Result
from ellipsoid_fitter_ros.stream.transform_buffer import frame_name

MAX_CAPSULES = 20_000  # a query holds up the executor, and with it the incoming clouds


class QueryServices:
    def __init__(self, node: Node, worker: Worker) -> None:
        self._node, self._worker = node, worker
        node.create_service(QueryDistance, "~/distance", partial(_respond, self._distance))
        node.create_service(QueryClearance, "~/clearance", partial(_respond, self._clearance))

    def _distance(self, request: Any, response: Any) -> None:
        answers = self._worker.fresh_answers()
        self._measure(request, response, answers, lambda _: 0.0)
        response.detail = "" if all(answer.is_scene for answer in answers) else NO_SCENE

    def _clearance(self, request: Any, response: Any) -> None:
        answers = scenes_only(self._worker.fresh_answers())
        if not 0 <= request.ahead < math.inf:
            raise ValueError(f"ahead must be a finite number of seconds from 0 up, not {request.ahead}")
        found = self._measure(request, response, answers, lambda answer: request.ahead + self._age(answer))
        response.directions = _messages(Vector3, found.directions)
        response.seen = found.seen.tolist()

    def _measure(
        self, request: Any, response: Any, answers: list[Answer], ahead: Callable[[Answer], float]
    ) -> Clearance:
        """Fills in the fields that both services have."""
        if len(request.starts) > MAX_CAPSULES:
            raise ValueError(f"{len(request.starts)} capsules are more than the limit of {MAX_CAPSULES}")
        results = [answer.result for answer in answers]
        frame_id = frame_name(request.frame_id) or common_frame(results)
        starts, ends = _points(request.starts), _points(request.ends or request.starts)
        radii = np.array(request.radii) if len(request.radii) else None
        if len(ends) != len(starts) or len(request.radii) not in (0, len(starts)):
            raise ValueError(f"ends and radii must be empty or as many as the {len(starts)} starts")

        def measure(answer: Answer) -> Clearance:
            query2result = self._transform(frame_id, answer.result)
            axes = query2result.apply(starts), query2result.apply(ends)
            found, back = clearance(answer.result.frame, *axes, radii, ahead=ahead(answer)), query2result.inverse()
            return replace(found, closest=back.apply(found.closest), directions=found.directions @ back.rotation.T)

        nearest = _nearest([measure(answer) for answer in answers])
        response.valid, response.stamp = True, time_message(oldest_stamp_ns(results))
        response.distances, response.ids = nearest.distances.tolist(), nearest.ids.tolist()
        response.closest = _messages(Point, nearest.closest)
        return nearest

    def _age(self, answer: Answer) -> float:
        """By its stamp; or since it arrived, if the stamp cannot be of the node's clock."""
        here = time.monotonic() - answer.arrived_at
        stamped = (self._node.get_clock().now().nanoseconds - answer.result.stamp_ns) / 1e9
        return float(stamped if here < stamped < here + self._worker.inbox.config.input.timeout else here)

    def _transform(self, frame_id: str, result: Result) -> RigidTransform:
        if frame_id == result.frame_id:
            return RigidTransform()
        return self._worker.transforms.lookup(result.frame_id, frame_id, result.stamp_ns)


def _respond(fill_in: Callable[[Any, Any], None], request: Any, response: Any) -> Any:
    try:
        fill_in(request, response)
    except ValueError as error:  # stale or failed data, no transform, or malformed capsules
        return type(response)(detail=str(error))
    return response


def _points(messages: list[Any]) -> Points:
    return np.fromiter(chain.from_iterable(map(xyz, messages)), float, 3 * len(messages)).reshape(-1, 3)


def _messages(kind: Any, rows: Points) -> list[Any]:
    return [kind(x=x, y=y, z=z) for x, y, z in rows.tolist()]


def _nearest(candidates: list[Clearance]) -> Clearance:
    """What one source saw to be free counts as seen."""
    winners = np.argmin([each.distances for each in candidates], axis=0), np.arange(len(candidates[0].distances))
    won = {
        name: np.stack([getattr(each, name) for each in candidates])[winners]
        for name in ("distances", "closest", "ids", "directions")
    }
    return Clearance(**won, _look=lambda: np.asarray(np.any([each.seen for each in candidates], axis=0)))
