"""States and signals."""

import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from live_node import FAILED, OK, ball_cloud, next_stamp
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.ros.conversions import cloud_message
from ellipsoid_fitter_ros.tools.peer import running_peer, wait_for


def test_without_autostart_it_waits_and_then_goes_through_every_state(start_node):
    node = start_node({"autostart": False}, state=State.PRIMARY_STATE_UNCONFIGURED)
    for _ in range(2):
        node.transition("configure")
        assert node.fit(ball_cloud()).detail == node.distance([(0, 0, 0)]).detail == "the node is not active"
        node.transition("activate")
        node.peer.await_fitter()
        assert node.distance([(0, 0, 0)]).detail.startswith("no result yet")
        wait_for(node.publisher().get_subscription_count, "the subscription")
        node.peer.await_fitter()
        array = node.send(ball_cloud())
        assert (array.status, array.ellipsoids[0].has_velocity) == (OK, False)

        node.transition("deactivate")
        wait_for(lambda: node.arrays[-1].status == FAILED, "word that the node no longer looks")
        wait_for(lambda: not node.publisher().get_subscription_count(), "the subscription to end")
        node.transition("cleanup")
    node.transition("shutdown")
    assert node.state() == State.PRIMARY_STATE_FINALIZED


@pytest.mark.parametrize(
    ("signals", "busy"),
    [
        ([signal.SIGINT], False),
        ([signal.SIGTERM, signal.SIGTERM], False),
        ([signal.SIGINT, signal.SIGINT], True),
        ([signal.SIGTERM], True),
    ],
)
def test_signals_end_it_cleanly_without_finishing_the_work(start_node, signals, busy):
    node = start_node({"fit.method": "mixture", "input.keep_all": True})
    if busy:
        blob = np.random.default_rng(0).normal(size=(20_000, 3))
        for _ in range(90):
            node.publisher().publish(cloud_message(blob, "camera", next_stamp()))
        node.await_diagnostics(lambda _, values: int(values.get("queued", 0)) > 0)
    logged = len(node.log())

    for number in signals:
        node.process.send_signal(number)

    assert node.process.wait(20) == 0
    assert len(node.arrays) < 90
    assert [line for line in node.log()[logged:].splitlines() if not line.startswith(("[INFO]", "[WARN]"))] == []


def test_the_wait_for_a_node_outlasts_an_answer_that_is_lost(confined):
    requests = []

    async def answer_all_but_the_first(request, response):
        requests.append(request)
        if len(requests) == 1:
            await Future()
        response.current_state.id = State.PRIMARY_STATE_ACTIVE
        return response

    with running_peer("test") as peer:
        group = ReentrantCallbackGroup()
        peer.node.create_service(GetState, "lossy/get_state", answer_all_but_the_first, callback_group=group)
        peer.await_fitter("lossy")
    assert len(requests) >= 2


def test_a_transition_that_the_state_lacks_is_refused_and_the_node_goes_on(node):
    for transition in Transition(id=Transition.TRANSITION_CONFIGURE), Transition(id=200), Transition(label="fly"):
        assert not node.peer.call(ChangeState, "ellipsoid_fitter/change_state", transition=transition).success
    assert node.send(ball_cloud()).status == OK


def test_the_nodes_own_status_is_sent_in_every_state(node):
    def message_with(text):
        name = f"{node.namespace[1:]}/ellipsoid_fitter"
        return node.await_diagnostics(lambda status, _: status.name == name and text in status.message)[0]

    node.send(ball_cloud())
    assert message_with("active").level == DiagnosticStatus.OK
    assert message_with(node.send(PointCloud2()).detail).level == DiagnosticStatus.ERROR
    node.transition("deactivate")
    assert message_with("not active").level == DiagnosticStatus.WARN
    node.transition("activate")
