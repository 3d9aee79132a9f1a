"""The two kinds of shape that cover a piece, and when one is too large for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, Rows
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.geometry.enclosing import enclosing_ellipsoids, enclosing_slabs
from ellipsoid_fitter_ros.geometry.normals import dot, length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Shapes, Slabs
from ellipsoid_fitter_ros.scene.facets import relative_noise

INSET = 0.8  # details by which a shape may stand out of a shadow
THINNEST = 0.12  # of a bound's semi-axes, in details
SLACK = 0.3  # details by which a hidden place may lie before a return, for noise
THICKEST = 2.0, 0.6  # of a slab's half, in tolerances: under dense rays, and under sparse ones
SHORTEST = 4.0  # details from the middle to the end of a slab that is still worth cutting for its thickness


def _probes(count: int) -> Points:
    """In the unit ball: the ends of the axes, then a sequence of which every start is even. One in eight is inside."""
    steps = np.arange(count)[:, None] * np.array([0.7548776662, 0.5698402910, 0.6180339887]) % 1
    heights, turns = 2 * steps[:, 0] - 1, math.tau * steps[:, 1]
    directions = np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(turns), np.sin(turns)], heights]
    radii = np.where(np.arange(count) % 8, 1, np.cbrt(steps[:, 2]))
    return np.concatenate([np.eye(3), -np.eye(3), directions * radii[:, None]])


_PROBES = _probes(4090).reshape(-1, 16, 3).swapaxes(1, 2).astype(np.float32, order="C")  # in the kernel's blocks


@dataclass(frozen=True, eq=False)
class Fitting:
    """Makes shapes for pieces, and judges them by the sight."""

    region: Region
    detail: float

    DENSITY = 1.0  # probes per square detail
    MOST_OPEN = 16  # of the sixteen chords round a cut, in a piece that is filled

    def enclose(self, pieces: Pieces, roots: Indices) -> Shapes:
        raise NotImplementedError

    def excess(self, shapes: Shapes, pieces: Pieces, rows: Rows, shares: Floats) -> Floats:
        """Roughly the part of each that is farther than its share of `detail` from all returns and hidden places.

        Those with a share of 0 are not judged.
        """
        space = self._sights, *self.region.perspective[1:]
        return _kernels.intrusions(
            shapes.arrays, pieces, rows, shares * self.detail, *space, _PROBES, self.DENSITY, INSET
        )

    def cut(self, pieces: Pieces, rows: NDArray[np.intp], planes: Floats, centers: Points) -> Pieces:
        """Two halves of each, which share the hidden rim of the cut, so that a solid stays filled."""
        ranges = self.region.perspective.ranges(centers)
        slacks = SLACK * self.detail * self.region.perspective.growth_at(ranges)
        spacings = ranges * max((sight.spacing for sight in self.region.sights), default=0.0)
        return Pieces(*_kernels.cut_pieces(pieces, rows, planes, self._sights, slacks, spacings, self.MOST_OPEN))

    def ranges(self, shapes: Shapes) -> Floats:
        """No more than the distance from the nearest sensor to each."""
        rays = self.region.perspective.rays(shapes.centers)
        ranges = length(rays)
        return np.maximum(ranges - shapes.reach_along(rays) / (ranges + 1e-300), 0.0)

    @cached_property
    def _sights(self) -> list[_kernels.SightArrays]:
        return [sight.arrays for sight in self.region.sights]


class BoundFitting(Fitting):
    DENSITY = 2.0
    MOST_OPEN = 3  # in foliage, many are hidden by chance

    def enclose(self, pieces: Pieces, roots: Indices) -> Ellipsoids:
        """No thinner than a pixel, for a thing may reach nearly to the next ray."""
        ranges = self.region.perspective.ranges(pieces.points.take(pieces.starts[:-1], axis=0))
        pixel = min((math.tau / sight.around for sight in self.region.sights), default=0.0)
        widths = np.minimum(ranges * pixel, self.detail * self.region.perspective.growth_at(ranges))
        return enclosing_ellipsoids(pieces, np.maximum(THINNEST * self.detail, widths / 2))


@dataclass(frozen=True, eq=False)
class SlabFitting(Fitting):
    """A slab may span what is unknown. Its back is probed, so it is too large only if rays pass through it."""

    normals: Points  # of each root
    tolerance: float

    def enclose(self, pieces: Pieces, roots: Indices) -> Slabs:
        return enclosing_slabs(pieces, self.normals.take(roots, 0))

    def excess(self, shapes: Shapes, pieces: Pieces, rows: Rows, shares: Floats) -> Floats:
        """Also of one that is thicker than the noise in its middle, because it bends or its far end is rough.

        That matters most between sparse rays, which skim the surface for a long way.
        """
        thick, (lengths, _, halves) = np.zeros(len(shapes)), shapes.half_sizes.T
        doubts = (lengths > SHORTEST * self.detail) & (halves * (shares > 0) > min(THICKEST) * self.tolerance)
        if len(doubts := doubts.nonzero()[0]):
            thick[doubts] = self._thickness(shapes.at(doubts))
        return thick + super().excess(shapes, pieces, rows, shares * (thick == 0))

    def _thickness(self, shapes: Shapes) -> Floats:
        (lengths, _, halves), rays = shapes.half_sizes.T, self.region.perspective.rays(shapes.centers)
        ranges, heights = length(rays), abs(dot(rays, shapes.rotations[:, :, 2]))
        growths = self.region.perspective.growth_at(ranges)
        spacing = max((sight.density for sight in self.region.sights), default=math.inf) ** -0.5
        is_dense = spacing * (ranges + lengths) ** 2 <= self.detail * heights
        noise = relative_noise(self.region, ranges, self.tolerance * growths) * heights
        allowed = np.maximum(np.where(is_dense, *THICKEST) * self.tolerance, noise + noise * is_dense)
        is_long = lengths > SHORTEST * self.detail * growths
        return np.asarray(is_long * np.maximum(halves - allowed, 0) / (halves + self.detail))
