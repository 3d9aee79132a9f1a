"""The robot as its messages tell it: its description, and what MoveIt says that it holds."""

import threading
from pathlib import Path
from typing import Any

from ellipsoid_fitter_ros.config.settings import RobotConfig
from ellipsoid_fitter_ros.robot import Part, Robot, RobotError
from ellipsoid_fitter_ros.robot.attached import ADD, APPEND, REMOVE, parts_of
from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer, frame_name

DESCRIPTION_TOPIC, SCENE_TOPIC, ATTACHED_TOPIC = (
    "robot_description",
    "monitored_planning_scene",
    "attached_collision_object",
)


class RobotState:
    """Safe to fill from one thread while others ask."""

    def __init__(self, transforms: TransformBuffer) -> None:
        self._transforms = transforms
        self._description: str | None = None
        self._held: dict[str, list[Part]] = {}  # by MoveIt's id; replaced, never changed
        self._loading = threading.Lock()
        self._loaded: tuple[object, Robot | str] = None, ""  # what it was read from; and the robot, or why not

    def describe(self, urdf: str) -> None:
        self._description = urdf

    def is_described(self, config: RobotConfig) -> bool:
        return bool(config.description_file) or self._description is not None

    def robot(self, config: RobotConfig) -> Robot | None:
        """None if the filter is off. Raises RobotError."""
        if not config.enabled:
            return None
        with self._loading:
            origin = _version(config.description_file) if config.description_file else self._description
            if origin is None:
                raise RobotError(
                    f"robot.enabled is on, but no URDF has come on {DESCRIPTION_TOPIC}; "
                    "start robot_state_publisher, or set robot.description_file"
                )
            if origin != self._loaded[0]:
                try:
                    robot = Robot.from_urdf(origin) if isinstance(origin, str) else Robot.load(config.description_file)
                    self._loaded = origin, robot
                except RobotError as error:
                    self._loaded = origin, str(error)
            if isinstance(loaded := self._loaded[1], str):
                raise RobotError(loaded)
        return loaded.holding(*(part for parts in self._held.values() for part in parts))

    def note_scene(self, scene: Any) -> list[str]:
        """Takes a PlanningScene, and returns why each object that it could not take stays an obstacle."""
        state = scene.robot_state
        names_joints = bool(len(state.joint_state.name) or len(state.multi_dof_joint_state.joint_names))
        is_whole = not scene.is_diff or (not state.is_diff and (names_joints or len(state.attached_collision_objects)))
        return self._change({} if is_whole else dict(self._held), state.attached_collision_objects)

    def note_all(self, attached: Any) -> list[str]:
        """As `note_scene`, for the list of every AttachedCollisionObject."""
        return self._change({}, attached)

    def note_attached(self, attached: Any) -> list[str]:
        """As `note_scene`, for an AttachedCollisionObject."""
        return self._change(dict(self._held), [attached])

    def release(self) -> None:
        """For when a change may have been missed: what it no longer holds must be an obstacle."""
        self._held = {}

    def _change(self, held: dict[str, list[Part]], changes: Any) -> list[str]:
        causes = []
        for attached in changes:
            thing, link = attached.object, frame_name(attached.link_name)
            operation = thing.operation[0] if isinstance(thing.operation, bytes) else thing.operation
            if operation == REMOVE:  # without an id, all that the link holds; without a link too, all
                gone = [thing.id] if thing.id else [name for name in held if link in ("", held[name][0].link)]
                held = {name: parts for name, parts in held.items() if name not in gone}
            elif operation in (ADD, APPEND):
                try:
                    frame = frame_name(thing.header.frame_id) or link
                    # One that is taken from the world by its id has no shapes here; the monitored scene brings them.
                    if parts := parts_of(thing, link, self._transforms.lookup(link, frame, 0)):
                        held[thing.id] = (held.get(thing.id, []) if operation == APPEND else []) + parts
                except ValueError as error:
                    held.pop(thing.id, None)
                    causes.append(f"the attached object {thing.id[:100]!r} stays an obstacle: {error}")
        self._held = held
        return causes


def _version(file: str) -> tuple[str, int]:
    try:
        return file, Path(file).expanduser().stat().st_mtime_ns
    except (OSError, ValueError, RuntimeError):  # loading it names the cause
        return file, 0
