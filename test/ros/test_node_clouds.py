"""Clouds in, arrays out."""

import signal
from contextlib import suppress

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from live_node import EMPTY, FAILED, OK, RADIUS, ball_cloud, ball_points, centers, next_stamp
from numpy.testing import assert_allclose
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from ellipsoid_fitter_ros.cloud.decode import decode_points
from ellipsoid_fitter_ros.ros.conversions import cloud_message, ellipsoid_from_message, xyz
from ellipsoid_fitter_ros.tools.peer import wait_for
from ellipsoid_fitter_ros.tools.simulation import single_view, tabletop_view


def shown(arrays):
    """What RViz would show after these messages."""
    markers = {}
    for array in arrays:
        keys = [(marker.ns, marker.id) for marker in array.markers]
        assert len(set(keys)) == len(keys)
        for key, marker in zip(keys, array.markers, strict=True):
            assert marker.header.frame_id
            assert marker.action in (Marker.ADD, Marker.DELETE)
            markers[key] = marker
    return {key: marker for key, marker in markers.items() if marker.action == Marker.ADD}


def spoilt(**fields):
    cloud = ball_cloud()
    for name, value in fields.items():
        setattr(cloud, name, value(cloud))
    return cloud


def test_a_one_sided_view_with_outliers_comes_back_with_its_header_and_its_shape(node):
    view = single_view(1.0, np.random.default_rng(0))
    cloud = cloud_message(view.points, "camera", next_stamp(), view.height)

    array = node.send(cloud)

    assert (array.header, array.source, array.status) == (cloud.header, f"{node.namespace}/points", OK)
    (fit,) = array.ellipsoids
    assert_allclose(ellipsoid_from_message(fit.ellipsoid).matrix, view.truths[0].matrix, atol=0.005)
    assert_allclose(centers(array), [view.truths[0].center], atol=0.005)
    assert (fit.is_ellipsoid, fit.converged, fit.has_covariance, fit.has_velocity) == (True, True, True, False)
    assert np.linalg.eigvalsh(fit.covariance.reshape(9, 9)).min() > 0
    assert 0 < fit.inlier_count < fit.point_count
    assert 0.2 < fit.coverage < 0.7


@pytest.mark.parametrize("qos", [10, qos_profile_sensor_data], ids=["reliable", "best effort"])
def test_either_kind_of_publisher_is_heard(node, qos):
    node.publisher(qos=qos)
    assert node.send(ball_cloud()).status == OK


@pytest.mark.parametrize(
    ("bad_cloud", "cause"),
    [
        (lambda: spoilt(fields=lambda cloud: cloud.fields[:2]), "z"),
        (lambda: spoilt(data=lambda cloud: cloud.data[:-20]), "data"),
        (lambda: spoilt(point_step=lambda _: 8), "point_step"),
        (lambda: cloud_message(np.full((9, 3), np.nan), "camera", next_stamp()), "return"),
        (PointCloud2, " "),
    ],
)
def test_a_bad_cloud_fails_with_its_cause_leaves_no_marker_and_the_next_one_works(node, bad_cloud, cause):
    markers = node.collect(MarkerArray, "markers")
    node.send(ball_cloud())

    array = node.send(bad_cloud())

    assert (array.status, array.ellipsoids) == (FAILED, [])
    assert cause in array.detail
    wait_for(lambda: len(markers) == 2, "markers")
    assert shown(markers[:1])
    assert not shown(markers)
    assert node.send(ball_cloud()).status == OK


def test_a_region_with_nothing_in_it_is_empty_not_failed(node):
    node.set({"crop.max_z": 0.5})
    assert node.send(ball_cloud()).status == EMPTY


def test_markers_show_diameters_ids_and_velocities_and_go_with_their_objects(node):
    node.set({"scene.enabled": True, "sensor.unknown": True})  # no one place sees a ball all round
    markers = node.collect(MarkerArray, "markers")
    for step in range(4):
        balls = [ball_points((x + 0.01 * step, 0.0, 1.0), 3000) for x in (-0.5, 0.5)]
        array = node.send(cloud_message(np.concatenate(balls), "camera", next_stamp()))
    wait_for(lambda: len(markers) == 4, "markers")

    assert len(array.ellipsoids) == 2
    for fit in array.ellipsoids:
        solid, label, arrow = (
            shown(markers)[f"{array.source}/{ns}", fit.id] for ns in ("fits", "labels", "velocities")
        )
        assert_allclose(xyz(solid.scale), [2 * RADIUS] * 3, rtol=0.02)
        assert (solid.type, solid.pose, solid.color.a) == (Marker.SPHERE, fit.ellipsoid.pose, 1.0)
        assert_allclose(xyz(fit.velocity), (0.1, 0, 0), atol=0.01)
        assert (label.type, label.text) == (Marker.TEXT_VIEW_FACING, f"#{fit.id} 0.10 m/s")
        assert (arrow.type, arrow.scale.x) == (Marker.ARROW, pytest.approx(0.1, abs=0.01))
        assert solid.lifetime.sec == node.get("input.timeout")
    assert all(0 < marker.color.a < 1 for (ns, _), marker in shown(markers).items() if ns.endswith("bounds"))

    (left,) = node.send(cloud_message(balls[0], "camera", next_stamp())).ellipsoids
    wait_for(lambda: len(markers) == 5, "markers")
    assert [number for ns, number in shown(markers) if ns.endswith(("fits", "labels"))] == [left.id] * 2
    assert sum(ns.endswith("bounds") for ns, _ in shown(markers)) == len(left.bounds)


