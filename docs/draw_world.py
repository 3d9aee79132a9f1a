"""Draws images/world.png from a pipeline's frames on a simulated table: `python docs/draw_world.py`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image

from ellipsoid_fitter_ros import Config, Ellipsoid, Frame, Pipeline, RigidTransform
from ellipsoid_fitter_ros.arrays import Mask
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.tools.demo.canvas import BACKGROUND, HEIGHT, WIDTH, Canvas
from ellipsoid_fitter_ros.tools.raycast import Cylinder, Solid
from ellipsoid_fitter_ros.tools.simulation import block, camera_at, depth_points

PICTURE = Path(__file__).with_name("images") / "world.png"

Color = tuple[float, float, float]
SEEN, KEPT, NEW = (0.3, 0.7, 1.0), (0.75, 0.75, 0.78), (1.0, 0.6, 0.15)

CARTON = block((-0.47, -0.12, 0), (-0.33, -0.02, 0.16))
STAYING: list[Solid] = [
    block((-2, -2, -0.04), (2, 2, 0)),
    Ellipsoid((-0.62, 0.05, 0.055), (0.055, 0.055, 0.055)),
    Cylinder(np.array([-0.2, 0.15, 0.08]), np.array([0.04, 0.04, 0.08]), np.eye(3)),
    Ellipsoid((-0.08, -0.08, 0.045), (0.075, 0.05, 0.045)),
    block((0.1, 0.05, 0), (0.26, 0.17, 0.07)),
    Ellipsoid((0.33, -0.1, 0.05), (0.05, 0.05, 0.05)),
    block((0.5, -0.02, 0), (0.66, 0.1, 0.14)),
]
WAY = np.linspace(-0.5, 0.26, 39)  # of the camera along x, at 0.6 m/s
VIEWER = camera_at((0, -2.35, 1.15), (0, 0, 0.17))


def camera(x: float) -> RigidTransform:
    return camera_at((x, -0.36, 0.45), (x, -0.03, 0.03))


def film() -> tuple[list[Frame], list[Frame]]:
    """The frames of the way out, and those of the way back, before which the carton is taken away."""
    pipeline, rng = Pipeline(Config.load("tabletop", {"tracking.memory": math.inf})), np.random.default_rng(0)
    shots = [(x, [*STAYING, CARTON]) for x in WAY] + [(x, STAYING) for x in WAY[::-1]]
    frames = [
        pipeline.process(depth_points(solids, camera(x), rng, 320), k * 10**9 // 30, (0, 0, 0), camera(x))
        for k, (x, solids) in enumerate(shots)
    ]
    return frames[: len(WAY)], frames[len(WAY) :]


def shapes_of(frame: Frame) -> tuple[Slabs | Ellipsoids, ...]:
    return Slabs.of(frame.planes), Ellipsoids.joined(each.bounds for each in frame.objects)


def holding_returns(frame: Frame) -> list[Mask]:
    return [np.array([shape.contains(frame.points).any() for shape in shapes]) for shapes in shapes_of(frame)]


def made_anew(frame: Frame, former: Frame) -> list[Mask]:
    known = {row.tobytes() for shapes in shapes_of(former) for row in shapes.table}
    return [np.array([row.tobytes() not in known for row in shapes.table]) for shapes in shapes_of(frame)]


def draw(panel: Axes, frame: Frame, x: float, marked: Sequence[Mask], color: Color, names: Sequence[str]) -> Canvas:
    """The `marked` shapes in that colour, and the camera at `x`."""
    canvas = Canvas(VIEWER.inverse())
    for shapes, rows, shade in zip(shapes_of(frame), marked, (0.4, 1.0), strict=True):
        canvas.draw_shapes(shapes, shade * np.where(rows[:, None], color, KEPT))
    panel.imshow(canvas.image)
    for corner in (-1, -1), (-1, 1), (1, -1), (1, 1):  # of its field of view, down to the table
        ray, eye = camera(x).rotation @ (0.6 * corner[0], 0.45 * corner[1], 1), camera(x).translation
        panel.plot(*canvas.pixels(np.array([eye, eye - ray * eye[2] / ray[2]])).T, color="white", lw=0.7, alpha=0.6)
    (place,) = canvas.pixels(camera(x).translation[None])
    panel.plot(*place, "s", color="white")
    panel.set(xlim=(0, WIDTH), ylim=(0.75 * HEIGHT, 0.33 * HEIGHT))
    panel.set_axis_off()
    patches = [Patch(color=each, label=name) for each, name in zip((color, KEPT), names, strict=True)]
    panel.legend(handles=patches, loc="lower left", frameon=False, labelcolor="white", ncols=2)
    return canvas


def main() -> None:
    out, back = film()
    figure = Figure(figsize=(8, 10.2), dpi=100, facecolor=BACKGROUND)
    figure.subplots_adjust(0, 0, 1, 0.96, hspace=0.14)
    first, second, third = figure.subplots(3)
    new, states = made_anew(out[-1], out[-2]), ("holds a present return", "remembered")
    draw(first, out[-1], WAY[-1], holding_returns(out[-1]), SEEN, states)
    draw(second, out[-1], WAY[-1], new, NEW, ("made in this frame", "kept bit for bit"))
    canvas = draw(third, back[-1], WAY[0], holding_returns(back[-1]), SEEN, states)
    (place,) = canvas.pixels(CARTON.center[None])
    third.plot(*place, "o", color=NEW, markersize=80, fillstyle="none")
    titles = (
        "1. A camera passes a table, from left to right",
        f"2. That frame made {sum(map(np.count_nonzero, new))} of its {sum(map(len, new))} shapes anew",
        "3. Back on the left, rays clear a carton that has gone",
    )
    for panel, title in zip((first, second, third), titles, strict=True):
        panel.set_title(title, color="white", fontsize=13, loc="left", x=0.015)
    page = FigureCanvasAgg(figure)
    page.draw()
    Image.fromarray(np.asarray(page.buffer_rgba())).convert("RGB").save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
