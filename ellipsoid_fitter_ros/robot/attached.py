"""The shapes of a moveit_msgs/CollisionObject, whichever library deserialised it."""

import math
from functools import lru_cache
from typing import Any

from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.robot.shapes import Mesh, Part, Primitive, RobotError

ADD, REMOVE, APPEND = range(3)
BOX, SPHERE, CYLINDER, CONE = range(1, 5)  # of shape_msgs/SolidPrimitive
CONE_SIDES = 64


def parts_of(thing: Any, link: str, frame2link: RigidTransform) -> list[Part]:
    """Planes are left out, since nothing holds one. Raises ValueError."""
    thing2link, parts = frame2link @ _transform(thing.pose), []
    for messages, poses, shape_of in (
        (thing.primitives, thing.primitive_poses, _primitive),
        (thing.meshes, thing.mesh_poses, _mesh),
    ):
        for number, message in enumerate(messages):  # as in MoveIt, a missing pose is the object's own
            shape2thing = _transform(poses[number]) if number < len(poses) else RigidTransform()
            parts.append(Part(link, shape_of(message), thing2link @ shape2thing))
    return parts


def _transform(pose: Any) -> RigidTransform:
    q, p = pose.orientation, pose.position
    turn = q.x, q.y, q.z, q.w
    return RigidTransform.from_quaternion(turn if any(turn) else (0, 0, 0, 1), (p.x, p.y, p.z))


def _primitive(message: Any) -> Primitive | Mesh:
    kind, sizes = message.type, [float(size) for size in message.dimensions]
    if len(sizes) < {BOX: 3, SPHERE: 1, CYLINDER: 2, CONE: 2}.get(kind, math.inf):
        raise RobotError(f"a primitive of type {kind} with {len(sizes)} dimensions is not supported")
    if kind == BOX:
        return Primitive.box(*sizes[:3])
    if kind == SPHERE:
        return Primitive.sphere(sizes[0])
    return (Primitive.cylinder if kind == CYLINDER else _cone)(sizes[1], sizes[0])


@lru_cache(maxsize=8)
def _cone(radius: float, height: float) -> Mesh:
    sides = range(CONE_SIDES)
    angles = [side * math.tau / CONE_SIDES for side in sides]
    rim = [(radius * math.cos(a), radius * math.sin(a), -height / 2) for a in angles]
    faces = [(side, (side + 1) % CONE_SIDES, tip) for side in sides for tip in (CONE_SIDES, CONE_SIDES + 1)]
    return Mesh([*rim, (0, 0, height / 2), (0, 0, -height / 2)], faces)


def _mesh(message: Any) -> Mesh:
    vertices = tuple((point.x, point.y, point.z) for point in message.vertices)
    return _shared_mesh(vertices, tuple(tuple(triangle.vertex_indices) for triangle in message.triangles))


_shared_mesh = lru_cache(maxsize=8)(Mesh)  # MoveIt repeats what is held, and each new Mesh builds its grid
