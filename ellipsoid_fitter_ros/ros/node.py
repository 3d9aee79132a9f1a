"""The lifecycle node, which only wires its parts together."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from ellipsoid_fitter_ros.config import Config, ConfigError
from ellipsoid_fitter_ros.ros.diagnostics import Diagnostics
from ellipsoid_fitter_ros.ros.fit_service import FitService
from ellipsoid_fitter_ros.ros.moveit import MoveItOutput
from ellipsoid_fitter_ros.ros.nav2 import ObstacleOutput
from ellipsoid_fitter_ros.ros.outputs import Outputs
from ellipsoid_fitter_ros.ros.parameters import NodeParameters, resolved_topics
from ellipsoid_fitter_ros.ros.query_services import QueryServices
from ellipsoid_fitter_ros.ros.robot_listener import RobotListener
from ellipsoid_fitter_ros.ros.subscriptions import CloudSubscriptions, TransformListener
from ellipsoid_fitter_ros.ros.worker import Worker
from ellipsoid_fitter_ros.stream.dispatch import Result


class EllipsoidFitterNode(LifecycleNode):
    """Configured, it collects transforms. Active, it also answers clouds. Raises ConfigError for bad settings."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ellipsoid_fitter", **options)
        self._is_active = False
        self._settings = NodeParameters(self, self._on_change)
        self._outputs = Outputs(self)
        self._worker = Worker(self, self._settings.config, self._publish)
        self._obstacles = ObstacleOutput(self, self._worker.fresh_answers)
        self._moveit = MoveItOutput(self, lambda: self._worker.result_sources)
        self._cloud_inputs = CloudSubscriptions(self, self._worker.inbox)
        self._transform_inputs = TransformListener(
            self, self._worker.transforms, lambda: self._settings.config.input.keep_all
        )
        self._robot_inputs = RobotListener(self, self._worker.robot)
        Diagnostics(self, self._worker)
        FitService(self, self._worker)
        QueryServices(self, self._worker)
        self.create_service(Trigger, "~/reset", self._reset)
        self._service_change_state.callback = partial(self._change_state, self._service_change_state.callback)
        self._cloud_inputs.check(resolved_topics(self, self._settings.config), self._settings.config.input.keep_all)
        self._settings.warn_about_unused()
        if self._settings.config.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._transform_inputs.start()
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._set_active(True)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._set_active(False)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._transform_inputs.stop()
        self._set_active(False)
        self._worker.reset("the node was cleaned up")
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.on_cleanup(state)

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.on_cleanup(state)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Both of the services that set parameters end here."""
        return self._settings.set(parameter_list, super().set_parameters_atomically)

    def worker_is_alive(self) -> bool:
        return self._worker.thread.is_alive()

    def destroy_node(self) -> None:
        if hasattr(self, "_worker"):  # rclpy also destroys a node whose settings were refused
            self._worker.stop()
        super().destroy_node()

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """Jazzy's rclpy raises for a transition that the state does not have, which would end the node."""
        try:
            return change(request, response)
        except RuntimeError as error:
            self.get_logger().warning(f"refused a transition: {error}")
            response.success = False
            return response

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._worker.reset("~/reset was called")
        self._moveit.forget()
        response.success, response.message = True, "the world was forgotten"
        return response

    def _publish(self, result: Result, config: Config) -> None:
        self._moveit.note(result, config)
        self._outputs.publish(result, config)
        self._obstacles.publish(result, config)

    def _set_active(self, active: bool) -> TransitionCallbackReturn:
        self._is_active = active
        self._on_change(self._settings.config)
        return TransitionCallbackReturn.SUCCESS

    def _on_change(self, config: Config) -> None:
        topics = resolved_topics(self, config) if self._is_active else {}
        self._worker.configure(
            config, topics, "it is no longer a source" if self._is_active else "the node was deactivated"
        )
        self._moveit.configure(config)
        self._robot_inputs.configure(config.robot)
        try:
            self._cloud_inputs.follow(topics, config.input.keep_all)
        except ConfigError as error:  # the topic then times out, and is FAILED
            self.get_logger().error(str(error))
