"""The self filter's inputs: the robot's description, and the objects that MoveIt has attached to it."""

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from ellipsoid_fitter_ros.config.settings import RobotConfig
from ellipsoid_fitter_ros.robot import RobotError
from ellipsoid_fitter_ros.stream.robot_state import ATTACHED_TOPIC, DESCRIPTION_TOPIC, SCENE_TOPIC, RobotState

try:
    from moveit_msgs.msg import AttachedCollisionObject, PlanningScene
    from moveit_msgs.srv import GetPlanningScene
except ImportError:  # then there is no MoveIt to attach anything
    PlanningScene = None

DESCRIPTION_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # robot_state_publisher's
_ASK_SECONDS = 1.0


class RobotListener:
    """Feeds the robot's state while `robot.enabled` is on."""

    def __init__(self, node: Node, state: RobotState) -> None:
        self._node, self._state, self._config = node, state, RobotConfig()
        self._subscriptions: list[Any] = []
        self._client: Any = None
        self._timer: Any = None
        self._asked: Any = None

    def configure(self, config: RobotConfig) -> None:
        old, self._config = self._config, config
        if config.enabled and not old.enabled:
            self._start()
        elif old.enabled and not config.enabled:
            self._stop()
        if config != old:
            self._load()

    def _start(self) -> None:
        node, state = self._node, self._state
        self._subscriptions = [node.create_subscription(String, DESCRIPTION_TOPIC, self._describe, DESCRIPTION_QOS)]
        if PlanningScene is None:
            return
        self._subscriptions += [
            node.create_subscription(PlanningScene, SCENE_TOPIC, self._logging(state.note_scene), 100),
            node.create_subscription(AttachedCollisionObject, ATTACHED_TOPIC, self._logging(state.note_attached), 100),
        ]
        if self._client is None:
            self._client = node.create_client(GetPlanningScene, "get_planning_scene")
            self._timer = node.create_timer(_ASK_SECONDS, self._ask, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._timer.reset()

    def _stop(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        if self._timer:
            self._timer.cancel()
        self._state.release()

    def _describe(self, message: String) -> None:
        self._state.describe(message.data)
        self._load()

    def _load(self) -> None:
        """Now, so that the first cloud does not spend its wait on it."""
        try:
            if self._state.is_described(self._config) and (robot := self._state.robot(self._config)):
                self._node.get_logger().info(f"the self filter has the shapes of {len(robot.links)} links")
        except RobotError as error:
            self._node.get_logger().error(str(error))

    def _ask(self) -> None:
        """Until MoveIt answers: its topics do not repeat what was attached before this node listened."""
        if not self._client.service_is_ready():
            return
        if self._asked and not self._asked.done():
            self._client.remove_pending_request(self._asked)
        request = GetPlanningScene.Request()
        request.components.components = request.components.ROBOT_STATE_ATTACHED_OBJECTS
        self._asked = self._client.call_async(request)
        self._asked.add_done_callback(self._take_answer)

    def _take_answer(self, future: Any) -> None:
        if self._config.enabled and future.result() is not None:  # a request that was given up has none
            self._timer.cancel()
            self._logging(self._state.note_all)(future.result().scene.robot_state.attached_collision_objects)

    def _logging(self, note: Callable[[Any], list[str]]) -> Callable[[Any], None]:
        def receive(message: Any) -> None:
            for cause in note(message):
                self._node.get_logger().warning(cause, throttle_duration_sec=5.0)

        return receive
