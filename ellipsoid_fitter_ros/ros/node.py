"""The lifecycle node, which only wires its parts together."""

from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from ellipsoid_fitter_ros.config import Config, ConfigError
from ellipsoid_fitter_ros.ros.diagnostics import Diagnostics
from ellipsoid_fitter_ros.ros.distance_service import DistanceService
from ellipsoid_fitter_ros.ros.fit_service import FitService
from ellipsoid_fitter_ros.ros.outputs import Outputs
from ellipsoid_fitter_ros.ros.parameters import NodeParameters, resolved_topics
from ellipsoid_fitter_ros.ros.subscriptions import CloudSubscriptions, TransformListener
from ellipsoid_fitter_ros.ros.worker import Worker


class EllipsoidFitterNode(LifecycleNode):
    """Configured, it collects transforms. Active, it also answers clouds. Raises ConfigError for bad settings."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ellipsoid_fitter", **options)
        self._is_active = False
        self._settings = NodeParameters(self, self._on_change)
        self._worker = Worker(self, self._settings.config, Outputs(self).publish)
        self._cloud_inputs = CloudSubscriptions(self, self._worker.inbox)
        self._transform_inputs = TransformListener(self, self._worker.transforms)
        Diagnostics(self, self._worker)
        FitService(self, self._worker)
        DistanceService(self, self._worker)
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
        return self._set_active(False)

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.on_cleanup(state)

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.on_cleanup(state)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Both of the services that set parameters end here."""
        return self._settings.refusal(parameter_list) or super().set_parameters_atomically(parameter_list)

    def worker_is_alive(self) -> bool:
        return self._worker.thread.is_alive()

    def destroy_node(self) -> None:
        if hasattr(self, "_worker"):  # rclpy also destroys a node whose settings were refused
            self._worker.stop()
        super().destroy_node()

    def _set_active(self, active: bool) -> TransitionCallbackReturn:
        self._is_active = active
        self._on_change(self._settings.config)
        return TransitionCallbackReturn.SUCCESS

    def _on_change(self, config: Config) -> None:
        topics = resolved_topics(self, config) if self._is_active else {}
        self._worker.configure(config, topics, "no longer a source" if self._is_active else "the node was deactivated")
        try:
            self._cloud_inputs.follow(topics, config.input.keep_all)
        except ConfigError as error:  # the topic then times out, and is FAILED
            self.get_logger().error(str(error))
