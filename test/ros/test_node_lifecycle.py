"""States, signals and the example consumer."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from live_node import FAILED, OK, ball_cloud, next_stamp
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.ros.conversions import cloud_message
from ellipsoid_fitter_ros.tools.peer import running_peer, wait_for

EXAMPLE = Path(__file__).parents[2] / "examples" / "nearest_obstacle.py"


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


def test_the_example_reports_distances_and_never_takes_a_failure_for_clear(node, tmp_path):
    command = [sys.executable, EXAMPLE, "--ros-args", "-r", f"__ns:={node.namespace}", "-p", "tool:=[0.0, 0.0, 0.5]"]
    output = tmp_path / "output"

    def prints(text, make_cloud):
        return wait_for(lambda: node.send(make_cloud()) and text in output.read_text(), repr(text))

    with output.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as example:
        try:
            prints("0.400 m to object", ball_cloud)
            prints(f"stop: {node.send(PointCloud2()).detail}", PointCloud2)
        finally:
            example.send_signal(signal.SIGINT)
    assert example.returncode == 0, output.read_text()
