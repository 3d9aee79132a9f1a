"""The other side of the node's topics and services, for replay, the demo, tests and benchmarks."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import rclpy
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

T = TypeVar("T")
_ASK_AGAIN_SECONDS = 1.0


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = 60.0) -> T:
    """The condition's first true value. Raises TimeoutError."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(0.002)
    return value


class Peer:
    """A node that spins in the background, so that its user can be a plain sequence of steps."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._clients: dict[str, Any] = {}

    def publisher(self, kind: type, topic: str, qos: QoSProfile | int = 100) -> Any:
        """Returns once somebody subscribes."""
        publisher = self.node.create_publisher(kind, topic, qos)
        wait_for(publisher.get_subscription_count, f"a subscriber to {publisher.topic_name}")
        return publisher

    def listen(self, kind: type, topic: str, callback: Callable[[Any], None], qos: QoSProfile | int = 1000) -> Any:
        """Returns the subscription once somebody publishes."""
        subscription = self.node.create_subscription(kind, topic, lambda message: callback(message), qos)
        wait_for(subscription.get_publisher_count, f"a publisher of {subscription.topic_name}")
        return subscription

    def ask(self, kind: Any, service: str, **fields: Any) -> Any:
        """Returns the future answer of a service of a lifecycle node, named NODE/SERVICE."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
            self.await_fitter(service.rpartition("/")[0], state=None)
        client = self._clients[service]
        wait_for(client.service_is_ready, f"the service {service}")
        return client.call_async(kind.Request(**fields))

    def call(self, kind: Any, service: str, **fields: Any) -> Any:
        """Asks, and waits for the answer."""
        answer = self.ask(kind, service, **fields)
        wait_for(answer.done, f"an answer from {service}")
        return answer.result()

    def await_fitter(self, name: str = "ellipsoid_fitter", state: int | None = State.PRIMARY_STATE_ACTIVE) -> None:
        """Returns once the node is in that state (None: any), and knows this peer's endpoints.

        That this side has matched says nothing of the other. But endpoints are announced in order, so an answer to
        a new client shows that all older ones are known. Until it knows that client, the node drops its answers.
        """
        client = self.node.create_client(GetState, f"{name}/get_state")
        wait_for(client.service_is_ready, f"the node {name}")

        def is_in_state() -> bool:
            answer = client.call_async(GetState.Request())
            with suppress(TimeoutError):
                wait_for(answer.done, "an answer", _ASK_AGAIN_SECONDS)
            return bool(answer.done() and state in (None, answer.result().current_state.id))

        wait_for(is_in_state, f"{name} to answer" if state is None else f"{name} to reach state {state}")


@contextmanager
def running_peer(name: str, namespace: str = "", arguments: Sequence[str] = ()) -> Iterator[Peer]:
    context = rclpy.Context()
    rclpy.init(args=list(arguments), context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = Node(f"{name}_{os.getpid()}", namespace=namespace, context=context, start_parameter_services=False)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    finished = threading.Event()

    def spin() -> None:
        while not finished.is_set():
            executor.spin_once()

    spinning = threading.Thread(target=spin, daemon=True)
    spinning.start()
    try:
        yield Peer(node)
    finally:
        finished.set()
        executor.create_task(lambda: None)  # ends the wait, which wake() alone does not
        spinning.join()
        executor.shutdown()
        node.destroy_node()
        context.shutdown()
