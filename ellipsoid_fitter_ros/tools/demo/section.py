"""A plane cut through the shapes, which shows the room between them as no view from outside does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points, Vector
from ellipsoid_fitter_ros.tools.demo.canvas import BACKGROUND, HEIGHT, WIDTH
from ellipsoid_fitter_ros.tools.demo.gripper import RADIUS, Probe
from ellipsoid_fitter_ros.tools.demo.stage import Stage

FREE_COLOR, BLOCKED_COLOR = (0.45, 1.0, 0.55), (1.0, 0.35, 0.3)


@dataclass(frozen=True, eq=False)
class Section:
    center: Vector
    axes: Floats  # rows: to the right and up in the picture
    half_width: float

    def draw(self, panel: Axes, stage: Stage, points: Points) -> None:
        """With the points that lie in the cut, and a scale."""
        x, y = self.half_width, self.half_width * HEIGHT / WIDTH
        grid = np.stack(np.meshgrid(np.linspace(-x, x, WIDTH), np.linspace(y, -y, HEIGHT)), axis=-1).reshape(-1, 2)
        image = np.tile(BACKGROUND, (len(grid), 1))
        for shapes, colors in stage.layers:
            rows = _kernels.holding_shapes(shapes.arrays, self.center + grid @ self.axes)
            image[rows >= 0] = 0.85 * colors[rows[rows >= 0]]
        panel.imshow(image.reshape(HEIGHT, WIDTH, 3), extent=(-x, x, -y, y))
        panel.autoscale(False)
        in_cut = abs((points - self.center) @ np.cross(*self.axes)) < 0.006 * x
        panel.plot(*self._flat(points[in_cut]).T, ".", color="white", markersize=2, markeredgewidth=0)
        length = 10 ** np.floor(np.log10(0.8 * x))
        panel.plot([-0.92 * x, -0.92 * x + length], [-0.92 * y] * 2, color="white")
        panel.text(-0.92 * x, -0.89 * y, f"{length:g} m", color="white")

    def draw_sensor(self, panel: Axes) -> None:
        (place,) = self._flat(np.zeros((1, 3)))
        panel.plot(*place, "+", color="white", markersize=10)
        panel.annotate("sensor", place, (7, 5), textcoords="offset points", color="white")

    def draw_probes(self, panel: Axes, probes: Sequence[Probe]) -> None:
        """They stand upright in the cut."""
        angles = np.linspace(0, np.pi, 20)
        arc = RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
        for probe in probes:
            tip, wrist = self._flat(np.array([probe.tip, probe.wrist]))
            color = FREE_COLOR if probe.distance > 0 else BLOCKED_COLOR
            panel.add_patch(Polygon(np.r_[wrist + arc, tip - arc], facecolor=(*color, 0.5), edgecolor=color))
            panel.text(wrist[0], wrist[1] + 1.5 * RADIUS, probe.verdict, color=color, fontsize=13, ha="center")

    def _flat(self, points: Points) -> Floats:
        return (points - self.center) @ self.axes.T
