"""Between the library's values and ROS messages."""

import array

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, TransformStamped, Vector3
from numpy.typing import ArrayLike, NDArray
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2, PointField
from shape_msgs.msg import Mesh, MeshTriangle
from std_msgs.msg import Header

from ellipsoid_fitter_ros import msg
from ellipsoid_fitter_ros.arrays import Matrix
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import quaternion_from_rotation, rotation_from_quaternion
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.messages.fits import serialised_array
from ellipsoid_fitter_ros.stream.dispatch import Result

_INLIER = np.dtype([("xyz", "<f4", 3), ("id", "<u4")])


def ellipsoid_from_message(message: msg.Ellipsoid) -> Ellipsoid:
    return Ellipsoid(xyz(message.pose.position), xyz(message.semi_axes), _rotation(message.pose))


def slab_from_message(message: msg.Slab) -> Slab:
    return Slab(np.array(xyz(message.pose.position)), np.array(xyz(message.half_extents)), _rotation(message.pose))


def mesh_message(ellipsoid: Ellipsoid, subdivisions: int = 2) -> Mesh:
    """A mesh that encloses the ellipsoid. The vertices include its pose, so use the identity."""
    vertices, triangles = ellipsoid.mesh(subdivisions)
    return Mesh(
        vertices=[point_message(vertex) for vertex in vertices],
        triangles=[MeshTriangle(vertex_indices=corners) for corners in triangles.astype(np.uint32)],
    )


def array_message(result: Result) -> msg.EllipsoidFitArray:
    return deserialize_message(serialised_array(result), msg.EllipsoidFitArray)


def inlier_cloud_message(result: Result) -> PointCloud2:
    """The inliers of all objects, each with its object's id."""
    objects = result.frame.objects
    records = np.empty(sum(obstacle.inlier_count for obstacle in objects), _INLIER)
    if objects:
        records["xyz"] = np.concatenate([obstacle.points[obstacle.fit.inliers] for obstacle in objects])
        records["id"] = np.concatenate([np.full(obstacle.inlier_count, obstacle.id) for obstacle in objects])
    cloud = _xyz_cloud(records, header_message(result.frame_id, result.stamp_ns), height=1)
    cloud.fields.append(PointField(name="id", offset=12, datatype=PointField.UINT32, count=1))
    cloud.is_dense = True
    return cloud


def cloud_message(points: ArrayLike, frame_id: str, stamp_ns: int, height: int = 1) -> PointCloud2:
    """As a depth camera's driver sends it: float32 x, y and z in 16 bytes per point, NaN where there is no return."""
    points = np.asarray(points)
    padded = np.zeros((len(points), 4), "<f4")
    padded[:, :3] = points
    return _xyz_cloud(padded, header_message(frame_id, stamp_ns), height)


def transform_message(child2parent: RigidTransform, parent: str, child: str, stamp_ns: int = 0) -> TransformStamped:
    message = TransformStamped(header=header_message(parent, stamp_ns), child_frame_id=child)
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z = _floats(child2parent.translation)
    turn.x, turn.y, turn.z, turn.w = _floats(quaternion_from_rotation(child2parent.rotation))
    return message


def header_message(frame_id: str, stamp_ns: int) -> Header:
    return Header(stamp=time_message(stamp_ns), frame_id=frame_id)


def time_message(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(stamp_ns, 10**9)
    # A malformed stamp, with more than a second of nanoseconds, can carry past the last second that fits.
    return Time(sec=min(seconds, 2**31 - 1), nanosec=nanoseconds)


def point_message(values: ArrayLike) -> Point:
    x, y, z = _floats(values)
    return Point(x=x, y=y, z=z)


def xyz(message: Point | Vector3) -> tuple[float, float, float]:
    return message.x, message.y, message.z


def _rotation(pose: Pose) -> Matrix:
    return rotation_from_quaternion((*xyz(pose.orientation), pose.orientation.w))


def _floats(values: ArrayLike) -> list[float]:
    """The generated C code aborts the process on any other type of number."""
    return list(np.asarray(values, dtype=np.float64).tolist())


def _xyz_cloud(rows: NDArray[np.generic], header: Header, height: int) -> PointCloud2:
    """Each row is a point of 16 bytes that starts with float32 x, y and z."""
    width = len(rows) // height
    fields = [PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, name in enumerate("xyz")]
    data = array.array("B", rows.tobytes())
    return PointCloud2(
        header=header, height=height, width=width, fields=fields, point_step=16, row_step=16 * width, data=data
    )
