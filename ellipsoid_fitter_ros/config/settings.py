"""Every parameter, grouped by stage. The node, the command and the reference page all read this."""

from __future__ import annotations

import difflib
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from operator import attrgetter
from typing import Any

from ellipsoid_fitter_ros.config.files import read_parameters
from ellipsoid_fitter_ros.config.parameter import ConfigError, Parameter, declare

_POSITIVE = {"minimum": 1e-6, "maximum": 1e9}


@dataclass(frozen=True)
class InputConfig:
    keep_all: bool = declare(
        False, "False: work on the newest cloud. True: queue clouds, reliably, and skip none; for replay."
    )
    timeout: float = declare(
        2.0,
        "Seconds without a cloud after which the source is FAILED and its markers expire.",
        minimum=0.01,
        maximum=86_400.0,
    )
    transform_wait: float = declare(0.2, "Seconds that a cloud waits for a late transform.", minimum=0.0, maximum=10.0)
    scale: float = declare(
        1.0, "Multiplies the coordinates: 0.001 for a cloud in millimetres.", minimum=1e-9, maximum=1e9
    )
    min_return_share: float = declare(
        0.25,
        "A scene with less than this share of its sensor's usual returns is FAILED; 0 is off.",
        minimum=0.0,
        maximum=1.0,
    )
    max_lag: float = declare(
        0.5,
        "Seconds for which fused sources wait for one whose cloud is due; then the result is FAILED.",
        minimum=0.0,
        maximum=60.0,
    )
    deskew: bool = declare(False, "Place each return with the transform at its own time, from the cloud's time field.")


@dataclass(frozen=True)
class SensorConfig:
    frame: str = declare("", "Frame whose origin is the sensor; empty means the cloud's own.")
    unknown: bool = declare(False, "True for maps and merged clouds, which no one place has seen.")


@dataclass(frozen=True)
class CropConfig:
    min_x: float = declare(-math.inf, "Lowest x of the region in the output frame, in metres.")
    max_x: float = declare(math.inf, "Highest x of the region.")
    min_y: float = declare(-math.inf, "Lowest y of the region.")
    max_y: float = declare(math.inf, "Highest y of the region.")
    min_z: float = declare(-math.inf, "Lowest z of the region.")
    max_z: float = declare(math.inf, "Highest z of the region.")
    negative: bool = declare(False, "Keep the points outside the box instead of those inside.")
    min_range: float = declare(0.0, "Drop points nearer to the sensor than this, in metres.", minimum=0.0)
    max_range: float = declare(math.inf, "Drop points farther from the sensor than this, in metres.", minimum=0.0)


@dataclass(frozen=True)
class ExcludeConfig:
    boxes: tuple[float, ...] = declare(
        (),
        "Boxes whose points are dropped, such as the robot's body: min x, y, z and max x, y, z of each in turn.",
        item_type=float,
    )
    frame: str = declare("", "Frame of the exclusion boxes; empty means the output frame.")


@dataclass(frozen=True)
class RobotConfig:
    enabled: bool = declare(False, "Drop the returns on the robot's own links, and on what it holds.")
    padding: float = declare(
        0.015,
        "Distance from a link's collision shapes up to which a return is its own, in metres.",
        minimum=0.0,
        maximum=10.0,
    )
    description_file: str = declare("", "A URDF file; empty means the topic robot_description.")


@dataclass(frozen=True)
class VoxelConfig:
    leaf_size: float = declare(
        0.0, "Edge of the voxel grid that thins the points for fitting, in metres; 0 is off.", minimum=0.0, maximum=1e9
    )


@dataclass(frozen=True)
class FitConfig:
    method: str = declare("auto", "auto: for what sensors see. mixture: the paper's.", choices=("auto", "mixture"))
    shape: str = declare("any", "What the ellipsoids are known to be.", choices=("any", "spheroid", "sphere"))
    min_semi_axis: float = declare(0.0, "Least semi-axis of an ellipsoid, in metres.", minimum=0.0, maximum=1e9)
    max_semi_axis: float = declare(
        math.inf, "Greatest semi-axis; equal to the least for a ball of known radius.", minimum=1e-9
    )


