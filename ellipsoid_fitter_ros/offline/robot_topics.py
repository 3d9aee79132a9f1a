"""What a bag says about the robot. MoveIt's types are not among the standard ones, so their layout stands here."""

from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ellipsoid_fitter_ros.offline.bags import Bag, Message
from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.stream.robot_state import ATTACHED_TOPIC, DESCRIPTION_TOPIC, SCENE_TOPIC, RobotState

_TYPES = {
    DESCRIPTION_TOPIC: "std_msgs/msg/String",
    SCENE_TOPIC: "moveit_msgs/msg/PlanningScene",
    ATTACHED_TOPIC: "moveit_msgs/msg/AttachedCollisionObject",
}
_FIELDS = {
    "object_recognition_msgs/ObjectType": "string key, string db",
    "octomap_msgs/Octomap": "std_msgs/Header header, bool binary, string id, float64 resolution, int8[] data",
    "octomap_msgs/OctomapWithPose": "std_msgs/Header header, geometry_msgs/Pose origin, Octomap octomap",
    "moveit_msgs/CollisionObject": """std_msgs/Header header, geometry_msgs/Pose pose, string id,
        object_recognition_msgs/ObjectType type, shape_msgs/SolidPrimitive[] primitives,
        geometry_msgs/Pose[] primitive_poses, shape_msgs/Mesh[] meshes, geometry_msgs/Pose[] mesh_poses,
        shape_msgs/Plane[] planes, geometry_msgs/Pose[] plane_poses, string[] subframe_names,
        geometry_msgs/Pose[] subframe_poses, byte operation""",
    "moveit_msgs/AttachedCollisionObject": """string link_name, CollisionObject object, string[] touch_links,
        trajectory_msgs/JointTrajectory detach_posture, float64 weight""",
    "moveit_msgs/RobotState": """sensor_msgs/JointState joint_state,
        sensor_msgs/MultiDOFJointState multi_dof_joint_state, AttachedCollisionObject[] attached_collision_objects,
        bool is_diff""",
    "moveit_msgs/AllowedCollisionEntry": "bool[] enabled",
    "moveit_msgs/AllowedCollisionMatrix": """string[] entry_names, AllowedCollisionEntry[] entry_values,
        string[] default_entry_names, bool[] default_entry_values""",
    "moveit_msgs/LinkPadding": "string link_name, float64 padding",
    "moveit_msgs/LinkScale": "string link_name, float64 scale",
    "moveit_msgs/ObjectColor": "string id, std_msgs/ColorRGBA color",
    "moveit_msgs/PlanningSceneWorld": "CollisionObject[] collision_objects, octomap_msgs/OctomapWithPose octomap",
    "moveit_msgs/PlanningScene": """string name, RobotState robot_state, string robot_model_name,
        geometry_msgs/TransformStamped[] fixed_frame_transforms, AllowedCollisionMatrix allowed_collision_matrix,
        LinkPadding[] link_padding, LinkScale[] link_scale, ObjectColor[] object_colors, PlanningSceneWorld world,
        bool is_diff""",
}


class RobotTopics:
    """Each is taken from the root, or from a namespace if that alone has it."""

    def __init__(self, bag: Bag, state: RobotState, enabled: bool) -> None:
        self._state = state
        self.kinds: dict[str, str] = {}  # by the bag's name for the topic, the node's
        for own, kind in _TYPES.items() if enabled else ():
            names = [name for name, topic in bag.topics.items() if name.endswith(f"/{own}") and topic.type == kind]
            if f"/{own}" in names or len(names) == 1:
                self.kinds[min(names, key=len)] = own
        self.latched = [name for name, own in self.kinds.items() if own == DESCRIPTION_TOPIC]

    def add(self, message: Message) -> list[str]:
        """Returns why each attached object that it could not take stays an obstacle. Raises RecordingError."""
        own = self.kinds[message.topic]
        if own == DESCRIPTION_TOPIC:
            self._state.describe(message.decoded().data)
            return []
        note: Callable[[Any], list[str]] = self._state.note_scene if own == SCENE_TOPIC else self._state.note_attached
        try:
            decoded = _decoded(message.cdr(), _TYPES[own])
        except Exception as error:  # damage, or the layout of another release of MoveIt
            self._state.release()
            raise RecordingError(f"cannot read {message.topic}: {cause_of(error)}") from error
        return note(decoded)


def _decoded(data: bytes, kind: str) -> Any:
    """As `deserialize_cdr`, which refuses the spare bytes that Fast DDS leaves after these types."""
    store = _moveit_types()
    layout = store.get_msgdef(kind)
    read = layout.deserialize_cdr_le if data[1] else layout.deserialize_cdr_be
    return read(data[4:], 0, layout.cls, store)[0]


@cache
def _moveit_types() -> Typestore:
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in _FIELDS.items():
        store.register(get_types_from_msg("\n".join(map(str.strip, fields.split(","))), name.replace("/", "/msg/")))
    return store
