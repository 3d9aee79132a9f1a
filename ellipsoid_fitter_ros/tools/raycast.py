"""Rays from the origin, and how far they go among simple solids."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Floats, Points, Vector
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.slab import Slab


@dataclass(frozen=True, eq=False)
class Cylinder(Slab):
    """Inscribed in its box, along the third axis."""


Solid = Ellipsoid | Slab


def cast(rays: Points, solids: Sequence[Solid]) -> tuple[Floats, NDArray[np.intp]]:
    """Each unit ray's range, and the index of the solid that it meets; inf and -1 for a miss."""
    ranges, labels = np.full(len(rays), np.inf), np.full(len(rays), -1)
    for index, solid in enumerate(solids):
        size = solid.half_extents if isinstance(solid, Slab) else solid.semi_axes
        tangent = solid.center @ solid.center - size @ size  # only rays that meet the bounding sphere are tried
        rows = np.flatnonzero(rays @ solid.center >= (math.sqrt(tangent) if tangent > 0 else -np.inf))
        tried = rays.take(rows, axis=0)
        found = box_ranges(tried, solid) if isinstance(solid, Slab) else ellipsoid_ranges(tried, solid)
        nearer = found < ranges[rows]
        ranges[rows[nearer]], labels[rows[nearer]] = found[nearer], index
    return ranges, labels


def lidar_rays(rings: int, columns: int, field_of_view: float) -> Points:
    """Unit vectors all round z, in the order of firing."""
    lifts, turns = np.meshgrid(np.linspace(-0.5, 0.5, rings) * field_of_view, np.arange(columns) * math.tau / columns)
    return np.stack([np.cos(lifts) * np.cos(turns), np.cos(lifts) * np.sin(turns), np.sin(lifts)], -1).reshape(-1, 3)


@lru_cache(maxsize=2)
def camera_rays(width: int, height: int, field_of_view: float) -> Points:
    """Unit vectors through the pixels, row by row."""
    row, column = np.indices((height, width)).reshape(2, -1)
    focal_length = width / 2 / math.tan(field_of_view / 2)
    rays = np.column_stack([column - (width - 1) / 2, row - (height - 1) / 2, np.full(len(row), focal_length)])
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))


def ellipsoid_ranges(rays: Points, ellipsoid: Ellipsoid) -> Floats:
    """How far each unit ray from the origin goes before it hits; inf if it misses."""
    to_sphere = ellipsoid.rotation / ellipsoid.semi_axes
    directions, center = rays @ to_sphere, ellipsoid.center @ to_sphere
    speed_squared = np.einsum("ij,ij->i", directions, directions)
    nearest = directions @ center / speed_squared
    half_chord_squared = nearest**2 - (center @ center - 1) / speed_squared
    return np.where((half_chord_squared > 0) & (nearest > 0), nearest - np.sqrt(abs(half_chord_squared)), np.inf)


def box_ranges(rays: Points, box: Slab) -> Floats:
    """Also for a Cylinder."""
    directions = np.ascontiguousarray((rays @ box.rotation / box.half_extents).T)  # NumPy is slow along short rows
    center = box.center @ box.rotation / box.half_extents
    with np.errstate(divide="ignore", invalid="ignore"):
        middle, half = center[:, None] / directions, abs(1 / directions)
        if isinstance(box, Cylinder):
            squares = directions[0] ** 2 + directions[1] ** 2
            middle[:2] = center[:2] @ directions[:2] / squares
            half[:2] = np.sqrt(middle[0] ** 2 - (center[:2] @ center[:2] - 1) / squares)
        entry, leave = (middle - half).max(axis=0), (middle + half).min(axis=0)
    return np.where((entry > 0) & (entry < leave), entry, np.inf)


def plane_ranges(rays: Points, point: Vector, normal: Vector) -> Floats:
    with np.errstate(divide="ignore"):
        ranges = (point @ normal) / (rays @ normal)
    return np.where(ranges > 0, ranges, np.inf)
