"""Conversions, and the parts of the ROS interface that recorded bags and built consumers rely on."""

import json
import os
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from live_node import OK, ball_points, centers, next_stamp
from numpy.testing import assert_allclose
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField
from visualization_msgs.msg import Marker, MarkerArray

from ellipsoid_fitter_ros import Ellipsoid, Fit, Frame, Obstacle, Slab, Status
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.messages.drawing import MarkerType
from ellipsoid_fitter_ros.messages.markers import MarkerAction, MarkerBoard
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import (
    array_message,
    ellipsoid_from_message,
    header_message,
    mesh_message,
    xyz,
)
from ellipsoid_fitter_ros.stream.dispatch import Result
from ellipsoid_fitter_ros.tools.peer import wait_for

TYPE_HASHES = {
    "ellipsoid_fitter_ros/msg/Ellipsoid": "0d86430027d14696ee6492b07b9b0d1e4167fec5dc42a178c6b6364ede5e4034",
    "ellipsoid_fitter_ros/msg/EllipsoidFit": "7b15187a05a543ceefbe8036e5ed18cb69e256c596205d8a2060a933980e14b5",
    "ellipsoid_fitter_ros/msg/EllipsoidFitArray": "52a3ced4d3ce1c2ffd90e9e10c3da6ff76cf224334c8ddf6ebe5c947284a4d36",
    "ellipsoid_fitter_ros/msg/Slab": "df74c8c4bec993fae93987993132dbb81c1328b841a5c8132dfab332506e5ba0",
    "ellipsoid_fitter_ros/srv/FitCloud": "4ba804f48f84d66ea03f8f2711174e7a975814564fed783d94c14471328e1d26",
    "ellipsoid_fitter_ros/srv/QueryDistance": "43564719909f8e0c216a18f5507a3f75b676e6b39ece3317dcf4573834d1732b",
    # the real package's, which the stand-in must match
    "tf2_msgs/msg/TFMessage": "e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087",
}


def random_ellipsoid(rng):
    return Ellipsoid(rng.uniform(-5, 5, 3), rng.uniform(0.1, 1, 3), Rotation.from_quat(rng.normal(size=4)).as_matrix())


def result_with(rng, velocity=None, covariance=None, frame_id="map"):
    fit = Fit(random_ellipsoid(rng), np.array([True, False, True]), 0.01, 0.3, 5, True, 0.4, True, covariance)
    obstacle = Obstacle(7, fit, (random_ellipsoid(rng),), velocity, np.zeros((3, 3)))
    plane = Slab(np.ones(3), np.array([1.0, 2.0, 0.01]), random_ellipsoid(rng).rotation)
    return Result("/points", 1_500_000_000, frame_id, Frame(Status.OK, "", (obstacle,), (plane,), 4))


def drawn(board, result, now=None):
    arrays = board.update(result, 2.5, now)
    assert all(len(array) < 2_000_000 for array in arrays)
    return [marker for array in arrays for marker in deserialize_message(array, MarkerArray).markers]


def rotation_of(pose):
    return Rotation.from_quat([*xyz(pose.orientation), pose.orientation.w])


def crowded_result(rng, objects, bounds_each, slabs, source="/points", frame_id="map"):
    def shapes(kind, count):
        turns = Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix()
        return kind(rng.uniform(-5, 5, (count, 3)), rng.uniform(0.1, 1, (count, 3)), turns)

    (model,) = result_with(rng, rng.normal(size=3)).frame.objects
    found = tuple(replace(model, id=7**k % 100_003, bounds=shapes(Ellipsoids, bounds_each)) for k in range(objects))
    return Result(source, 1, frame_id, Frame(Status.OK, "größer", found, shapes(Slabs, slabs)))