@dataclass(frozen=True)
class SceneConfig:
    enabled: bool = declare(False, "False: one ellipsoid per cloud. True: remove planes and enclose every object.")
    max_planes: int = declare(
        4, "Most surfaces to remove, each of one or many slabs; 0 removes none.", minimum=0, maximum=32
    )
    min_plane_area: float = declare(
        0.1, "Smallest seen area of a surface, in square metres; smaller faces belong to objects.", **_POSITIVE
    )
    plane_tolerance: float = declare(
        0.008, "Distance up to which a point is on a surface, in metres, unless noise is greater.", **_POSITIVE
    )
    cluster_gap: float = declare(0.01, "Points this close belong to one object, in metres.", **_POSITIVE)
    near_range: float = declare(
        1.0,
        "Range in metres beyond which sensor noise and gaps grow, and with them the tolerances and bounds.detail.",
        **_POSITIVE,
    )
    min_points: int = declare(
        6,
        "Groups of fewer points are speckle, unless three neighbouring rays in a row meet them.",
        minimum=1,
        maximum=10_000,
    )
    sure_points: int = declare(
        0,
        "A new object of fewer points is speckle until the next cloud shows it again; 0 reports it at once.",
        minimum=0,
        maximum=1_000_000,
    )
    max_objects: int = declare(
        64, "Most objects in a frame; past it, the farthest are joined with their neighbours.", minimum=1, maximum=1000
    )
    up: tuple[float, ...] = declare(
        (0.0, 0.0, 1.0), "The upward direction in the output frame. Ground faces this way.", item_type=float
    )
    label_field: str = declare("", "Field of the cloud with a detector's labels, 0 for background; empty for none.")


@dataclass(frozen=True)
class BoundsConfig:
    margin: float = declare(
        0.0, "Clearance that the bounds keep around every point, in metres.", minimum=0.0, maximum=1e9
    )
    detail: float = declare(
        0.05, "How far a bound or slab may reach into space that was seen free, in metres.", **_POSITIVE
    )
    support_height: float = declare(
        0.1, "What comes this close to a surface, in metres, is enclosed down to it.", minimum=0.0, maximum=1e9
    )
    max_count: int = declare(
        5000,
        "Most bounds and slabs in a frame; when they run out, the far ones stay coarse.",
        minimum=2,
        maximum=100_000,
    )


@dataclass(frozen=True)
class TrackingConfig:
    max_distance: float = declare(
        0.15, "Metres, beyond its own radius, that an object may be from its predicted place.", minimum=0.0, maximum=1e9
    )
    timeout: float = declare(
        0.5, "Seconds for which a lost object keeps its id, after its memory has ended.", minimum=0.0, maximum=3600.0
    )
    velocity_window: float = declare(0.5, "Seconds over which velocity is averaged.", minimum=0.0, maximum=60.0)
    memory: float = declare(
        0.0, "Seconds for which what is hidden or out of view is kept; 0 is off, and .inf is for ever.", minimum=0.0
    )
    fixed_frame: str = declare(
        "", "A frame that stands still, such as odom, for memory, motion and deskewing; empty means the output frame."
    )
    radius: float = declare(math.inf, "Metres from the sensor beyond which remembered things are dropped.", minimum=0.0)
    seen_for: float = declare(
        0.0, "Seconds for which a place seen free still counts as seen; 0 means the present views alone.", minimum=0.0
    )


@dataclass(frozen=True)
class MoveItConfig:
    enabled: bool = declare(False, "Publish the obstacles into MoveIt's planning scene.")
    max_rate: float = declare(5.0, "Most planning scene diffs per second.", minimum=0.01, maximum=1000.0)


