"""Between the library's values and ROS messages."""

import array

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from numpy.typing import ArrayLike, NDArray
from sensor_msgs.msg import PointCloud2, PointField
from shape_msgs.msg import Mesh, MeshTriangle
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ellipsoid_fitter_ros import markers, msg
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import rotation_from_quaternion
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.scene.obstacle import Obstacle
from ellipsoid_fitter_ros.stream.dispatch import Result

_INLIER = np.dtype([("xyz", "<f4", 3), ("id", "<u4")])


def ellipsoid_from_message(message: msg.Ellipsoid) -> Ellipsoid:
    turn = message.pose.orientation
    rotation = rotation_from_quaternion((turn.x, turn.y, turn.z, turn.w))
    return Ellipsoid(xyz(message.pose.position), xyz(message.semi_axes), rotation)


def mesh_message(ellipsoid: Ellipsoid, subdivisions: int = 2) -> Mesh:
    """A mesh that encloses the ellipsoid, for MoveIt. The vertices include its pose, so use the identity."""
    vertices, triangles = ellipsoid.mesh(subdivisions)
    return Mesh(
        vertices=[point_message(vertex) for vertex in vertices],
        triangles=[MeshTriangle(vertex_indices=corners) for corners in triangles.astype(np.uint32)],
    )


def array_message(result: Result) -> msg.EllipsoidFitArray:
    frame = result.frame
    return msg.EllipsoidFitArray(
        header=header_message(result.frame_id, result.stamp_ns),
        source=result.source,
        status=int(frame.status),
        detail=frame.detail,
        ellipsoids=[_fit_message(obstacle) for obstacle in frame.objects],
        planes=[_slab_message(plane) for plane in frame.planes],
        unassigned_count=int(frame.unassigned_count),
    )


def marker_array_message(drawing: list[markers.Marker], stamp_ns: int, lifetime_seconds: float) -> MarkerArray:
    seconds, nanoseconds = divmod(round(lifetime_seconds * 1e9), 10**9)
    lifetime = Duration(sec=seconds, nanosec=nanoseconds)
    return MarkerArray(markers=[_marker_message(marker, stamp_ns, lifetime) for marker in drawing])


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


def _floats(values: ArrayLike) -> list[float]:
    """The generated C code aborts the process on any other type of number."""
    return list(np.asarray(values, dtype=np.float64).tolist())


def _vector_message(values: ArrayLike) -> Vector3:
    x, y, z = _floats(values)
    return Vector3(x=x, y=y, z=z)


def _pose_message(position: ArrayLike, xyzw: ArrayLike) -> Pose:
    x, y, z, w = _floats(xyzw)
    return Pose(position=point_message(position), orientation=Quaternion(x=x, y=y, z=z, w=w))


def _ellipsoid_message(ellipsoid: Ellipsoid) -> msg.Ellipsoid:
    pose = _pose_message(ellipsoid.center, ellipsoid.quaternion)
    return msg.Ellipsoid(pose=pose, semi_axes=_vector_message(ellipsoid.semi_axes))


def _slab_message(slab: Slab) -> msg.Slab:
    return msg.Slab(pose=_pose_message(slab.center, slab.quaternion), half_extents=_vector_message(slab.half_extents))


def _fit_message(obstacle: Obstacle) -> msg.EllipsoidFit:
    fit = obstacle.fit
    return msg.EllipsoidFit(
        id=int(obstacle.id),
        ellipsoid=_ellipsoid_message(fit.ellipsoid),
        bounds=[_ellipsoid_message(bound) for bound in obstacle.bounds],
        has_velocity=obstacle.velocity is not None,
        velocity=Vector3() if obstacle.velocity is None else _vector_message(obstacle.velocity),
        has_covariance=fit.covariance is not None,
        covariance=np.zeros(81) if fit.covariance is None else np.array(fit.covariance, np.float64).ravel(),
        point_count=obstacle.point_count,
        inlier_count=obstacle.inlier_count,
        sigma=float(fit.sigma),
        coverage=float(fit.coverage),
        converged=bool(fit.converged),
        is_ellipsoid=bool(fit.is_ellipsoid),
    )


def _marker_message(marker: markers.Marker, stamp_ns: int, lifetime: Duration) -> Marker:
    red, green, blue, opacity = marker.color
    return Marker(
        header=header_message(marker.frame_id, stamp_ns),
        ns=marker.ns,
        id=int(marker.id),
        type=int(marker.type),
        action=int(marker.action),
        pose=_pose_message(marker.position, marker.orientation),
        scale=_vector_message(marker.scale),
        color=ColorRGBA(r=red, g=green, b=blue, a=opacity),
        lifetime=lifetime,
        text=marker.text,
    )


def _xyz_cloud(rows: NDArray[np.generic], header: Header, height: int) -> PointCloud2:
    """Each row is a point of 16 bytes that starts with float32 x, y and z."""
    width = len(rows) // height
    fields = [PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, name in enumerate("xyz")]
    data = array.array("B", rows.tobytes())
    return PointCloud2(
        header=header, height=height, width=width, fields=fields, point_step=16, row_step=16 * width, data=data
    )