@pytest.mark.parametrize("letters", range(8))
def test_every_shape_arrives_however_the_names_shift_the_fields(letters):
    result = crowded_result(np.random.default_rng(letters), 6, 3, 4, "/" + "p" * letters, "m" * (1 + letters // 2))
    bounds = [bound for each in result.frame.objects for bound in each.bounds]

    array, markers = array_message(result), drawn(MarkerBoard(), result)

    assert (array.source, array.detail, len(array.planes)) == (result.source, "größer", 4)
    sent = [ellipsoid_from_message(bound).quadric for fit in array.ellipsoids for bound in fit.bounds]
    assert_allclose(sent, [bound.quadric for bound in bounds])
    spheres = [marker for marker in markers if marker.ns == f"{result.source}/bounds"]
    shown = [
        Ellipsoid(xyz(m.pose.position), np.divide(xyz(m.scale), 2), rotation_of(m.pose).as_matrix()) for m in spheres
    ]
    assert_allclose([each.quadric for each in shown], [bound.quadric for bound in bounds])
    assert {(m.lifetime.sec, m.lifetime.nanosec, m.color.a) for m in spheres} == {(2, 500_000_000, 0.25)}
    speed = np.linalg.norm(result.frame.objects[0].velocity)
    assert {m.id: m.text for m in markers if m.text} == {o.id: f"#{o.id} {speed:.2f} m/s" for o in result.frame.objects}


def test_a_large_world_is_drawn_whole_and_deleted_whole_in_arrays_of_under_two_megabytes():
    board, rng = MarkerBoard(), np.random.default_rng(0)
    result = crowded_result(rng, 250, 30, 3000, "/sensors/front/lidar/points", "base_link")

    markers, deleted = drawn(board, result), drawn(board, replace(result, frame=Frame.failed("blind")))

    keys = {(marker.ns, marker.id) for marker in markers}
    groups = Counter(group.rpartition("/")[2] for group, _ in keys)
    assert groups == {"fits": 250, "labels": 250, "velocities": 250, "bounds": 7500, "planes": 3000}
    centers = [xyz(marker.pose.position) for marker in markers if marker.ns.endswith("bounds")]
    assert_allclose(centers, np.concatenate([each.bounds.centers for each in result.frame.objects]))
    assert {(marker.ns, marker.id) for marker in deleted if marker.action == Marker.DELETE} == keys


def test_only_a_large_drawing_is_followed_by_a_pause_which_its_markers_outlive_and_a_failure_ends():
    board, rng = MarkerBoard(), np.random.default_rng(0)
    small, large = crowded_result(rng, 5, 3, 4), crowded_result(rng, 10, 147, 0)  # 1,500 markers take 0.1 s
    assert all(board.update(small, 2.5, now) for now in (7.0, 7.0001))
    assert drawn(board, large, 7.001)[-1].lifetime.nanosec == 600_000_000
    assert [bool(board.update(large, 2.5, now)) for now in (7.05, 7.1, 7.11, 7.2, 1.0)] == [0, 0, 1, 0, 1]
    assert len(drawn(board, replace(large, frame=Frame.failed("blind")), 1.01)) == 1500


@pytest.mark.parametrize("letters", range(8))
def test_each_object_keeps_its_own_values_whichever_fields_it_lacks(letters):
    rng, objects = np.random.default_rng(letters), []
    for number in range(1, 13):
        velocity, covariance = (rng.normal(size=size) if rng.random() < 0.5 else None for size in (3, (9, 9)))
        (model,) = result_with(rng, velocity, covariance).frame.objects
        fit = replace(model.fit, converged=number % 2 == 0, is_ellipsoid=number % 4 < 2)
        objects.append(replace(model, id=number, fit=fit, bounds=model.bounds * ((number + letters) % 3)))

    array = array_message(Result("/" + "p" * letters, 1, "map", Frame(Status.OK, "", tuple(objects), (), 9)))

    assert (array.unassigned_count, len(array.planes)) == (9, 0)
    for sent, own in zip(array.ellipsoids, objects, strict=True):
        assert (sent.id, len(sent.bounds)) == (own.id, len(own.bounds))
        assert (sent.converged, sent.is_ellipsoid) == (own.fit.converged, own.fit.is_ellipsoid)
        assert (sent.has_velocity, sent.has_covariance) == (own.velocity is not None, own.fit.covariance is not None)
        assert_allclose(xyz(sent.velocity), own.velocity if sent.has_velocity else 0)
        assert_allclose(sent.covariance.reshape(9, 9), own.fit.covariance if sent.has_covariance else 0)


@pytest.mark.parametrize("seed", range(5))
def test_an_array_carries_every_value_through_serialisation(seed):
    rng = np.random.default_rng(seed)
    result = result_with(rng, rng.normal(size=3), rng.normal(size=(9, 9)))
    (obstacle,), (plane,) = result.frame.objects, result.frame.planes

    array = deserialize_message(serialize_message(array_message(result)), EllipsoidFitArray)

    (fit,), (slab,) = array.ellipsoids, array.planes
    assert (array.header.stamp.sec, array.header.stamp.nanosec, array.unassigned_count) == (1, 500_000_000, 4)
    assert (fit.id, fit.point_count, fit.inlier_count, fit.sigma, fit.coverage) == (7, 3, 2, 0.01, 0.4)
    assert_allclose(ellipsoid_from_message(fit.ellipsoid).quadric, obstacle.fit.ellipsoid.quadric)
    assert_allclose(ellipsoid_from_message(fit.bounds[0]).quadric, obstacle.bounds[0].quadric)
    assert_allclose(xyz(fit.velocity), obstacle.velocity)
    assert_allclose(fit.covariance.reshape(9, 9), obstacle.fit.covariance)
    turn = slab.pose.orientation
    assert_allclose(Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply([0, 0, 1]), plane.normal)
    assert xyz(slab.half_extents) == (1.0, 2.0, 0.01)


def test_what_is_unknown_is_marked_so():
    (fit,) = array_message(result_with(np.random.default_rng(0))).ellipsoids
    assert (fit.has_velocity, fit.has_covariance) == (False, False)


def test_the_mesh_encloses_the_ellipsoid_closely():
    ellipsoid = random_ellipsoid(np.random.default_rng(0))
    mesh = mesh_message(ellipsoid)
    mesh = deserialize_message(serialize_message(mesh), type(mesh))

    corners = np.array([xyz(vertex) for vertex in mesh.vertices])[[t.vertex_indices for t in mesh.triangles]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    heights = np.einsum("ij,ij->i", normals, corners[:, 0] - ellipsoid.center)
    assert (heights >= np.linalg.norm(normals @ ellipsoid.matrix, axis=1)).all()
    assert heights.sum() / 6 < 1.05 * ellipsoid.volume


@pytest.mark.parametrize("velocity", [(0.3, -0.2, 0.1), (-0.5, 0.0, 0.0), (0.5, 0.0, 0.0)])
def test_an_arrow_starts_on_the_surface_and_points_along_the_velocity(velocity):
    result = result_with(np.random.default_rng(0), np.array(velocity))
    (arrow,) = (marker for marker in drawn(MarkerBoard(), result) if marker.type == Marker.ARROW)
    assert_allclose(rotation_of(arrow.pose).apply([arrow.scale.x, 0, 0]), velocity, atol=1e-12)
    assert result.frame.objects[0].fit.ellipsoid.distance(xyz(arrow.pose.position)) == pytest.approx(0, abs=1e-9)


def test_a_result_without_a_frame_only_deletes_the_earlier_markers():
    board, rng = MarkerBoard(), np.random.default_rng(0)
    count = len(drawn(board, result_with(rng)))
    markers = drawn(board, result_with(rng, frame_id=""))
    assert [(marker.action, marker.header.frame_id) for marker in markers] == [(MarkerAction.DELETE, "map")] * count


def test_enums_are_numbered_as_the_messages():
    assert all(getattr(EllipsoidFitArray, status.name) == status for status in Status)
    assert all(getattr(Marker, member.name) == member for member in [*MarkerType, *MarkerAction])


def test_clouds_of_sensor_msgs_py_are_read_and_it_reads_the_inliers(node):
    point_cloud2 = pytest.importorskip("sensor_msgs_py.point_cloud2")
    inliers, ball = node.collect(PointCloud2, "inliers"), ball_points()
    layout = [("ring", 0, PointField.UINT16), *((name, 2 + 8 * i, PointField.FLOAT64) for i, name in enumerate("xyz"))]
    fields = [PointField(name=name, offset=offset, datatype=kind, count=1) for name, offset, kind in layout]

    for cloud in (
        point_cloud2.create_cloud_xyz32(header_message("camera", next_stamp()), ball.tolist()),
        point_cloud2.create_cloud(header_message("camera", next_stamp()), fields, [(3, *point) for point in ball]),
    ):
        array = node.send(cloud)
        assert array.status == OK
        assert_allclose(centers(array), [(0, 0, 1)], atol=1e-4)

    wait_for(lambda: len(inliers) == 2, "inliers")
    assert_allclose(point_cloud2.read_points_numpy(inliers[1], field_names=["x", "y", "z"]), ball, atol=1e-6)
    assert set(point_cloud2.read_points(inliers[1])["id"]) == {array.ellipsoids[0].id}


@pytest.mark.parametrize("name", TYPE_HASHES)
def test_type_hashes_are_those_of_the_first_release(name):
    """A changed hash breaks every recorded bag and every built consumer. Comments do not count."""
    prefixes = [sys.prefix, *os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)]
    description = next(filter(Path.exists, (Path(prefix, "share", f"{name}.json") for prefix in prefixes)))
    hashes = {entry["type_name"]: entry["hash_string"] for entry in json.loads(description.read_text())["type_hashes"]}
    assert hashes[name] == f"RIHS01_{TYPE_HASHES[name]}"


def test_topics_and_services_are_those_of_the_first_release(node):
    graph, fitter = node.peer.node, ("ellipsoid_fitter", node.namespace)

    def names(listing):
        return {name.removeprefix(f"{node.namespace}/"): kind for name, (kind,) in listing(*fitter)}

    expected = {
        graph.get_publisher_names_and_types_by_node: {
            "ellipsoid_fitter/ellipsoids": "ellipsoid_fitter_ros/msg/EllipsoidFitArray",
            "ellipsoid_fitter/markers": "visualization_msgs/msg/MarkerArray",
            "ellipsoid_fitter/inliers": "sensor_msgs/msg/PointCloud2",
            "diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
        },
        graph.get_subscriber_names_and_types_by_node: {
            "points": "sensor_msgs/msg/PointCloud2",
            "tf": "tf2_msgs/msg/TFMessage",
            "tf_static": "tf2_msgs/msg/TFMessage",
        },
        graph.get_service_names_and_types_by_node: {
            "ellipsoid_fitter/fit": "ellipsoid_fitter_ros/srv/FitCloud",
            "ellipsoid_fitter/distance": "ellipsoid_fitter_ros/srv/QueryDistance",
            "ellipsoid_fitter/reset": "std_srvs/srv/Trigger",
            "ellipsoid_fitter/change_state": "lifecycle_msgs/srv/ChangeState",
        },
    }
    for listing, entries in expected.items():
        wait_for(lambda: names(listing).items() >= entries.items(), f"{entries} in the graph", seconds=20)  # noqa: B023
