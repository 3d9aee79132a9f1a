"""How results are drawn in RViz and Foxglove, as plain values that the node and the bag writer copy into messages."""

import colorsys
import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Vector
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.scene.obstacle import Obstacle
from ellipsoid_fitter_ros.stream.dispatch import Result

Color = tuple[float, float, float, float]

ARROW_SECONDS = 1.0  # a velocity arrow is as long as the way that the object goes in this time
_MAX_ID = 2**31 - 1  # a marker's id is signed
_PLANE_COLOR = (0.6, 0.6, 0.6, 0.3)
_TEXT_COLOR = (1.0, 1.0, 1.0, 1.0)


class MarkerType(IntEnum):
    """Numbered as in visualization_msgs/Marker."""

    ARROW = 0
    CUBE = 1
    SPHERE = 2
    TEXT_VIEW_FACING = 9


class MarkerAction(IntEnum):
    """Numbered as in visualization_msgs/Marker. DELETEALL is never used: it would erase the other sources too."""

    ADD = 0
    DELETE = 2


class Marker(NamedTuple):
    """The fields of visualization_msgs/Marker that vary. The stamp is the result's, the lifetime `input.timeout`."""

    frame_id: str
    ns: str
    id: int
    type: MarkerType
    position: list[float]
    orientation: list[float]  # x, y, z, w
    scale: list[float]
    color: Color
    text: str = ""
    action: MarkerAction = MarkerAction.ADD


class MarkerBoard:
    """Remembers what each source shows, so that whatever a new result no longer holds is deleted."""

    def __init__(self) -> None:
        self._shown: dict[str, dict[tuple[str, int], Marker]] = {}

    def update(self, result: Result) -> list[Marker]:
        """One MarkerArray's worth. Nothing is drawn for a result without a frame, which no viewer could place."""
        drawn = {(marker.ns, marker.id): marker for marker in _drawing(result)} if result.frame_id else {}
        leftovers = [marker for key, marker in self._shown.get(result.source, {}).items() if key not in drawn]
        self._shown[result.source] = drawn
        return [*(marker._replace(action=MarkerAction.DELETE) for marker in leftovers), *drawn.values()]


def object_color(object_id: int, opacity: float = 1.0) -> Color:
    """Steps of the golden ratio keep the hues of successive ids far apart."""
    return (*colorsys.hsv_to_rgb(object_id * 0.618034 % 1.0, 0.7, 0.95), opacity)


def _drawing(result: Result) -> Iterator[Marker]:
    def marker(group: str, number: int, shape: _Shape, color: Color, text: str = "") -> Marker:
        pose_and_scale = shape.position.tolist(), shape.orientation.tolist(), shape.scale.tolist()
        namespace = f"{result.source}/{group}"
        return Marker(result.frame_id, namespace, number & _MAX_ID, shape.type, *pose_and_scale, color, text)

    for obstacle in result.frame.objects:
        yield marker("fits", obstacle.id, _sphere(obstacle.fit.ellipsoid), object_color(obstacle.id))
        yield marker("labels", obstacle.id, _label(obstacle), _TEXT_COLOR, _caption(obstacle))
        if obstacle.velocity is not None and obstacle.velocity.any():
            arrow = _arrow(obstacle.fit.ellipsoid, obstacle.velocity)
            yield marker("velocities", obstacle.id, arrow, object_color(obstacle.id))
    # Translucent shapes come last, for viewers that draw in order.
    bounds = [(obstacle.id, bound) for obstacle in result.frame.objects for bound in obstacle.bounds]
    for number, (object_id, bound) in enumerate(bounds):
        yield marker("bounds", number, _sphere(bound), object_color(object_id, 0.25))
    for number, plane in enumerate(result.frame.planes):
        box = _Shape(MarkerType.CUBE, plane.center, plane.quaternion, np.maximum(2 * plane.half_extents, 1e-6))
        yield marker("planes", number, box, _PLANE_COLOR)


class _Shape(NamedTuple):
    type: MarkerType
    position: Vector
    orientation: Floats
    scale: Vector


def _sphere(ellipsoid: Ellipsoid) -> _Shape:
    return _Shape(MarkerType.SPHERE, ellipsoid.center, ellipsoid.quaternion, 2 * ellipsoid.semi_axes)


def _label(obstacle: Obstacle) -> _Shape:
    """Clear of the solid fit, which would hide it; RViz takes scale.x as the width of a space."""
    ellipsoid = obstacle.fit.ellipsoid
    height = 0.5 * sorted(ellipsoid.semi_axes.tolist())[1]
    position = ellipsoid.center + np.array([0.0, 0.0, ellipsoid.box[1][2] - ellipsoid.center[2] + height])
    return _Shape(MarkerType.TEXT_VIEW_FACING, position, np.array([0.0, 0.0, 0.0, 1.0]), height * np.array([0.4, 1, 1]))


def _caption(obstacle: Obstacle) -> str:
    if obstacle.velocity is None:
        return f"#{obstacle.id}"
    return f"#{obstacle.id} {math.hypot(*obstacle.velocity):.2f} m/s"


def _arrow(ellipsoid: Ellipsoid, velocity: Vector) -> _Shape:
    """An arrow points along its own x axis. This one starts on the surface, since the solid fit would hide it."""
    speed = math.hypot(*velocity)
    heading = velocity / speed
    start = ellipsoid.center + heading / math.hypot(*(heading @ ellipsoid.rotation / ellipsoid.semi_axes))
    halfway = np.array([0.0, -heading[2], heading[1], 1.0 + heading[0]])
    norm = math.hypot(*halfway)
    orientation = halfway / norm if norm > 1e-9 else np.array([0.0, 0.0, 1.0, 0.0])
    width = 0.15 * sorted(ellipsoid.semi_axes.tolist())[1]
    return _Shape(MarkerType.ARROW, start, orientation, np.array([speed * ARROW_SECONDS, width, width]))
