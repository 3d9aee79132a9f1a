"""Points, ellipsoids and slabs in perspective, with a depth buffer, which Matplotlib's 3D axes lack."""

import itertools
import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.normals import dot, unit
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.tools.raycast import box_ranges, camera_rays, ellipsoid_ranges

BACKGROUND = (0.055, 0.067, 0.09)
FIELD_OF_VIEW = math.radians(36)
WIDTH, HEIGHT = 800, 720
_TO_LIGHT = np.array([-0.36, -0.8, -0.48])
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))


class Canvas:
    def __init__(self, scene2viewer: RigidTransform) -> None:
        self._scene2viewer = scene2viewer
        self._rays = camera_rays(WIDTH, HEIGHT, FIELD_OF_VIEW)
        self._ranges = np.full(len(self._rays), np.inf)
        self._colors = np.tile(BACKGROUND, (len(self._rays), 1))

    @property
    def image(self) -> Floats:
        return self._colors.reshape(HEIGHT, WIDTH, 3).clip(0.0, 1.0)

    def pixels(self, points: Points) -> Floats:
        """Column and row; far outside the image for what is behind the viewer."""
        seen = self._scene2viewer.apply(points)
        focal_length = WIDTH / 2 / math.tan(FIELD_OF_VIEW / 2)
        return np.asarray(focal_length * seen[:, :2] / np.maximum(seen[:, 2:], 1e-9) + (WIDTH / 2, HEIGHT / 2))

    def draw_points(self, points: Points, colors: Floats) -> None:
        """Over whatever was drawn before."""
        pixels, ranges = self.pixels(points), np.linalg.norm(self._scene2viewer.apply(points), axis=1)
        shown = np.flatnonzero(((pixels >= 0) & (pixels < (WIDTH - 1, HEIGHT - 1))).all(axis=1))
        shown = shown[np.argsort(-ranges[shown])]  # the nearest are written last, and stay
        corners = pixels[shown].astype(int) @ (1, WIDTH)
        dots = corners[:, None] + (0, 1, WIDTH, WIDTH + 1)
        self._ranges[dots], self._colors[dots] = ranges[shown, None], colors[shown, None]

    def draw_shapes(self, shapes: Ellipsoids | Slabs, colors: Floats) -> None:
        """Each costs only the pixels of its rectangle in the image."""
        corners = shapes.centers[:, None] + (_CORNERS * shapes.half_sizes[:, None]) @ shapes.rotations.swapaxes(1, 2)
        pixels = self.pixels(corners.reshape(-1, 3)).reshape(-1, 8, 2)
        low, high = (ends.clip(0, (WIDTH, HEIGHT)).astype(int) for ends in (pixels.min(axis=1), pixels.max(axis=1) + 1))
        centers, rotations = self._scene2viewer.apply(shapes.centers), self._scene2viewer.rotation @ shapes.rotations
        for k in np.flatnonzero((high > low).all(axis=1)):
            shape = shapes.kind(centers[k], shapes.half_sizes[k], rotations[k])
            near = (WIDTH * np.arange(low[k, 1], high[k, 1])[:, None] + np.arange(low[k, 0], high[k, 0])).ravel()
            rays = self._rays[near]
            ranges = box_ranges(rays, shape) if isinstance(shape, Slab) else ellipsoid_ranges(rays, shape)
            in_front = (ranges > 0) & (ranges < self._ranges[near])
            hit, ranges = near[in_front], ranges[in_front]
            local = (self._rays[hit] * ranges[:, None] - centers[k]) @ rotations[k] / shapes.half_sizes[k]
            outwards = np.trunc(local * (1 + 1e-6)) if isinstance(shape, Slab) else local / shapes.half_sizes[k]
            normals = unit(outwards @ rotations[k].T)
            light = 0.2 + 0.55 * np.maximum(normals @ _TO_LIGHT, 0.0) + 0.3 * abs(dot(normals, self._rays[hit]))
            self._ranges[hit], self._colors[hit] = ranges, colors[k] * light[:, None]
