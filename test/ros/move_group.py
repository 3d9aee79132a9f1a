"""What MoveIt's planning scene monitor does with diffs, with collisions checked by Coal, a fork of its FCL."""

import coal
import numpy as np
from moveit_msgs.msg import AttachedCollisionObject, CollisionObject, PlanningScene
from moveit_msgs.srv import GetPlanningScene
from scipy.spatial.transform import Rotation
from shape_msgs.msg import SolidPrimitive

from ellipsoid_fitter_ros.ros.conversions import xyz

_SOLIDS = {
    SolidPrimitive.BOX: coal.Box,
    SolidPrimitive.SPHERE: coal.Sphere,
    SolidPrimitive.CYLINDER: lambda height, radius: coal.Cylinder(radius, height),
}


class Scene:
    def __init__(self):
        self.world, self.attached, self.diffs, self.complaints = {}, {}, [], []

    def apply(self, diff):
        state = diff.robot_state
        if not (diff.is_diff and state.is_diff) or state.joint_state.name or diff.world.octomap.octomap.id:
            self.complaints.append("more than the world's objects was changed")
        world = dict(self.world)
        for each in diff.world.collision_objects:
            if each.operation == CollisionObject.ADD and 0 < len(each.primitives) == len(each.primitive_poses):
                world[each.id] = each
            elif each.operation != CollisionObject.REMOVE or not world.pop(each.id, None):
                self.complaints.append(f"operation {each.operation} on {each.id!r}")
        self.world = world
        self.diffs.append(diff)

    def touched_by(self, center, radius=0.001):
        """The ids of the objects that a ball collides with."""
        ball = coal.Sphere(radius), coal.Transform3s(np.eye(3), np.asarray(center, float))
        return {
            name
            for name, each in self.world.items()
            for primitive, pose in zip(each.primitives, each.primitive_poses, strict=True)
            if coal.collide(
                *ball,
                _SOLIDS[primitive.type](*primitive.dimensions),
                _placed(each.pose) * _placed(pose),
                coal.CollisionRequest(),
                coal.CollisionResult(),
            )
        }


class MoveGroup(Scene):
    """A scene on the topic and the service of a move_group."""

    def __init__(self, peer):
        super().__init__()
        self.questions = 0
        peer.node.create_subscription(PlanningScene, "planning_scene", self.apply, 10)
        peer.node.create_service(GetPlanningScene, "get_planning_scene", self._describe)

    def _describe(self, request, response):
        scene, parts = response.scene, request.components
        if parts.components & parts.WORLD_OBJECT_NAMES:
            scene.world.collision_objects = [CollisionObject(id=o.id, type=o.type) for o in self.world.values()]
        if parts.components & parts.ROBOT_STATE_ATTACHED_OBJECTS:
            held = [AttachedCollisionObject(object=each) for each in self.attached.values()]
            scene.robot_state.attached_collision_objects = held
        self.questions += 1
        return response


def _placed(pose):
    turn = Rotation.from_quat([*xyz(pose.orientation), pose.orientation.w])
    return coal.Transform3s(turn.as_matrix(), np.array(xyz(pose.position)))
