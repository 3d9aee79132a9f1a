"""A running node as the tests see it, and the clouds that they send."""

import itertools
from contextlib import contextmanager

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter, parameter_value_to_python
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from ellipsoid_fitter_ros import Config, RigidTransform
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import cloud_message, point_message, transform_message, xyz
from ellipsoid_fitter_ros.ros.qos import transform_qos
from ellipsoid_fitter_ros.srv import FitCloud, QueryClearance, QueryDistance
from ellipsoid_fitter_ros.tools.node_process import node_process
from ellipsoid_fitter_ros.tools.peer import running_peer, wait_for
from ellipsoid_fitter_ros.tools.simulation import block, camera_at, depth_points

OK, EMPTY, FAILED = EllipsoidFitArray.OK, EllipsoidFitArray.EMPTY, EllipsoidFitArray.FAILED
NEVER = 3600.0  # a timeout that no test reaches
SECOND = 10**9
RADIUS = 0.1
TABLE = block((-2, -2, -0.1), (2, 2, 0))
CAMERA2WORLD = camera_at((0, -0.5, 0.8), (0, 0, 0))
_stamps = itertools.count(1000 * SECOND, SECOND // 10)


def next_stamp():
    return next(_stamps)


def ball_points(center=(0.0, 0.0, 1.0), count=600):
    directions = np.random.default_rng(0).normal(size=(count, 3))
    return np.asarray(center) + RADIUS * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def ball_cloud(center=(0.0, 0.0, 1.0), frame_id="camera", stamp_ns=None):
    return cloud_message(ball_points(center), frame_id, next_stamp() if stamp_ns is None else stamp_ns)


def scene_cloud(solids, camera2world=CAMERA2WORLD, stamp_ns=None):
    stamp_ns = next_stamp() if stamp_ns is None else stamp_ns
    return cloud_message(depth_points(solids, camera2world, np.random.default_rng(stamp_ns), 320), "camera", stamp_ns)


def blind_cloud():
    return cloud_message(np.full((320 * 240, 3), np.nan), "camera", next_stamp())


def centers(array):
    return np.array(sorted(xyz(fit.ellipsoid.pose.position) for fit in array.ellipsoids))


class LiveNode:
    """Everything, /tf included, is in a namespace of its own."""

    def __init__(self, process, peer, log_path, state):
        self.process, self.peer, self._log_path = process, peer, log_path
        self.namespace = peer.node.get_namespace()
        self.arrays, self._statuses, self._entities, self._publishers, self._log_start = [], [], [], {}, 0
        peer.listen(EllipsoidFitArray, "ellipsoid_fitter/ellipsoids", self.arrays.append)
        peer.listen(DiagnosticArray, "/diagnostics", lambda array: self._statuses.extend(array.status))
        self._broadcasters = {
            static: peer.node.create_publisher(TFMessage, "/tf_static" if static else "/tf", transform_qos(static))
            for static in (False, True)
        }
        peer.await_fitter(state=state)

    def reset(self):
        for destroy, entity in self._entities:
            self.in_executor(destroy, entity)
        self._entities, self._publishers = [], {}
        defaults = Config().updated({"input.timeout": NEVER}).as_dict()
        self.set({name: value for name, value in defaults.items() if name != "autostart"})
        self.arrays.clear()
        for label in "deactivate", "activate":
            self.transition(label)
        wait_for(lambda: self.arrays and "deactivated" in self.arrays[-1].detail, "the last array of the old test")
        self.arrays.clear()
        self._log_start += len(self.log())

    def in_executor(self, work, *arguments):
        """For ending an endpoint: the executor's thread dies if one goes under its hands."""
        wait_for(self.peer.node.executor.create_task(work, *arguments).done, "the test's executor")

    def another_peer(self):
        return running_peer("other", arguments=["--ros-args", *private_topics(self.namespace)])

    def log(self):
        return self._log_path.read_text()[self._log_start :]

    def await_log(self, text):
        wait_for(lambda: text in self.log(), f"{text!r} in the log")

    def await_array(self, condition):
        return wait_for(lambda: next(filter(condition, self.arrays), None), "a matching array")

    def await_diagnostics(self, condition):
        """The first status from now on that meets the condition, which gets the status and its values."""
        self._statuses.clear()

        def matching():
            pairs = ((status, {pair.key: pair.value for pair in status.values}) for status in self._statuses)
            return next((pair for pair in pairs if condition(*pair)), None)

        return wait_for(matching, "matching diagnostics")

    def publisher(self, topic="points", qos=100):
        if topic not in self._publishers:
            self._publishers[topic] = self.peer.publisher(PointCloud2, topic, qos)
            self._entities.append((self.peer.node.destroy_publisher, self._publishers[topic]))
            self.peer.await_fitter()
        return self._publishers[topic]

    def collect(self, kind, topic, qos=1000):
        messages = []
        subscription = self.peer.listen(kind, f"ellipsoid_fitter/{topic}", messages.append, qos)
        self._entities.append((self.peer.node.destroy_subscription, subscription))
        self.peer.await_fitter()
        return messages

    def send(self, cloud, topic="points", meanwhile=lambda: None):
        """The answer to the cloud."""
        publisher, seen = self.publisher(topic), len(self.arrays)
        publisher.publish(cloud)
        meanwhile()
        return wait_for(
            lambda: next((array for array in self.arrays[seen:] if array.header.stamp == cloud.header.stamp), None),
            "the answer to a cloud",
        )

    def broadcast(self, parent, child, translation, stamp_ns=0, static=False, xyzw=(0.0, 0.0, 0.0, 1.0)):
        entry = transform_message(RigidTransform.from_quaternion(xyzw, translation), parent, child, stamp_ns)
        wait_for(self._broadcasters[static].get_subscription_count, "a transform listener")
        self._broadcasters[static].publish(TFMessage(transforms=[entry]))

    def watch_a_world(self, settings=None, camera2world=CAMERA2WORLD):
        """With the tabletop preset, and the output in the frame `world`."""
        preset = {name: value for name, value in Config.load("tabletop").as_dict().items() if "." in name}
        self.set(
            preset | {"input.timeout": NEVER, "input.transform_wait": 10, "target_frame": "world"} | (settings or {})
        )
        wait_for(self._broadcasters[True].get_subscription_count, "a transform listener")
        self._broadcasters[True].publish(TFMessage(transforms=[transform_message(camera2world, "world", "camera")]))

    def try_set(self, values):
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        return self._call(SetParametersAtomically, "set_parameters_atomically", parameters=parameters).result

    def set(self, values):
        result = self.try_set(values)
        assert result.successful, result.reason

    def get(self, name):
        return parameter_value_to_python(self._call(GetParameters, "get_parameters", names=[name]).values[0])

    def transition(self, label):
        assert self._call(ChangeState, "change_state", transition=Transition(label=label)).success

    def state(self):
        return self._call(GetState, "get_state").current_state.id

    def forget(self):
        return self._call(Trigger, "reset")

    def fit(self, cloud):
        return self._call(FitCloud, "fit", cloud=cloud).result

    def distance(self, starts, ends=(), radii=(), frame_id=""):
        return self._query(QueryDistance, "distance", starts, ends, radii=list(radii), frame_id=frame_id)

    def clearance(self, starts, ends=(), radii=(), **fields):
        return self._query(QueryClearance, "clearance", starts, ends, radii=list(radii), **fields)

    def _query(self, kind, service, starts, ends, **fields):
        starts, ends = ([point_message(point) for point in points] for points in (starts, ends))
        return self._call(kind, service, starts=starts, ends=ends, **fields)

    def _call(self, kind, service, **fields):
        return self.peer.call(kind, f"ellipsoid_fitter/{service}", **fields)


def private_topics(namespace):
    remaps = [f"__ns:={namespace}", *(f"/{topic}:={namespace}/{topic}" for topic in ("tf", "tf_static", "diagnostics"))]
    return [word for remap in remaps for word in ("-r", remap)]


@contextmanager
def running_node(
    namespace,
    folder,
    parameters=None,
    preset="single",
    arguments=(),
    state=State.PRIMARY_STATE_ACTIVE,
    environment=None,
):
    log_path, remaps = folder / f"{namespace.strip('/')}.log", private_topics(namespace)
    parameters = {"input.timeout": NEVER, **(parameters or {})}
    with (
        log_path.open("w") as log,
        node_process(preset, parameters, [*remaps, *arguments], log, environment) as process,
        running_peer("test", arguments=["--ros-args", *remaps]) as peer,
    ):
        try:
            yield LiveNode(process, peer, log_path, state)
        finally:
            print(log_path.read_text())  # pytest shows it if the test fails
