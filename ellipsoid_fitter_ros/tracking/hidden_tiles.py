"""The parts of surfaces that were seen, and cannot be seen now."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Rows, stacked, taken
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import leads
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.normals import dot, length
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.cells import one_per_cell
from ellipsoid_fitter_ros.scene.surfaces import SHARE_OF_COUNT, Surfaces, cell_size

MOST_TILES = 20_000  # the newest
FEWEST_TILES = 4  # of a facet that is only remembered


class Tiles(NamedTuple):
    """The newest first."""

    ends: Floats
    facet_of: Indices
    stamps: NDArray[np.int64]

    def at(self, rows: Rows) -> Tiles:
        return Tiles(*taken(self, rows))


class TileMemory:
    def __init__(self) -> None:
        self._tiles = Tiles(np.empty((0, 2, 3)), np.empty(0, np.int32), np.empty(0, np.int64))
        self._rectangles, self._ground = Slabs.of(()), np.empty(0, bool)

    def move(self, last2now: RigidTransform) -> None:
        self._tiles = self._tiles._replace(ends=last2now.apply(self._tiles.ends.reshape(-1, 3)).reshape(-1, 2, 3))
        self._rectangles = self._rectangles.transformed(last2now)

    def completed(self, surfaces: Surfaces, region: Region, stamp_ns: int, config: Config) -> Surfaces:
        """With the hidden tiles: on a facet whose plane they continue, or else on their former one."""
        tiles, seen = self._hidden(region, stamp_ns, config), surfaces.rectangles
        reaches = seen.half_sizes[:, :1] * (2, 2, 0) + (0, 0, config.scene.plane_tolerance)
        facet_of = _kernels.holding_shapes(Slabs(seen.centers, reaches, seen.rotations).arrays, tiles.ends[:, 0])
        sizes = np.bincount(tiles.facet_of[facet_of < 0], minlength=len(self._rectangles))
        room = max(config.bounds.max_count // SHARE_OF_COUNT - len(seen), 0)
        own = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes >= FEWEST_TILES), room)]
        numbers = np.full(len(sizes), -1, np.int32)
        numbers[own] = len(seen) + np.arange(len(own))
        facet_of = np.where(facet_of < 0, numbers[tiles.facet_of], facet_of)
        tiles = tiles._replace(facet_of=facet_of).at(np.flatnonzero(facet_of >= 0))

        self._rectangles = Slabs.joined([seen, self._rectangles.at(own)])
        self._ground = np.concatenate([surfaces.ground, self._ground[own]])
        fresh = Tiles(surfaces.tile_ends, surfaces.facet_of, np.full(len(surfaces.facet_of), stamp_ns))
        self._tiles = Tiles(*stacked(fresh, tiles))
        return surfaces._replace(
            rectangles=self._rectangles,
            surface_of=np.append(surfaces.surface_of, np.full(len(own), -1, np.int32)),
            ground=self._ground,
            facet_of=self._tiles.facet_of,
            tile_ends=self._tiles.ends,
        )

    def _hidden(self, region: Region, stamp_ns: int, config: Config) -> Tiles:
        """Out of view, or behind a return that is farther from their plane than the gap between rays explains."""
        tiles = self._tiles
        tiles = tiles.at(
            np.flatnonzero((tiles.facet_of >= 0) & (stamp_ns - tiles.stamps <= config.tracking.memory * 1e9))
        )
        places = np.ascontiguousarray(tiles.ends[:, 0])
        rays = region.perspective.rays(places)
        ranges = length(rays) + 1e-9
        heights = leads(region.sights, places) * abs(dot(rays, self._rectangles.normals.take(tiles.facet_of, axis=0)))
        spacing = max(sight.spacing for sight in region.sights)
        rows = np.flatnonzero(~(heights / ranges > -2 * config.scene.plane_tolerance - spacing * ranges))
        firsts = one_per_cell(places.take(rows, axis=0), cell_size(config.scene) / 2, region.perspective)
        return tiles.at(rows[firsts[:MOST_TILES]])
