"""Collision shapes, each of which marks the points that are in it or near it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points, as_points
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

LARGEST = 1e4  # metres
MOST_CELLS = 2_000_000  # of a mesh's grid
FAR, NEAR = -1, -2  # cells that are so as a whole; each other holds the number of its nearest triangle


class RobotError(ValueError):
    """The robot's description cannot be used. The text names the cause."""


class Search(NamedTuple):
    """The arguments that the kernels share."""

    points: Points
    blocks: Floats  # boxes around runs of the points
    found: Mask  # is added to


@dataclass(frozen=True)
class Primitive:
    """A box or an upright cylinder about the origin, grown by `rounding`."""

    half: tuple[float, float, float]
    is_cylinder: bool = False
    rounding: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= size <= LARGEST for size in (*self.half, self.rounding)):
            raise RobotError(f"a shape's sizes must be from 0 to {LARGEST:g} m")

    @classmethod
    def box(cls, x: float, y: float, z: float) -> Primitive:
        return cls((x / 2, y / 2, z / 2))

    @classmethod
    def cylinder(cls, radius: float, length: float) -> Primitive:
        return cls((radius, radius, length / 2), is_cylinder=True)

    @classmethod
    def sphere(cls, radius: float) -> Primitive:
        return cls((0.0, 0.0, 0.0), rounding=radius)

    def mark(self, search: Search, cloud2shape: Floats, padding: float) -> None:
        _kernels.mark_near_primitive(*search, cloud2shape, self.half, self.is_cylinder, self.rounding + padding)


class Mesh:
    """Solid where it is closed, and it need not be convex. Raises RobotError."""

    def __init__(self, vertices: ArrayLike, faces: ArrayLike) -> None:
        corners, rows = as_points(vertices, "vertices"), np.asarray(faces, np.int64)
        if rows.shape[1:] != (3,) or not len(rows):
            raise RobotError("a mesh has no triangles")
        if rows.min() < 0 or rows.max() >= len(corners):
            raise RobotError("a mesh's triangles name vertices that it does not have")
        self._triangles = corners[rows]
        if not abs(self._triangles).max() <= LARGEST:
            raise RobotError(f"a mesh's vertices must be finite, and within {LARGEST:g} m")
        self._grid: _Grid | None = None

    def mark(self, search: Search, cloud2shape: Floats, padding: float) -> None:
        grid = self._grid
        if grid is None or grid.padding != padding:
            grid = self._grid = _Grid.of(self._triangles, padding)
        _kernels.mark_near_mesh(*search, cloud2shape, self._triangles, grid.low, grid.step, grid.cells, padding)


class Part(NamedTuple):
    link: str
    shape: Primitive | Mesh
    shape2link: RigidTransform = RigidTransform()


class _Grid(NamedTuple):
    """Settles most points at a glance. The rest are measured to one triangle, so none is dropped from too far."""

    padding: float
    low: Floats
    step: float
    cells: Indices

    @classmethod
    def of(cls, triangles: Floats, padding: float) -> _Grid:
        low, high = triangles.min(axis=(0, 1)) - padding, triangles.max(axis=(0, 1)) + padding
        step = max(padding / 3, 1e-3)
        while np.prod((high - low) / step + 5) > MOST_CELLS:
            step *= 1.1
        low, radius = low - 2 * step, step * math.sqrt(3) / 2
        nx, ny, nz = (math.ceil(size / step) + 2 for size in high - low)
        distances, cells = _kernels.nearest_triangles(triangles, low, step, nx, ny, nz, padding + radius)
        spaces, _ = ndimage.label(distances > radius)  # the surface parts them; the first cell is outside
        is_inside = (spaces != spaces[0, 0, 0]) & (spaces > 0)
        cells[is_inside | (distances + radius <= padding)] = NEAR
        return cls(padding, low, step, cells)
