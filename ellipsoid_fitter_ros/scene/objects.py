"""Splitting the returns that are on no surface into objects and speckle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, Vector, stacked
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.scene.cells import Cells, grid_cells, voted_groups

MOST_SPECKLE = 0.05  # share of a cloud's returns; any more may be no noise, but a cloud too sparse for the gap
WIDE = 2.0  # gaps
JOINED_SHARE = 8  # of the most objects, one in this many may stand for several
SAMPLES = 64  # of an object that is made from a piece, and not from cells
SPECKLE = -1


class Objects(NamedTuple):
    pieces: Pieces
    centroids: Points
    radii: Floats  # root mean square
    samples: Points  # one return of each cell
    object_of: Indices  # of each sample
    speckle: Points

    @classmethod
    def of(cls, pieces: Pieces) -> Objects:
        """Each piece, of which none is empty, as an object."""
        samples = pieces.at(slice(None), SAMPLES)
        centroids, variances = samples.spreads
        return cls(pieces, centroids, np.sqrt(variances), samples.points, samples.piece_of, pieces.points[:0])

    def followed_by(self, others: Objects) -> Objects:
        others = others._replace(object_of=others.object_of + np.int32(self.pieces.count))
        return Objects(Pieces.joined(self.pieces, others.pieces), *stacked(self[1:], others[1:]))

    def regrouped(self, group_of: Indices) -> Objects:
        """Those of one group become one object. The groups are numbered from 0, without gaps."""
        if (group_of == np.arange(len(group_of))).all():
            return self
        count, sizes = int(group_of.max()) + 1, self.pieces.sizes
        centroids, variances = _kernels.spreads(self.centroids, sizes, group_of, count)
        radii = np.sqrt(variances + np.bincount(group_of, sizes * self.radii**2) / np.bincount(group_of, sizes))
        rows, starts = _kernels.sort_by_label(group_of, count)
        parts = self.pieces.at(rows)
        pieces = Pieces(parts.points, parts.starts[starts])
        return Objects(pieces, centroids, radii, self.samples, group_of[self.object_of], self.speckle)


def split_objects(region: Region, gap: float, min_points: int, most: int, up: Vector | None = None) -> Objects:
    """Every point ends up in one object or in the speckle; too much of that is one more object.

    `up` is the normal of the ground.
    """
    cells = Cells.of(region, gap, up)
    labels = _adopted(_groups(cells, min_points), cells.centers, WIDE * gap, region.perspective)
    if cells.counts[labels == SPECKLE].sum() > max(MOST_SPECKLE * region.returns, min_points - 1):
        labels[labels == SPECKLE] = labels.max() + 1
    if labels.max(initial=SPECKLE) >= most:
        centroids, _ = _spreads(cells, labels)
        rays = region.perspective.rays(centroids) if region.sights else centroids - np.median(centroids, axis=0)
        labels = np.append(_joined(centroids, length(rays), most), np.int32(SPECKLE)).take(labels)
    centroids, variances = _spreads(cells, labels)
    rows, starts = _kernels.sort_by_label((labels + 1).take(cells.cell_of), len(centroids) + 1)
    ordered = region.cloud.points.take(rows, axis=0)
    pieces = Pieces(ordered[starts[1] :], starts[1:] - starts[1])
    kept = np.flatnonzero(labels != SPECKLE)
    radii = np.sqrt(variances + gap**2 / 12)
    samples = region.cloud.points.take(cells.firsts.take(kept), axis=0)
    return Objects(pieces, centroids, radii, samples, labels.take(kept), ordered[: starts[1]])


def _groups(cells: Cells, min_points: int) -> Indices:
    """Each cell's group. A small one needs three neighbouring rays in a row."""
    group_of = _connected(cells)
    supported = np.bincount(group_of, cells.counts) >= min_points
    supported[group_of.take(cells.in_row)] = True
    return np.where(supported, supported.cumsum() - 1, SPECKLE).astype(np.int32).take(group_of)


def _adopted(labels: Indices, centers: Points, size: float, perspective: Perspective) -> Indices:
    """A stray return belongs to a group in its own wide cell or the next, as a leaf does to its tree."""
    known, strays = np.flatnonzero(labels != SPECKLE), np.flatnonzero(labels == SPECKLE)
    if not len(known) or not len(strays):
        return labels
    wide_of, firsts, _, _, links = grid_cells(
        centers.take(np.concatenate([known, strays]), axis=0), size, perspective, len(known)
    )
    own = np.full(len(firsts), SPECKLE, np.int32)
    own[wide_of[: len(known)]] = labels[known]
    beside = np.full_like(own, SPECKLE)
    np.maximum.at(beside, links[:, 0], own.take(links[:, 1]))
    labels[strays] = np.where(own == SPECKLE, beside, own).take(wide_of[len(known) :])
    return labels


def _connected(cells: Cells) -> Indices:
    """A slant may be chance, so it joins two groups only if most of the steps between them are slants.

    At an edge, a step is a slant from one of its ends and a jump from the other, so a slant counts twice.
    """
    group_of = _kernels.components(len(cells.counts), cells.links)
    slants, jumps = (_kernels.links_between(group_of, links)[:, 2:] for links in (cells.slants, cells.jumps))
    (a, b), votes = np.concatenate([slants, jumps]).T, np.repeat([2, -1], [len(slants), len(jumps)])
    return voted_groups(int(group_of.max(initial=0)) + 1, a, b, votes).take(group_of)


def _spreads(cells: Cells, labels: Indices) -> tuple[Points, Floats]:
    return _kernels.spreads(cells.centers, cells.counts, labels, int(labels.max(initial=SPECKLE)) + 1)


def _joined(centroids: Points, ranges: Floats, most: int) -> Indices:
    """New numbers below `most`: the nearest groups keep their own, and neighbours among the farthest share one."""
    shared = max(min(most // JOINED_SHARE, len(centroids) - most), 1)
    order = np.argsort(ranges, kind="stable")
    parts: list[NDArray[np.intp]] = [order[most - shared :]]
    while len(parts) < shared:  # the first is the largest
        places = centroids.take(rows := parts.pop(0), axis=0).T.copy()
        rows = rows[places[(places.max(axis=1) - places.min(axis=1)).argmax()].argsort()]
        parts += rows[: len(rows) // 2], rows[len(rows) // 2 :]
        parts.sort(key=len, reverse=True)
    numbers = np.argsort(order).astype(np.int32)
    for number, rows in enumerate(parts, most - shared):
        numbers[rows] = number
    return numbers
