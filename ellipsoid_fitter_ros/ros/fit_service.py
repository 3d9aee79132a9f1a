"""~/fit, which works in a thread of its own, so that a long fit holds up neither topics nor other services."""

import threading
import time

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import array_message
from ellipsoid_fitter_ros.ros.worker import Worker
from ellipsoid_fitter_ros.srv import FitCloud
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher


class FitService:
    def __init__(self, node: Node, worker: Worker) -> None:
        self._node = node
        self._worker = worker
        # Its own group: one request at a time, while the default group's callbacks go on.
        node.create_service(FitCloud, "~/fit", self._respond, callback_group=MutuallyExclusiveCallbackGroup())

    async def _respond(self, request: FitCloud.Request, response: FitCloud.Response) -> FitCloud.Response:
        executor = self._node.executor
        done = Future(executor=executor)

        def work() -> None:
            done.set_result(self._result_for(request.cloud))
            executor.wake()

        threading.Thread(target=work, name="fit service", daemon=True).start()
        response.result = await done
        return response

    def _result_for(self, cloud: PointCloud2) -> EllipsoidFitArray:
        if not self._worker.inbox.sources:
            return _failure(cloud, "the node is not active")
        dispatcher = Dispatcher(self._worker.inbox.config)
        dispatcher.transforms, dispatcher.robot = self._worker.transforms, self._worker.robot
        deadline = time.monotonic() + dispatcher.config.input.transform_wait
        try:
            while time.monotonic() < deadline and dispatcher.awaits_transform(cloud):
                time.sleep(0.002)
            return array_message(dispatcher.process_once(cloud))
        except Exception as error:  # even out of memory: a caller left without an answer would block all later ones
            return _failure(cloud, f"internal error: {error!r}")


def _failure(cloud: PointCloud2, cause: str) -> EllipsoidFitArray:
    return EllipsoidFitArray(header=cloud.header, status=EllipsoidFitArray.FAILED, detail=cause)
