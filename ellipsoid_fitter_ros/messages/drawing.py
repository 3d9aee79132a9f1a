"""How a frame is drawn in RViz and Foxglove."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.messages.columns import Columns

ARROW_SECONDS = 1.0  # a velocity arrow is as long as the way that the object goes in this time
_PLANE_COLOR = (0.6, 0.6, 0.6, 0.3)
_TEXT_COLOR = (1.0, 1.0, 1.0, 1.0)
_FULL_SIZE = np.array([1, 1, 1, 1, 1, 1, 1, 2, 2, 2])


class MarkerType(IntEnum):
    """Numbered as in visualization_msgs/Marker."""

    ARROW = 0
    CUBE = 1
    SPHERE = 2
    TEXT_VIEW_FACING = 9


class Markers(NamedTuple):
    """Some of one namespace, whose texts are equally long."""

    group: str
    type: MarkerType
    ids: NDArray[np.int64]
    shapes: Floats  # (n, 10): position, orientation and scale
    colors: Floats  # (n, 4)
    texts: NDArray[np.bytes_] | None = None

    def at(self, rows: slice | Mask) -> Markers:
        texts = None if self.texts is None else self.texts[rows]
        return Markers(self.group, self.type, self.ids[rows], self.shapes[rows], self.colors[rows], texts)


def object_colors(ids: ArrayLike) -> Floats:
    """(..., 4). Steps of the golden ratio keep the hues of successive ids far apart."""
    sectors = (np.asarray(ids)[..., None] * 0.618034 % 1.0 * 6 + (5, 3, 1, 0)) % 6
    colors = 0.95 * (1 - 0.7 * np.clip(np.minimum(sectors, 4 - sectors), 0, 1))
    colors[..., 3] = 1
    return np.asarray(colors)


def drawing_of(columns: Columns) -> Iterator[Markers]:
    ids, fits, velocities = columns.ids, columns.fits, columns.velocities
    moving, colors = length(velocities) > 0, object_colors(ids)
    yield Markers("fits", MarkerType.SPHERE, ids, fits.table * _FULL_SIZE, colors)
    yield from _labels(ids, fits, length(velocities))
    if moving.any():
        arrows = _arrows(fits.at(moving), velocities[moving])
        yield Markers("velocities", MarkerType.ARROW, ids[moving], arrows, colors[moving])

    # Translucent shapes come last, for viewers that draw in order.
    bound_colors = (colors * (1, 1, 1, 0.25)).repeat(columns.bound_counts, axis=0)
    for group, kind, shapes, own in (
        ("bounds", MarkerType.SPHERE, columns.bounds, bound_colors),
        ("planes", MarkerType.CUBE, columns.planes, np.tile(_PLANE_COLOR, (len(columns.planes), 1))),
    ):
        table = shapes.table * _FULL_SIZE
        table[:, 7:] = np.maximum(table[:, 7:], 1e-6)
        yield Markers(group, kind, np.arange(len(table)), table, own)


def _labels(ids: NDArray[np.int64], fits: Ellipsoids, speeds: Floats) -> Iterator[Markers]:
    """Clear of the solid fit, which would hide it; RViz takes scale.x as the width of a space."""
    heights = 0.5 * np.sort(fits.half_sizes)[:, 1]
    shapes = heights[:, None] * (0, 0, 0, 0, 0, 0, 0, 0.4, 1, 1)
    shapes[:, :3], shapes[:, 6] = fits.centers, 1
    shapes[:, 2] += length(fits.rotations[:, 2] * fits.half_sizes) + heights
    captions = zip(ids.tolist(), speeds.tolist(), strict=True)
    texts = np.array([f"#{number} {speed:.2f} m/s" if speed >= 0 else f"#{number}" for number, speed in captions], "S")
    sizes = np.char.str_len(texts)
    for size in sorted(set(sizes.tolist())):
        rows = sizes == size
        own = texts[rows].astype(f"S{size}")
        yield Markers(
            "labels", MarkerType.TEXT_VIEW_FACING, ids[rows], shapes[rows], np.tile(_TEXT_COLOR, (len(own), 1)), own
        )


def _arrows(fits: Ellipsoids, velocities: Points) -> Floats:
    """An arrow points along its own x axis. These start on the surface, since the solid fit would hide them."""
    speeds = length(velocities)
    headings = velocities / speeds[:, None]
    starts = fits.centers + headings / length((headings[:, None] @ fits.rotations)[:, 0] / fits.half_sizes)[:, None]
    halfway = np.c_[np.zeros(len(speeds)), -headings[:, 2], headings[:, 1], 1 + headings[:, 0]]
    halfway[length(halfway) < 1e-9] = (0, 0, 1, 0)
    widths = 0.15 * np.sort(fits.half_sizes)[:, 1]
    return np.asarray(np.c_[starts, halfway / length(halfway)[:, None], speeds * ARROW_SECONDS, widths, widths])
