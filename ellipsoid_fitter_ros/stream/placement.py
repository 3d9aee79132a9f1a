"""Everything that the transform tree says about one cloud."""

from dataclasses import dataclass, replace

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.sweep import Sweep
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.robot import Robot
from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer, frame_name


@dataclass(frozen=True, eq=False)
class Shot:
    """A cloud that is ready for a pipeline."""

    view: View
    stamp_ns: int
    target2fixed: RigidTransform | None = None


class Placement:
    """Of a cloud with this header. Its methods raise TransformError."""

    def __init__(self, transforms: TransformBuffer, config: Config, frame_id: str, stamp_ns: int) -> None:
        self._transforms, self._config, self._frame_id, self._stamp_ns = transforms, config, frame_id, stamp_ns
        # Each is empty where no transform is needed.
        self._target, self._sensor = frame_name(config.target_frame), frame_name(config.sensor.frame)
        self._body = frame_name(config.exclude.frame) if config.exclude.boxes else ""
        self._fixed = frame_name(config.tracking.fixed_frame)
        self._still = self._fixed or self._target or frame_id

    def frames(self, robot: Robot | None) -> list[str]:
        """Those to which the cloud's own must be connected."""
        return [*filter(None, (self._target, self._sensor, self._body, self._fixed)), *(robot.links if robot else ())]

    def check(self, robot: Robot | None, sweep_seconds: float) -> None:
        """Cheaper than `shot`, for a cloud that waits."""
        for frame in self.frames(robot):
            self._transforms.check(frame, self._frame_id, self._stamp_ns)
        if sweep_seconds and self._stamp_ns:
            self._transforms.check(self._still, self._frame_id, self._stamp_ns + round(sweep_seconds * 1e9))

    def shot(self, view: View, robot: Robot | None, seconds: Floats | None) -> Shot:
        """`seconds` are the times of the points, if they are to be deskewed."""
        cloud2target, cloud2sensor, cloud2body = (
            self._transforms.lookup(frame, self._frame_id, self._stamp_ns) if frame else None
            for frame in (self._target, self._sensor, self._body)
        )
        viewpoint = None if self._config.sensor.unknown else view.viewpoint
        if cloud2sensor is not None:  # a viewpoint has the unit of the points
            viewpoint = cloud2sensor.inverse().translation / self._config.input.scale
        view = replace(view, viewpoint=viewpoint, cloud2target=cloud2target, cloud2body=cloud2body)
        if robot:
            link2cloud = self._transforms.lookup_all(self._frame_id, robot.links, self._stamp_ns)
            view = replace(view, robot=robot.placed(link2cloud))
        if seconds is not None:
            view = replace(view, sweep=self._sweep(seconds))
        if not self._fixed:
            return Shot(view, self._stamp_ns)
        target2fixed = self._transforms.lookup(self._fixed, self._target or self._frame_id, self._stamp_ns)
        return Shot(view, self._stamp_ns, target2fixed)

    def advice(self) -> str:
        if not self._config.input.deskew or self._transforms.moving_frames(self._still, self._frame_id):
            return ""
        return (
            f"input.deskew has no effect, since {self._frame_id!r} cannot move in {self._still!r}; "
            "set tracking.fixed_frame to a frame that stands still, such as odom"
        )

    def _sweep(self, seconds: Floats) -> Sweep:
        if not self._stamp_ns:
            raise CloudError("cannot deskew a cloud whose stamp is 0")

        def cloud2still(time: float) -> RigidTransform:
            # To the microsecond, or the rounding of a float would ask for a time just past a transform's.
            return self._transforms.lookup(self._still, self._frame_id, self._stamp_ns + 1000 * round(time * 1e6))

        return Sweep(seconds, cloud2still, carries_body=(self._body or self._target) != self._still)
