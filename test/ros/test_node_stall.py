"""The node stands still while large clouds stream in, as on a busy machine."""

import os
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest
from live_node import OK, ball_cloud, centers, next_stamp
from numpy.testing import assert_allclose
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2

from ellipsoid_fitter_ros.ros import transport
from ellipsoid_fitter_ros.ros.conversions import cloud_message, header_message
from ellipsoid_fitter_ros.srv import QueryDistance
from ellipsoid_fitter_ros.tools.peer import wait_for


@contextmanager
def flooded_stall(node, seconds):
    """The clouds are more than their publisher's shared memory holds, so its first transforms are lost too."""
    publisher, cloud = node.publisher(), cloud_message(np.full((640 * 480, 3), np.nan), "camera", 0)
    time.sleep(0.3)  # stopped in the middle of reading, it would hold a lock for which the publisher waits
    os.kill(node.process.pid, signal.SIGSTOP)
    end = time.monotonic() + seconds
    try:
        for _ in range(30):
            cloud.header = header_message("camera", stamp := next_stamp())
            node.broadcast("map", "camera", (0, 0, 0), stamp)
            publisher.publish(cloud)
        yield
        time.sleep(max(0.0, end - time.monotonic()))
    finally:
        os.kill(node.process.pid, signal.SIGCONT)


def test_the_next_cloud_after_a_stall_is_placed_although_transforms_were_lost(start_node):
    """Fast DDS sends them again three seconds after the first. The stall and the cloud's wait are over before that."""
    node = start_node({"target_frame": "map", "input.transform_wait": 1.5})
    node.publisher()
    node.broadcast("map", "camera", (0, 0, 0), stamp := next_stamp())
    assert node.send(ball_cloud(stamp_ns=stamp)).status == OK
    with flooded_stall(node, 0.3):
        pass
    node.broadcast("map", "camera", (2, 0, 0), stamp := next_stamp())

    array = node.send(ball_cloud(stamp_ns=stamp))

    assert array.status == OK, array.detail
    assert_allclose(centers(array), [(2, 0, 1)], atol=1e-3)


def test_the_nodes_own_profile_loses_nothing_that_others_send_during_a_stall(start_node, tmp_path):
    """A lost call would only be late, so a best-effort cloud that is sent with it shows the loss."""
    udp, profile = "<type>UDPv4</type>", tmp_path / "profile.xml"
    on_loopback = f"{udp}<interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>"
    assert udp in transport.PROFILE.read_text()
    profile.write_text(transport.PROFILE.read_text().replace(udp, on_loopback))
    node = start_node({"topics": ["points", "other"]}, environment={transport.profile_variable(): str(profile)})
    with node.another_peer() as peer:
        publisher, cloud = peer.publisher(PointCloud2, "other", qos_profile_sensor_data), ball_cloud()
        peer.call(QueryDistance, "ellipsoid_fitter/distance")
        with flooded_stall(node, 1.8):
            answer = peer.ask(QueryDistance, "ellipsoid_fitter/distance")
            publisher.publish(cloud)

        assert node.await_array(lambda array: array.header.stamp == cloud.header.stamp).status == OK
        wait_for(answer.done, "the answer to the call")


@pytest.mark.parametrize(
    ("variables", "file", "applies"),
    [
        ({}, "notes.xml", True),
        ({}, "DEFAULT_FASTDDS_PROFILES.xml", False),
        ({"FASTDDS_DEFAULT_PROFILES_FILE": "mine.xml"}, "notes.xml", False),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"}, "notes.xml", False),
        ({"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}, "notes.xml", False),
    ],
)
def test_the_nodes_own_profile_yields_to_the_users_settings(monkeypatch, tmp_path, variables, file, applies):
    (tmp_path / file).touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(variables))
    transport.default_to_a_long_queue()
    assert os.environ == ({transport.profile_variable(): str(transport.PROFILE)} if applies else variables)