def test_inliers_are_the_points_on_the_surface(node):
    inliers = node.collect(PointCloud2, "inliers")
    strays = np.random.default_rng(1).uniform(-0.3, 0.3, (200, 3)) + np.array([0, 0, 1])
    array = node.send(cloud_message(np.concatenate([ball_points(), strays]), "camera", next_stamp()))

    (cloud,) = wait_for(lambda: inliers, "inliers")

    assert cloud.header == array.header
    assert 590 <= cloud.width == array.ellipsoids[0].inlier_count
    assert_allclose(np.linalg.norm(decode_points(cloud) - (0, 0, 1), axis=1), RADIUS, atol=0.005)


def test_topics_have_their_own_arrays_and_markers_and_share_no_id(node):
    node.set({"topics": ["left", "right"]})
    markers = node.collect(MarkerArray, "markers")

    arrays = [node.send(ball_cloud(), topic) for topic in ("left", "right")]

    assert [array.source for array in arrays] == [f"{node.namespace}/left", f"{node.namespace}/right"]
    assert arrays[0].ellipsoids[0].id != arrays[1].ellipsoids[0].id
    wait_for(lambda: sum(ns.endswith("fits") for ns, _ in shown(markers)) == 2, "the markers of both")


def test_a_slow_node_works_on_the_newest_cloud_and_counts_the_rest(node):
    node.set({"input.transform_wait": 10, "target_frame": "base"})  # holds the clouds back, as a slow fit would
    clouds = [ball_cloud(frame_id="held_camera") for _ in range(4)]
    for cloud in clouds:
        node.publisher().publish(cloud)
    node.await_diagnostics(lambda _, values: values.get("queued") == "4")

    node.broadcast("base", "held_camera", (0, 0, 0), static=True)

    _, values = node.await_diagnostics(lambda status, _: status.level == DiagnosticStatus.OK)
    assert [values[key] for key in ("received", "processed", "skipped", "queued")] == ["4", "1", "3", "0"]
    assert [array.header.stamp for array in wait_for(lambda: node.arrays, "an array")] == [clouds[-1].header.stamp]


def test_clouds_that_the_middleware_drops_while_the_node_stalls_are_counted(node):
    node.send(ball_cloud())
    node.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(50):
            node.publisher().publish(ball_cloud())
    finally:
        node.process.send_signal(signal.SIGCONT)
    later = []

    def is_answered():
        """A cloud may also be lost just after the stall, and only a later one shows that."""
        later.append(cloud := ball_cloud())
        node.publisher().publish(cloud)
        with suppress(TimeoutError):
            return wait_for(lambda: node.arrays[-1].header.stamp == cloud.header.stamp, "an answer", 2.0)

    wait_for(is_answered, "the answer to a cloud")
    node.await_diagnostics(
        lambda _, values: sum(int(values.get(key, 0)) for key in ("processed", "skipped", "lost")) == 51 + len(later)
    )


def test_keep_all_answers_a_burst_cloud_by_cloud(node):
    node.set({"input.keep_all": True})
    clouds = [ball_cloud() for _ in range(40)]
    for cloud in clouds[:-1]:
        node.publisher().publish(cloud)
    node.send(clouds[-1])
    assert [array.header.stamp for array in node.arrays] == [cloud.header.stamp for cloud in clouds]


def test_a_qos_mismatch_is_logged_with_its_remedy(node):
    node.set({"input.keep_all": True})
    publisher = node.peer.node.create_publisher(PointCloud2, "points", qos_profile_sensor_data)
    node.await_log(f"qos_overrides.{node.namespace}/points.subscription.reliability")
    node.in_executor(node.peer.node.destroy_publisher, publisher)


def test_full_size_best_effort_clouds_arrive(node):
    node.set({"scene.enabled": True, "voxel.leaf_size": 0.01})
    node.publisher(qos=qos_profile_sensor_data)
    view = tabletop_view(0.0, np.random.default_rng(0))
    for _ in range(5):
        assert node.send(cloud_message(view.points, "camera", next_stamp(), view.height)).status == OK


def test_a_source_that_falls_silent_fails_goes_stale_and_recovers(node):
    markers = node.collect(MarkerArray, "markers")
    source = node.send(ball_cloud()).source

    node.set({"input.timeout": 0.2})

    array = node.await_array(lambda array: array.status == FAILED)
    assert (array.source, array.header.frame_id) == (source, "camera")
    assert source in array.detail
    assert source in node.await_diagnostics(lambda status, _: status.level == DiagnosticStatus.STALE)[0].message
    wait_for(lambda: len(markers) > 1 and not shown(markers), "the markers to go")
    assert node.send(ball_cloud()).status == OK
