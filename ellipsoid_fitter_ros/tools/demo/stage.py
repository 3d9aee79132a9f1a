"""An answer as shapes to draw, and the part of the scene that is worth a look."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros.arrays import Floats, Points, Vector
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.messages.drawing import object_colors
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import xyz

_FLOOR_COLOR, _WALL_COLOR = (0.3, 0.34, 0.41), (0.62, 0.68, 0.77)


@dataclass(frozen=True, eq=False)
class Stage:
    """All in the answer's frame."""

    layers: tuple[tuple[Slabs | Ellipsoids, Floats], ...]  # the slabs and the bounds, with the colour of each
    axes: Floats  # rows: to the sensor's right, away from it, and up
    focus: Vector
    radius: float  # round the focus, of most of what stands on the floor
    floor: float  # its height above the origin
    waist: float  # a height at which a level cut meets many things


def stage_of(points: Points, answer: EllipsoidFitArray) -> Stage:
    slabs = Slabs(*_arrays(answer.planes, "half_extents"))
    bounds = Ellipsoids(*_arrays([bound for fit in answer.ellipsoids for bound in fit.bounds], "semi_axes"))
    ids = [fit.id for fit in answer.ellipsoids for _ in fit.bounds]
    up = _up(slabs, answer.header.frame_id)
    level = slabs.normals @ up > math.cos(math.radians(20))
    slab_colors = np.where(level[:, None], _FLOOR_COLOR, _WALL_COLOR)

    sample = points[:: len(points) // 20_000 + 1]
    held = bounds.hold(sample)
    things = sample[held] if held.any() else sample
    focus = np.quantile(things, [0.15, 0.85], axis=0).mean(axis=0)
    radius = float(np.quantile(np.linalg.norm(things - focus, axis=1), 0.9)) or 1.0
    on_floor = sample[slabs.at(level).hold(sample)]
    floor = float(np.median(on_floor @ up) if len(on_floor) else np.quantile(things @ up, 0.02))
    waist = min(float(np.quantile(things @ up, 0.6)), floor + 1.2)
    layers = (slabs, slab_colors), (bounds, object_colors(ids)[:, :3])
    return Stage(layers, _axes(focus, up), focus, radius, floor, waist)


def _arrays(shapes: list[Any], size_field: str) -> tuple[Points, Points, Floats]:
    poses = [shape.pose for shape in shapes]
    turns = [(*xyz(pose.orientation), pose.orientation.w) for pose in poses]
    return (
        np.reshape([xyz(pose.position) for pose in poses], (-1, 3)),
        np.reshape([xyz(getattr(shape, size_field)) for shape in shapes], (-1, 3)),
        Rotation.from_quat(turns).as_matrix() if turns else np.empty((0, 3, 3)),
    )


def _up(slabs: Slabs, frame_id: str) -> Vector:
    """Across the most area that may be floor, by the conventions of ROS. A camera may look steeply down."""
    usual, least = (np.array([0.0, -0.94, -0.34]), 0.6) if "optical" in frame_id else (np.array([0.0, 0.0, 1.0]), 0.8)
    floors = slabs.at(slabs.normals @ usual > least)
    if not floors:
        return np.asarray(usual / np.linalg.norm(usual))
    areas = floors.half_sizes[:, 0] * floors.half_sizes[:, 1]
    agreeing = floors.normals @ floors.normals[areas.argmax()] > 0.98
    total = areas[agreeing] @ floors.normals[agreeing]
    return np.asarray(total / np.linalg.norm(total))


def _axes(focus: Vector, up: Vector) -> Floats:
    right = np.cross(focus, up)
    if np.linalg.norm(right) < 1e-6:  # the sensor looks straight down
        right = np.cross(up, np.roll(up, 1) + np.array([0.1, 0.2, 0.3]))
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(up, right), up])