@dataclass(frozen=True)
class Config:
    """Build one with `load` or `updated`, which check the values."""

    topics: tuple[str, ...] = declare(("points",), "PointCloud2 topics to subscribe to.", item_type=str)
    target_frame: str = declare("", "Frame for cropping and output; empty means the cloud's own.")
    fuse: bool = declare(False, "Merge the newest clouds of all topics in target_frame, as the source 'fused'.")
    autostart: bool = declare(True, "Configure and activate the lifecycle node when it starts.", read_only=True)
    input: InputConfig = InputConfig()
    sensor: SensorConfig = SensorConfig()
    crop: CropConfig = CropConfig()
    exclude: ExcludeConfig = ExcludeConfig()
    robot: RobotConfig = RobotConfig()
    voxel: VoxelConfig = VoxelConfig()
    fit: FitConfig = FitConfig()
    scene: SceneConfig = SceneConfig()
    bounds: BoundsConfig = BoundsConfig()
    tracking: TrackingConfig = TrackingConfig()
    moveit: MoveItConfig = MoveItConfig()

    @classmethod
    def load(cls, source: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None) -> Config:
        """`source` is a preset's name or a ROS parameter file; `overrides` maps dotted names to values."""
        stored = {} if source is None else read_parameters(source, PARAMETERS)
        return cls().updated({**stored, **(overrides or {})})

    def updated(self, overrides: Mapping[str, Any]) -> Config:
        """A copy with these values. Raises ConfigError, which names the parameter."""
        config = self
        for name, value in overrides.items():
            config = _replaced(config, name, _parameter_named(name).checked(value))
        _check_agreement(config)
        return config

    def as_dict(self) -> dict[str, Any]:
        """Every value under its dotted name."""
        return {name: attrgetter(name)(self) for name in PARAMETERS}


def _declared(group: Any, prefix: str = "") -> Iterator[Parameter]:
    for member in fields(group):
        if is_dataclass(member.default):
            yield from _declared(member.default, f"{prefix}{member.name}.")
        else:
            yield Parameter(prefix + member.name, member.default, **member.metadata)


PARAMETERS: Mapping[str, Parameter] = {parameter.name: parameter for parameter in _declared(Config)}


def _parameter_named(name: str) -> Parameter:
    if name in PARAMETERS:
        return PARAMETERS[name]
    similar = difflib.get_close_matches(str(name), PARAMETERS, n=3)
    choices = f"did you mean {' or '.join(similar)}?" if similar else f"choose from {', '.join(PARAMETERS)}"
    raise ConfigError(f"unknown parameter {name!r}; {choices}")


def _replaced(group: Any, dotted_name: str, value: Any) -> Any:
    name, _, rest = dotted_name.partition(".")
    return replace(group, **{name: _replaced(getattr(group, name), rest, value) if rest else value})


def _check_agreement(config: Config) -> None:
    for quantity in "x", "y", "z", "range":
        low, high = getattr(config.crop, f"min_{quantity}"), getattr(config.crop, f"max_{quantity}")
        if low > high:
            raise ConfigError(f"crop.min_{quantity} ({low:g}) is above crop.max_{quantity} ({high:g})")
    if not config.topics or not all(config.topics) or len(set(config.topics)) < len(config.topics):
        raise ConfigError(f"topics must name at least one topic, and each once, not {list(config.topics)}")
    if config.fuse and not config.target_frame:
        raise ConfigError("fuse needs a target_frame to merge the clouds in")
    if config.scene.label_field and not config.scene.enabled:
        raise ConfigError("scene.label_field needs scene.enabled, as in the presets tabletop and lidar")
    if config.sensor.unknown and config.sensor.frame:
        raise ConfigError("sensor.frame and sensor.unknown contradict each other; set only one")
    if len(config.scene.up) != 3 or not 0 < math.hypot(*config.scene.up) < math.inf:
        raise ConfigError(f"scene.up must be three finite numbers, not all 0, but is {list(config.scene.up)}")
    if config.moveit.enabled and not config.scene.enabled:
        raise ConfigError("moveit.enabled needs scene.enabled, since one ellipsoid per cloud leaves obstacles out")
    _check_fit(config.fit)
    _check_boxes(config.exclude.boxes)


def _check_fit(fit: FitConfig) -> None:
    if (least := fit.min_semi_axis) > (greatest := fit.max_semi_axis):
        raise ConfigError(f"fit.min_semi_axis ({least:g}) is above fit.max_semi_axis ({greatest:g})")
    if fit.method == "mixture" and fit != FitConfig(method="mixture"):
        raise ConfigError("fit.shape, fit.min_semi_axis and fit.max_semi_axis apply to fit.method auto only")


def _check_boxes(corners: tuple[float, ...]) -> None:
    if len(corners) % 6:
        raise ConfigError(f"exclude.boxes needs six numbers per box, but has {len(corners)}")
    for start in range(0, len(corners), 6):
        if any(corners[start + axis] > corners[start + 3 + axis] for axis in range(3)):
            raise ConfigError(f"exclude.boxes: box {start // 6 + 1} has a minimum above its maximum")
