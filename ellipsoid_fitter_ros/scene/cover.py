"""The bounds and slabs of a frame. docs/collision.md says what they promise."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.enclosing import grown_slabs, padded
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Shapes, Slabs
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.budget import Budget
from ellipsoid_fitter_ros.scene.cuts import cut_until_tight
from ellipsoid_fitter_ros.scene.forest import Cuts
from ellipsoid_fitter_ros.scene.objects import Objects
from ellipsoid_fitter_ros.scene.solids import compact, feet_of, grown_fit
from ellipsoid_fitter_ros.scene.surfaces import Surfaces
from ellipsoid_fitter_ros.scene.tightness import BoundFitting, SlabFitting

ELLIPSOID_SWELLING = 1.25  # volume of an ellipsoid's kept bound over that of a new one


class Cover(NamedTuple):
    bounds: list[Ellipsoids]  # of each object
    all_bounds: Ellipsoids
    slabs: Slabs
    ground: Mask  # of each slab
    shortfall: str  # for people; empty unless `bounds.max_count` has left shapes too large


class Coverer:
    """Keeps what still serves of the last frame's cover, so that a still scene's does not flicker."""

    def __init__(self) -> None:
        self._bound_cuts: Cuts | None = None
        self._slab_cuts: Cuts | None = None
        self._wholes = Ellipsoids.of(())

    def move(self, last2now: RigidTransform) -> None:
        self._wholes = self._wholes.transformed(last2now)
        if self._bound_cuts and self._slab_cuts:
            self._bound_cuts = self._bound_cuts.transformed(last2now)
            self._slab_cuts = self._slab_cuts.transformed(last2now)

    def cover(
        self,
        region: Region,
        surfaces: Surfaces,
        objects: Objects,
        fits: list[Fit],
        fitted: list[Points],
        config: Config,
    ) -> Cover:
        """`fitted` holds the points that each object's fit was made from."""
        is_whole = np.array([fit.is_ellipsoid for fit in fits], bool)
        feet, foot_owners = feet_of(objects, surfaces, region, config.bounds)
        pieces = self._set_ellipsoids_aside(objects.pieces, fits, fitted, config.voxel.leaf_size)
        pieces = pieces.extended(feet, np.where(is_whole[foot_owners], -1, foot_owners), len(fits))
        tiles, used = _tile_pieces(surfaces)
        owners, facets = np.flatnonzero(pieces.sizes), np.flatnonzero(tiles.sizes)
        budget = Budget(config.bounds.max_count - len(self._wholes) - len(owners) - len(facets))

        pieces, detail = pieces.without_empty(), config.bounds.detail
        bounding = BoundFitting(region, detail)
        solid = np.zeros(len(owners), bool) if region.sights else compact(pieces, bounding) & ~is_whole[owners]
        normals, tolerance = surfaces.rectangles.normals[facets], config.scene.plane_tolerance
        tiling = SlabFitting(region, detail, normals, tolerance)
        slab_cuts = cut_until_tight(tiles.without_empty(), tiling, budget, self._slab_cuts, facets < 0)
        bound_cuts = cut_until_tight(pieces, bounding, budget, self._bound_cuts, solid)
        budget.enforce(slab_cuts, bound_cuts)
        slab_cuts = _around_every_return(slab_cuts, surfaces, used, tiles.without_empty().piece_of[::2])
        self._bound_cuts, self._slab_cuts = bound_cuts, slab_cuts

        leaves, slabs = bound_cuts.leaves(), slab_cuts.leaves()
        owner_of = np.concatenate([np.flatnonzero(is_whole), owners[bound_cuts.roots[leaves]]])
        rows, starts = _kernels.sort_by_label(owner_of, len(fits))
        bounds = padded(Ellipsoids.joined([self._wholes, bound_cuts.shapes.at(leaves)]).at(rows), config.bounds.margin)
        return Cover(
            [bounds.at(slice(*ends)) for ends in pairwise(starts.tolist())],
            bounds,
            _beyond_rounding(slab_cuts.shapes.at(slabs)),
            surfaces.ground[facets[slab_cuts.roots[slabs]]],
            _shortfall(
                np.concatenate([bounding.ranges(bound_cuts.coarse(leaves)), tiling.ranges(slab_cuts.coarse(slabs))]),
                config,
            ),
        )

    def _set_ellipsoids_aside(self, pieces: Pieces, fits: list[Fit], fitted: list[Points], leaf: float) -> Pieces:
        """Gives each recognised ellipsoid its one bound. Returns each object's points that are in no such bound."""
        rows, wholes = [row for row, fit in enumerate(fits) if fit.is_ellipsoid], []
        groups = pieces.groups if rows else []
        for row in rows:
            bound, groups[row] = grown_fit(fits[row], fitted[row], groups[row], 3**0.5 * leaf + 2 * fits[row].sigma)
            wholes.append(_steady(bound, self._wholes))
        self._wholes = Ellipsoids.of(wholes)
        return Pieces.of(groups) if rows else pieces


def _steady(bound: Ellipsoid, formers: Ellipsoids) -> Ellipsoid:
    """The nearest former bound, grown to hold this one, if that is hardly larger."""
    if not formers:
        return bound
    former = formers.at(slice(row := int(length(formers.centers - bound.center).argmin()), row + 1))[0]
    to_sphere = (former.rotation / former.semi_axes).T
    reach = np.linalg.norm(to_sphere @ (bound.center - former.center)) + np.linalg.norm(to_sphere @ bound.matrix, 2)
    kept = former if reach <= 1 else Ellipsoid(former.center, 1.01 * reach * former.semi_axes, former.rotation)
    return kept if kept.volume < ELLIPSOID_SWELLING * bound.volume else bound


def _tile_pieces(surfaces: Surfaces) -> tuple[Pieces, Indices]:
    """For each facet, the ends of its tiles, which stand for their returns; and those tiles."""
    used, starts = _kernels.sort_by_label(surfaces.facet_of, len(surfaces.rectangles))
    return Pieces(surfaces.tile_ends.take(used, axis=0).reshape(-1, 3), 2 * starts), used


def _around_every_return(cuts: Cuts, surfaces: Surfaces, tiles: Indices, roots: Indices) -> Cuts:
    """Each leaf grows to hold the returns of its tiles."""
    leaf_of = np.full(len(surfaces.facet_of), -1, np.int32)
    leaf_of[tiles] = cuts.leaf_of(surfaces.tile_ends.reshape(-1, 3).take(2 * tiles, axis=0), roots)
    return cuts._replace(shapes=grown_slabs(cuts.shapes, surfaces.points, surfaces.tile_of, leaf_of))


def _beyond_rounding(slabs: Shapes) -> Slabs:
    rounding = 1e-6 + 1e-14 * abs(slabs.centers).sum(axis=1, keepdims=True)
    return Slabs(slabs.centers, slabs.half_sizes + rounding, slabs.rotations)


def _shortfall(ranges: Floats, config: Config) -> str:
    if not len(ranges):
        return ""
    where = f", the nearest {ranges.min():.1f} m away," if ranges.any() else ""
    limit = f"bounds.max_count ({config.bounds.max_count}) is reached"
    return f"{limit}: {len(ranges)} shapes{where} are coarser than bounds.detail"
