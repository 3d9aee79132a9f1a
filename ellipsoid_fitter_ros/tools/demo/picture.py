"""A cloud, the node's answer to it, and a cut through that answer."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.msg import EllipsoidFit, EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import xyz
from ellipsoid_fitter_ros.tools.demo.canvas import BACKGROUND, FIELD_OF_VIEW, Canvas
from ellipsoid_fitter_ros.tools.demo.gripper import RADIUS, Probe
from ellipsoid_fitter_ros.tools.demo.section import FREE_COLOR, Section
from ellipsoid_fitter_ros.tools.demo.stage import Stage, stage_of
from ellipsoid_fitter_ros.tools.demo.tour import BIN_SIZE

_MAX_LABELS = 8
_TOUR_FOCUS, _TOUR_RADIUS = np.array([0.08, 0.0, 0.17]), 0.5
_CAMERA_STRIDE = 14  # clouds
_CAMERA_OUTLINE = (
    np.array([(0, 0, 0), (-4, -3, 7), (4, -3, 7), (4, 3, 7), (-4, 3, 7)])[[1, 2, 3, 4, 1, 0, 2, 3, 0, 4]] / 100
)
_TURN, _ELEVATION = math.radians(15), math.radians(48)  # of the viewer, from the sensor's bearing and the ground


def save_picture(
    points: Points, answer: EllipsoidFitArray, path: Path, way: Sequence[RigidTransform], probes: Sequence[Probe]
) -> None:
    """The points are in the sensor's frame, and so is the answer, unless the simulated camera's `way` is given.

    Probes are those of the simulated bin, and the cut then goes through them.
    """
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    if way:
        points = way[-1].apply(points)
        stage = replace(stage_of(points, answer), axes=np.eye(3), focus=_TOUR_FOCUS, radius=_TOUR_RADIUS)
    else:
        stage = stage_of(points, answer)
    figure = Figure(figsize=(16, 5.3), facecolor=BACKGROUND)
    panels = figure.subplots(1, 3)
    figure.subplots_adjust(left=0.004, right=0.996, bottom=0.01, top=0.91, wspace=0.012)
    titles = (
        _draw_cloud(panels[0], stage, points, way),
        _draw_answer(panels[1], stage, answer.ellipsoids, probes),
        _draw_bin_section(panels[2], stage, points, probes) if probes else _draw_plan(panels[2], stage, points),
    )
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, color="white", fontsize=14)
        panel.set_axis_off()
    figure.savefig(path, dpi=100, format="png")


def _draw_cloud(panel: Axes, stage: Stage, points: Points, way: Sequence[RigidTransform]) -> str:
    shown = points[points @ stage.axes[2] < _ceiling(stage)]
    canvas = Canvas(_scene2viewer(stage))
    canvas.draw_points(shown, _shades(shown, stage))
    panel.imshow(canvas.image)
    if not way:
        return f"In: {len(points):,} points, seen from one side"
    _draw_way(panel, canvas, way)
    return f"In: the last of {len(way)} clouds, and the camera's way"


def _draw_way(panel: Axes, canvas: Canvas, way: Sequence[RigidTransform]) -> None:
    """With the camera as a pyramid, now and then and at the end."""
    panel.autoscale(False)
    panel.plot(*canvas.pixels(np.array([pose.translation for pose in way])).T, ":", color="white", linewidth=1.2)
    for pose in way[::-_CAMERA_STRIDE]:
        outline = canvas.pixels(pose.apply(_CAMERA_OUTLINE))
        panel.plot(*outline.T, color="white", linewidth=1.4, alpha=1.0 if pose is way[-1] else 0.4)


def _draw_answer(panel: Axes, stage: Stage, fits: Sequence[EllipsoidFit], probes: Sequence[Probe]) -> str:
    canvas, up = Canvas(_scene2viewer(stage)), stage.axes[2]
    for shapes, colors in stage.layers:
        low = shapes.centers @ up < _ceiling(stage)
        canvas.draw_shapes(shapes.at(low), colors[low])
    free = [probe for probe in probes if probe.distance > 0]
    for probe in free:  # as a row of balls
        centers = np.linspace(probe.tip, probe.wrist, 100)
        balls = Ellipsoids(centers, np.full((100, 3), RADIUS), np.tile(np.eye(3), (100, 1, 1)))
        canvas.draw_shapes(balls, np.tile(FREE_COLOR, (100, 1)))
    panel.imshow(canvas.image)
    labels = [("gripper", probe.wrist + 2 * RADIUS * up) for probe in free]
    for fit in [fit for fit in fits if fit.is_ellipsoid][:_MAX_LABELS]:
        above = 1.8 * max(xyz(fit.ellipsoid.semi_axes)) * up
        labels.append((_caption(fit), above + xyz(fit.ellipsoid.pose.position)))
    halo = [withStroke(linewidth=2.5, foreground=BACKGROUND)]
    for text, place in labels:
        panel.annotate(text, canvas.pixels(place[None])[0], color="white", fontsize=11, ha="center", path_effects=halo)
    return "Out: the world's bounds by object, and grey slabs"


def _draw_bin_section(panel: Axes, stage: Stage, points: Points, probes: Sequence[Probe]) -> str:
    section = Section(np.array([0, 0, 0.16]), np.eye(3)[[0, 2]], 0.68 * BIN_SIZE[0])
    section.draw(panel, stage, points)
    section.draw_probes(panel, probes)
    return "A cut through the bin: where may a gripper go?"


def _draw_plan(panel: Axes, stage: Stage, points: Points) -> str:
    up = stage.axes[2]
    section = Section(stage.focus + (stage.waist - stage.focus @ up) * up, stage.axes[:2], 1.2 * stage.radius)
    section.draw(panel, stage, points)
    section.draw_sensor(panel)
    return "A level cut, from above: dark is free or unseen"


def _caption(fit: EllipsoidFit) -> str:
    if not fit.point_count:
        return f"#{fit.id}  remembered"
    return f"#{fit.id}  {100 * math.hypot(*xyz(fit.velocity)):.1f} cm/s" if fit.has_velocity else f"#{fit.id}"


def _ceiling(stage: Stage) -> float:
    """Roofs and treetops would hide the rest. The sensor, at height 0, is below them."""
    return max(stage.floor + 2.2, 0.2)


def _scene2viewer(stage: Stage) -> RigidTransform:
    right, away, up = stage.axes
    bearing = math.cos(_TURN) * away - math.sin(_TURN) * right
    forward = math.cos(_ELEVATION) * bearing - math.sin(_ELEVATION) * up
    right = np.cross(bearing, up)
    eye = stage.focus - forward * 1.42 * stage.radius / math.tan(FIELD_OF_VIEW / 2)
    return RigidTransform(np.column_stack([right, np.cross(forward, right), forward]), eye).inverse()


def _shades(points: Points, stage: Stage) -> Floats:
    """Brighter with height."""
    heights = (points @ stage.axes[2] - stage.floor) / min(0.55 * stage.radius, 2.0)
    return np.asarray(colormaps["bone"](0.3 + 0.7 * np.clip(heights, 0.0, 1.0))[:, :3])
