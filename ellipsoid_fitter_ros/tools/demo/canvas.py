"""Points and ellipsoids in perspective, with a depth buffer, which Matplotlib's 3D axes lack."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Floats, Indices, Points
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import dot, unit
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.tools.raycast import camera_rays, ellipsoid_ranges

BACKGROUND = (0.055, 0.067, 0.09)
FIELD_OF_VIEW = math.radians(36)
_WIDTH, _HEIGHT = 1200, 880
_TO_LIGHT = np.array([-0.36, -0.8, -0.48])


class Canvas:
    """Draw what is opaque first."""

    def __init__(self, scene2viewer: RigidTransform) -> None:
        self._scene2viewer = scene2viewer
        self._rays = camera_rays(_WIDTH, _HEIGHT, FIELD_OF_VIEW)
        self._ranges = np.full(len(self._rays), np.inf)
        self._colors = np.tile(BACKGROUND, (len(self._rays), 1))

    @property
    def image(self) -> Floats:
        return self._colors.reshape(_HEIGHT, _WIDTH, 3).clip(0.0, 1.0)

    def pixels(self, points: Points) -> Floats:
        """Column and row; far outside the image for what is behind the viewer."""
        seen = self._scene2viewer.apply(points)
        focal_length = _WIDTH / 2 / math.tan(FIELD_OF_VIEW / 2)
        return np.asarray(focal_length * seen[:, :2] / np.maximum(seen[:, 2:], 1e-9) + (_WIDTH / 2, _HEIGHT / 2))

    def draw_points(self, points: Points, colors: Floats) -> None:
        pixels, ranges = self.pixels(points), np.linalg.norm(self._scene2viewer.apply(points), axis=1)
        shown = np.flatnonzero(((pixels >= 0) & (pixels < (_WIDTH - 1, _HEIGHT - 1))).all(axis=1))
        shown = shown[np.argsort(-ranges[shown])]  # the nearest are written last, and stay
        corners = pixels[shown].astype(int) @ (1, _WIDTH)
        dots = corners[:, None] + (0, 1, _WIDTH, _WIDTH + 1)
        self._ranges[dots], self._colors[dots] = ranges[shown, None], colors[shown, None]

    def draw_solid(self, ellipsoid: Ellipsoid, color: ArrayLike) -> None:
        hit, ranges, normals = self._visible(ellipsoid)
        lit = np.clip(normals @ _TO_LIGHT, 0.0, 1.0)[:, None]
        glint = np.clip(dot(normals, unit(_TO_LIGHT - self._rays[hit])), 0.0, 1.0)[:, None] ** 40
        self._ranges[hit], self._colors[hit] = ranges, np.asarray(color) * (0.3 + 0.7 * lit) + 0.35 * glint

    def draw_shell(self, ellipsoid: Ellipsoid, color: ArrayLike) -> None:
        hit, _, normals = self._visible(ellipsoid)
        opacity = 0.12 + 0.7 * (1 - abs(dot(normals, self._rays[hit])))[:, None] ** 3  # densest at the outline
        self._colors[hit] += opacity * (np.asarray(color) - self._colors[hit])

    def _visible(self, ellipsoid: Ellipsoid) -> tuple[Indices, Floats, Points]:
        """The pixels that show it, with the range and the normal at each."""
        ellipsoid = ellipsoid.transformed(self._scene2viewer)
        tangent_squared = ellipsoid.center @ ellipsoid.center - ellipsoid.semi_axes.max() ** 2
        near = np.flatnonzero(self._rays @ ellipsoid.center >= math.sqrt(max(tangent_squared, 0.0)))
        ranges = ellipsoid_ranges(self._rays[near], ellipsoid)
        in_front = (ranges > 0) & (ranges < self._ranges[near])
        hit, ranges = near[in_front].astype(np.int32), ranges[in_front]
        offsets = self._rays[hit] * ranges[:, None] - ellipsoid.center
        return hit, ranges, unit(offsets @ ellipsoid.quadric[:3, :3])
