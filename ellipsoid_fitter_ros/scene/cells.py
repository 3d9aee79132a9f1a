"""A region's returns in small cells, and which cells belong together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Points, Vector, stacked
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.geometry.grid import even_grid
from ellipsoid_fitter_ros.geometry.normals import length

STEEPEST = 1.5  # depth per width of a step between neighbouring rays that needs no further evidence
EVENNESS = 0.3  # share by which the steps of a slant may differ
SURROUNDED = 7  # cells that touch one whose rays can tell nothing more
REACH = 5.0  # cells, across which weaker evidence joins neighbouring rays


class Cells(NamedTuple):
    cell_of: Indices  # of each point
    firsts: Indices  # the row of each cell's first point
    counts: Indices
    centers: Points
    links: Indices  # (k, 2): cells that touch, or lie on neighbouring rays with a gentle step between them
    slants: Indices  # (k, 2): those with a steep step that is like the next, as on a surface seen at a slant
    jumps: Indices  # (k, 2): those with any other step, where one thing hides another
    in_row: Indices  # cells with a link or a slant on two opposite sides

    @classmethod
    def of(cls, region: Region, size: float, up: Vector | None = None) -> Cells:
        """With the ground's normal `up`, a short level step is a slant too: only one ring may meet a box's top."""
        points = region.cloud.points
        cell_of, firsts, counts, centers, touching = grid_cells(points, size, region.perspective)
        parts = [(touching, touching[:0], touching[:0], firsts[:0])]
        outer = firsts[_kernels.link_counts(len(firsts), touching) < SURROUNDED]
        for sight in region.sights:
            viewpoints, own = region.cloud.viewpoint, outer
            if viewpoints is not None and viewpoints.ndim == 2:
                own = outer[length(viewpoints[outer] - sight.origin) < size]
            image = sight.arrays, sight.owners, sight.reaches
            level = (
                np.zeros(3) if up is None else up,
                REACH * size * region.perspective.growth(points.take(own, axis=0)),
            )
            parts.append(_kernels.link_rays(*image, points, cell_of, own, STEEPEST, EVENNESS, *level))
        return cls(cell_of, firsts, counts, centers, *stacked(*parts))


def grid_cells(
    points: Points, size: float, perspective: Perspective, first_linked: int = 0
) -> tuple[Indices, Indices, Indices, Points, Indices]:
    """The first five fields of Cells, for a grid that widens with the range. Only cells that touch are linked.

    If `first_linked` is not 0, links lead only from the cells of the points from that row on, to all their neighbours.
    """
    return _kernels.grid_cells(points, *_grid(points, size, perspective), first_linked)


def one_per_cell(points: Points, size: float, perspective: Perspective) -> Indices:
    """The ascending rows of each cell's first point."""
    return _kernels.firsts_of_cells(points, *_grid(points, size, perspective))


def _grid(points: Points, size: float, perspective: Perspective) -> tuple[Vector, float, float, float]:
    sensors, near_range, most_growth = perspective
    if not len(sensors):
        return even_grid(points, size)
    return sensors.sum(axis=0) / len(sensors), near_range, most_growth, size


def voted_groups(count: int, a: Indices, b: Indices, votes: ArrayLike) -> Indices:
    """Numbers the groups that arise if each two of `count` things are joined whose votes sum to more than 0."""
    a, b, sums = _kernels.tally(np.minimum(a, b), np.maximum(a, b), votes)
    return _kernels.components(count, np.column_stack([a[sums > 0], b[sums > 0]]))
