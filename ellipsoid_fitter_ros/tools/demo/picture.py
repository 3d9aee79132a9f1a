"""A cloud beside the node's answer to it, seen from a place where the sides hidden from the sensor show."""

import math
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros.arrays import Floats, Points, Vector
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.messages.drawing import object_colors
from ellipsoid_fitter_ros.msg import EllipsoidFit, EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import ellipsoid_from_message, xyz
from ellipsoid_fitter_ros.tools.demo.canvas import BACKGROUND, FIELD_OF_VIEW, Canvas

_MAX_LABELS = 12
_TURN, _ELEVATION = math.radians(68), math.radians(33)  # of the viewer, from the sensor's bearing and the ground


def save_picture(points: Points, answer: EllipsoidFitArray, path: Path) -> None:
    """Both are in the sensor's frame, and the answer holds at least one object."""
    up = _up(answer)
    centers = np.array([xyz(fit.ellipsoid.pose.position) for fit in answer.ellipsoids])
    focus = np.quantile(centers, [0.2, 0.8], axis=0).mean(axis=0)
    sizes = np.array([max(xyz(fit.ellipsoid.semi_axes)) for fit in answer.ellipsoids])
    radius = float(np.quantile(np.linalg.norm(centers - focus, axis=1) + sizes, 0.7))
    canvas = Canvas(_scene2viewer(focus, radius, up))
    canvas.draw_points(points, _shades(points, focus, radius, up))

    figure = Figure(figsize=(14, 5.6), facecolor=BACKGROUND)
    before, after = figure.subplots(1, 2)
    figure.subplots_adjust(left=0.004, right=0.996, bottom=0.01, top=0.92, wspace=0.008)
    before.imshow(canvas.image.copy())
    _draw_objects(canvas, answer.ellipsoids)
    after.imshow(canvas.image)
    if len(centers) <= _MAX_LABELS:
        style = {"ha": "center", "va": "bottom", "path_effects": [withStroke(linewidth=2.5, foreground=BACKGROUND)]}
        for fit, place in zip(answer.ellipsoids, canvas.pixels(centers + 1.2 * sizes[:, None] * up), strict=True):
            after.annotate(_caption(fit), place, color="white", fontsize=11, **style)
    titles = f"In: {len(points):,} points, seen from one side", "Out: fits (solid) and collision bounds (translucent)"
    for axes, title in zip((before, after), titles, strict=True):
        axes.set_title(title, color="white", fontsize=14)
        axes.set_axis_off()
    figure.savefig(path, dpi=100, format="png")


def _draw_objects(canvas: Canvas, fits: list[EllipsoidFit]) -> None:
    for fit in fits:
        if fit.is_ellipsoid:
            canvas.draw_solid(ellipsoid_from_message(fit.ellipsoid), object_colors(fit.id)[:3])
    for fit in fits:
        for bound in fit.bounds:
            canvas.draw_shell(ellipsoid_from_message(bound), object_colors(fit.id)[:3])


def _caption(fit: EllipsoidFit) -> str:
    return f"#{fit.id}  {100 * math.hypot(*xyz(fit.velocity)):.1f} cm/s" if fit.has_velocity else f"#{fit.id}"


def _up(answer: EllipsoidFitArray) -> Vector:
    """The normal of the plane that is most like a floor, by the conventions of ROS for the sensor's axes."""
    usual = np.array([0.0, -1.0, 0.0] if "optical" in answer.header.frame_id else [0.0, 0.0, 1.0])
    turns = [plane.pose.orientation for plane in answer.planes]
    normals = [Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()[:, 2] for turn in turns]
    return max((normal for normal in normals if normal @ usual > 0.6), key=lambda n: n @ usual, default=usual)


def _scene2viewer(focus: Vector, radius: float, up: Vector) -> RigidTransform:
    bearing = focus - (focus @ up) * up
    if np.linalg.norm(bearing) < 1e-6:  # the sensor looks straight down
        bearing = np.cross(up, np.roll(up, 1) + np.array([0.1, 0.2, 0.3]))
    bearing = Rotation.from_rotvec(_TURN * up).apply(bearing / np.linalg.norm(bearing))
    forward = math.cos(_ELEVATION) * bearing - math.sin(_ELEVATION) * up
    right = np.cross(bearing, up)
    eye = focus - forward * 1.3 * radius / math.tan(FIELD_OF_VIEW / 2)
    return RigidTransform(np.column_stack([right, np.cross(forward, right), forward]), eye).inverse()


def _shades(points: Points, focus: Vector, radius: float, up: Vector) -> Floats:
    """Brighter with height, and fading into the background away from the objects."""
    heights = (points - focus) @ up
    near = np.linalg.norm(points - focus, axis=1) / radius
    ground = np.quantile(heights[near < 1.5], 0.05) if (near < 1.5).any() else 0.0
    colors = colormaps["bone"](0.38 + 0.62 * np.clip((heights - ground) / (0.3 * radius), 0.0, 1.0))[:, :3]
    fade = np.clip((near - 1.0) / 1.2, 0.0, 0.8)[:, None]
    return np.asarray(colors * (1 - fade) + np.array(BACKGROUND) * fade)
