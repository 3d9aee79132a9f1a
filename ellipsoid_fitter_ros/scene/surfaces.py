"""Taking ground, walls and tables off a region, at full resolution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Mask, Points, Rows, Vector, spread_rows
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import Sight, sure_leads
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.geometry.normals import dot, length
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.scene.cells import Cells
from ellipsoid_fitter_ros.scene.facets import Facets, Tolerances
from ellipsoid_fitter_ros.scene.sheets import choose_surfaces

CELLS_ACROSS = 8  # the smallest surface
FLAT_DEVIATIONS = 6.0  # of a facet's own residuals, which have long tails
DEVIATIONS = 2.5  # where something rises from it, whose foot would otherwise thicken the whole slab
RISING = 2.0  # tolerances from the plane, beyond which a neighbouring cell is on something else
MOTION_PROBES = 3000
MOVED_SHARE = 0.1  # of a sheet's cells
SHARE_OF_COUNT = 4  # of `bounds.max_count`, one in this many may be a facet


class Surfaces(NamedTuple):
    """A tile holds the returns of one cell that lie on one facet. A remembered one holds none."""

    rectangles: Slabs  # one per facet
    surface_of: Indices  # of each facet
    ground: Mask  # of each facet
    points: Points  # the region's
    tile_of: Indices  # of each point, or -1
    facet_of: Indices  # of each tile, or -1 for an empty one
    tile_ends: Floats  # (tiles, 2, 3): the middle, at the heights of the lowest and of the highest return

    @property
    def up(self) -> Vector | None:
        """The normal of the ground's largest facet."""
        return self.rectangles.normals[self.ground.argmax()] if self.ground.any() else None

    def bands(self, tolerance: float) -> Slabs:
        """The rectangles, with all that is within `tolerance` of their planes."""
        centers, half_sizes, rotations, _ = self.rectangles.arrays
        return Slabs(centers, half_sizes * (1, 1, 0) + (0, 0, tolerance), rotations)

    @classmethod
    def none(cls, points: Points) -> Surfaces:
        empty = np.empty(0, np.int32)
        return cls(
            Slabs.of(()), empty, empty > 0, points, np.full(len(points), -1, np.int32), empty, np.empty((0, 2, 3))
        )


def cell_size(config: SceneConfig) -> float:
    return math.sqrt(config.min_plane_area) / CELLS_ACROSS


def split_surfaces(region: Region, config: Config, former_sights: Sequence[Sight] = ()) -> tuple[Surfaces, Region]:
    """The surfaces, and the returns that are on none. What has come into space that was seen free is no surface."""
    points, size = region.cloud.points, cell_size(config.scene)
    if config.scene.max_planes == 0 or len(points) == 0:
        return Surfaces.none(points), region
    cells = Cells.of(region, size)
    tolerances = Tolerances.of(region, cells.centers, config.scene.plane_tolerance)
    facets = Facets.of(region, cells, tolerances)
    if not facets.rectangles:
        return Surfaces.none(points), region
    sheet_of = facets.sheets(cells, size * region.perspective.growth(facets.rectangles.centers), tolerances)
    is_surface, is_ground = choose_surfaces(region, cells, size, facets, sheet_of, config)
    is_surface &= is_ground | ~_have_moved(region, cells, facets, sheet_of, former_sights, config.bounds.detail)
    order = np.argsort(-facets.sizes, kind="stable")
    order = order[is_surface[sheet_of[order]]][: config.bounds.max_count // SHARE_OF_COUNT]
    facets, sheet_of = facets.only(order), sheet_of[order]

    cell_of, facet_of, depths, heights = _tiles(region, cells, size, facets, tolerances)
    normals = facets.rectangles.normals
    bands = np.c_[normals, dot(normals, facets.rectangles.centers), normals[:, 0]].take(facet_of, axis=0)
    bands[:, 3] += (heights - depths) / 2
    bands[:, 4] = (heights + depths) / 2
    starts = np.bincount(cell_of + 1, minlength=len(cells.counts) + 1).cumsum()
    tile_of, ends = _kernels.take_bands(points, cells.cell_of, starts, bands)
    facet_of = np.where(np.isnan(ends[:, 0, 0]), np.int32(-1), facet_of)
    if region.labels is not None:
        tile_of[_swallowed(region.labels, tile_of >= 0)] = -1
    surfaces = Surfaces(facets.rectangles, sheet_of, is_ground[sheet_of], points, tile_of, facet_of, ends)
    return surfaces, region.only(np.flatnonzero(tile_of < 0).astype(np.int32))


def _swallowed(labels: Labels, taken: Mask) -> Rows:
    """The points of the labels that are mostly `taken`. The detector knows better; other masks have only bled."""
    rows = np.flatnonzero(labels)
    label_of = np.unique(labels[rows], return_inverse=True)[1]
    return rows[np.bincount(label_of, taken[rows] - 0.5)[label_of] > 0]


def _have_moved(
    region: Region, cells: Cells, facets: Facets, sheet_of: Indices, former_sights: Sequence[Sight], detail: float
) -> Mask:
    rows = np.flatnonzero(facets.facet_of >= 0)
    rows = rows[spread_rows(len(rows), MOTION_PROBES)]
    places, sheets, count = cells.centers.take(rows, axis=0), sheet_of[facets.facet_of[rows]], sheet_of.max() + 1
    entered = sure_leads(former_sights, places) > detail * region.perspective.growth(places)
    return np.bincount(sheets, entered - MOVED_SHARE, count) > 1


def _tiles(
    region: Region, cells: Cells, size: float, facets: Facets, tolerances: Tolerances
) -> tuple[Indices, Indices, Floats, Floats]:
    """Each tile's cell, facet, depth and height, by cell. A cell's own facet has the first claim, then its neighbours'.

    A facet also takes what is glimpsed of its plane between things, but does not slice what goes through that plane.
    """
    reaches = size * region.perspective.growth_at(tolerances.ranges) + np.maximum(
        tolerances.least, length(tolerances.noise)
    )
    pairs, beside = _kernels.cells_at_boxes(
        facets.rectangles.arrays, cells.centers, reaches, cells.links, facets.facet_of
    )
    (cell_of, facet_of, kinship), (lowest, highest) = pairs.T, beside.T
    residuals, normals = _residuals(region.cloud.points, cells, facets, tolerances), facets.rectangles.normals
    normals, residuals = normals.take(facet_of, axis=0), residuals.take(facet_of)
    least, noise = tolerances.least.take(cell_of), tolerances.noise_across(normals, cell_of)
    depths = np.maximum(least * np.clip(FLAT_DEVIATIONS * residuals, 0.5, 1), noise)
    heights = np.where(
        highest < RISING * depths, depths, np.maximum(least * np.clip(DEVIATIONS * residuals, 0.25, 1), noise)
    )
    kept = np.flatnonzero((kinship > 0) | (lowest > -RISING * depths))
    kept = kept[np.argsort((3 * cell_of - kinship)[kept], kind="stable")]
    return cell_of[kept], facet_of[kept], depths[kept], heights[kept]


def _residuals(points: Points, cells: Cells, facets: Facets, tolerances: Tolerances) -> Floats:
    """Each facet's root mean square, in tolerances, judged by one return of each cell."""
    rows = np.flatnonzero(facets.facet_of >= 0)
    own, counts = facets.facet_of[rows], cells.counts[rows]
    squares = np.minimum(
        (facets.heights(own, points.take(cells.firsts[rows], axis=0)) / tolerances.least[rows]) ** 2, 1
    )
    return np.asarray(np.sqrt(np.bincount(own, counts * squares) / np.bincount(own, counts)))
