"""Flat patches of cells, in any orientation. A surface that bends is made of several."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.geometry.enclosing import enclosing_slabs
from ellipsoid_fitter_ros.geometry.normals import dot, length, scaled, unit
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.scene.cells import Cells, voted_groups

MOST_BEND = 0.25  # radians between neighbouring facets, and the slope beyond which something rises from one
BEND_PER_CELL = 0.025  # of its width
MOST_RISING = 0.15  # share of the returns round a flat cell; stray ones do not count
FEWEST_CELLS = 10
ALL_SEEDS, SEED_STEP = 5000, 3  # after so many cells, only every third is a seed
LEAST_INCIDENCE = 0.02  # sine; a lidar's ring is itself a plane, seen edge-on
DEVIATIONS = 4.0  # of the sensor's noise
MOST_NOISE = 4.0  # tolerances


class Tolerances(NamedTuple):
    """How far each cell's returns may be from a plane."""

    ranges: Floats
    least: Floats  # `scene.plane_tolerance`, grown with the range
    noise: Points  # lies along the ray, so it counts for little on ground that is seen at a slant

    @classmethod
    def of(cls, region: Region, centers: Points, tolerance: float) -> Tolerances:
        rays = region.perspective.rays(centers)
        ranges = length(rays)
        least = tolerance * region.perspective.growth_at(ranges)
        return cls(ranges, least, scaled(rays, relative_noise(region, ranges, least)))

    def noise_across(self, normals: Points, cells: NDArray[np.integer]) -> Floats:
        return abs(dot(self.noise.take(cells, axis=0), normals))


def relative_noise(region: Region, ranges: Floats, tolerances: Floats) -> Floats:
    """How far returns may be off along their rays, as a share of their ranges."""
    sigmas = reduce(np.maximum, [np.interp(ranges, *sight.noise) for sight in region.sights] or [0 * ranges])
    return np.asarray(np.minimum(DEVIATIONS * sigmas, MOST_NOISE * tolerances) / (ranges + 1e-300))


class Facets(NamedTuple):
    rectangles: Slabs  # round the cells' centres; they lie in the planes, and face the sensor
    facet_of: Indices  # of each cell, or -1

    @classmethod
    def of(cls, region: Region, cells: Cells, tolerances: Tolerances) -> Facets:
        seeds = np.argsort(-np.minimum(cells.counts, 2**15 - 1).astype(np.int16), kind="stable")  # the densest first
        seeds = np.concatenate([seeds[:ALL_SEEDS], seeds[ALL_SEEDS::SEED_STEP]])
        graph = np.concatenate([cells.links, cells.slants]), cells.jumps, seeds
        facet_of, planes = _kernels.grow_facets(
            cells.centers,
            cells.counts,
            tolerances.least,
            tolerances.noise,
            *graph,
            MOST_BEND,
            MOST_RISING,
            FEWEST_CELLS,
        )
        centers, normals = planes[:, 0], planes[:, 1]
        rays = region.perspective.rays(centers) if region.sights else centers - cells.centers.mean(axis=0)
        incidences = dot(unit(rays), normals)
        normals = normals * np.copysign(1.0, -incidences)[:, None]
        boxes = enclosing_slabs(Pieces.labelled(cells.centers, facet_of, len(planes)), normals)
        in_plane = boxes.centers - normals * dot(boxes.centers - centers, normals)[:, None]
        facets = cls(Slabs(in_plane, boxes.half_sizes * (1, 1, 0), boxes.rotations), facet_of)
        return facets.only(abs(incidences) > LEAST_INCIDENCE) if region.sights else facets

    @property
    def sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.facet_of + 1, minlength=len(self.rectangles) + 1)[1:]

    def only(self, chosen: Mask | NDArray[np.intp]) -> Facets:
        rectangles, numbers = self.rectangles.at(chosen), np.full(len(self.rectangles) + 1, -1, np.int32)
        numbers[:-1][chosen] = np.arange(len(rectangles))
        return Facets(rectangles, numbers.take(self.facet_of))

    def heights(self, facets: NDArray[np.integer], places: Points) -> Floats:
        """Of each place, over the facet in the same row."""
        return dot(places - self.rectangles.centers.take(facets, axis=0), self.rectangles.normals.take(facets, axis=0))

    def sheets(self, cells: Cells, sizes: Floats, tolerances: Tolerances) -> Indices:
        """Numbers the groups of facets that mostly meet with little bend and no step. `sizes` are their cells'.

        A narrow facet must bend less, for it may be a false ramp up the edge of a book or a pallet.
        """
        bends = np.minimum(BEND_PER_CELL * (1 + 2 * self.rectangles.half_sizes[:, 1] / sizes), MOST_BEND)
        meetings = [_kernels.links_between(self.facet_of, links) for links in (cells.links, cells.slants, cells.jumps)]
        in_a, in_b, a, b = np.ascontiguousarray(np.concatenate(meetings).T)
        normals = np.ascontiguousarray(self.rectangles.normals)
        smooth = dot(normals.take(a, axis=0), normals.take(b, axis=0)) > np.maximum(*np.cos(bends).take([a, b]))
        rows = np.flatnonzero(smooth)
        over_a, over_b = (
            self.heights(own[rows], cells.centers.take(other[rows], axis=0)) for own, other in ((a, in_b), (b, in_a))
        )
        noise = tolerances.noise_across(normals.take(a[rows], axis=0), in_a[rows])
        smooth[rows] = np.minimum(abs(over_a), abs(over_b)) < np.maximum(1.5 * tolerances.least.take(in_a[rows]), noise)
        return voted_groups(len(normals), a, b, 2 * smooth - 1)
