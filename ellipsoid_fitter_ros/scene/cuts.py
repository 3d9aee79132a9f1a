"""Halving pieces until their shapes are tight, a whole level per step. The last frame's cuts and shapes come first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points
from ellipsoid_fitter_ros.geometry.normals import dot
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Shapes
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.tightness import Fitting

# Shares of `bounds.detail`. Their spread keeps noise from undoing a choice, and the rest is for what probes miss.
TO_KEEP, TO_MAKE, TO_JOIN = 1.0, 0.9, 0.75
MOST_SWELLING = 1.8  # volume of a kept shape over that of a new one
MOST_LEVELS = 48
NONE = -1


class Cuts(NamedTuple):
    """A forest with a node for each piece. The roots come first, and every node after its parent."""

    shapes: Shapes
    roots: Indices
    urgency: Floats  # of cutting it, least first; never less than the parent's. Infinite if it is tight
    planes: Floats  # (n, 4): the normal and the offset of its cut
    halves: Indices  # (n, 2): the nodes before and beyond the cut, or NONE

    @property
    def root_count(self) -> int:
        return int(self.roots.max(initial=NONE)) + 1

    @property
    def is_cut(self) -> Mask:
        return np.asarray(self.halves[:, 0] != NONE)

    def transformed(self, source2target: RigidTransform) -> Cuts:
        normals = self.planes[:, :3] @ source2target.rotation.T
        planes = np.c_[normals, self.planes[:, 3] + normals @ source2target.translation]
        return self._replace(shapes=self.shapes.transformed(source2target), planes=planes)

    def leaves(self) -> NDArray[np.intp]:
        """By root."""
        reached = np.arange(len(self.roots)) < self.root_count
        reached[self.halves[self.is_cut]] = True
        rows = np.flatnonzero(reached & ~self.is_cut)
        return rows[np.argsort(self.roots[rows], kind="stable")]

    def coarse(self) -> Shapes:
        """The leaves that are not tight."""
        leaves = self.leaves()
        return self.shapes.at(leaves[self.urgency[leaves] < np.inf])

    def leaf_of(self, places: Points, roots: Indices) -> Indices:
        return _kernels.leaves_of(places, roots, self.planes, self.halves)


def cut_until_tight(pieces: Pieces, fitting: Fitting, most_cuts: int, last: Cuts | None, whole: Mask) -> Cuts:
    """Makes at least the `most_cuts` most urgent cuts. Pieces that are `whole` are not cut."""
    roots = np.arange(len(pieces.sizes), dtype=np.int32)
    shapes, floors = fitting.enclose(pieces, roots), np.full(len(roots), -np.inf)
    last = last if last is not None and last.root_count else None
    formers = _nearest_roots(shapes, last)
    levels: list[Cuts] = []
    while True:
        excess = _settle(shapes, pieces, fitting, last, formers) * ~whole.take(roots)
        urgency, count = np.maximum(_urgency(shapes, excess, fitting), floors), len(roots)
        levels.append(Cuts(shapes, roots, urgency, np.zeros((count, 4)), np.full((count, 2), NONE, np.int32)))
        rows = _most_urgent(levels, most_cuts)
        if not len(rows) or len(levels) == MOST_LEVELS:
            break
        loose = shapes.at(rows)
        levels[-1].planes[rows], formers = _planes(loose, last, formers[rows])
        pieces = fitting.cut(pieces, rows, levels[-1].planes[rows], loose.centers)
        filled = pieces.sizes > 0
        pieces = pieces.without_empty()
        halves = sum(len(level.roots) for level in levels) + filled.cumsum() - filled
        levels[-1].halves[rows] = np.where(filled, halves, halves.reshape(-1, 2)[:, ::-1].ravel()).reshape(-1, 2)
        parents = rows.repeat(2)[filled]
        roots, floors, formers = roots[parents], urgency[parents], formers.ravel()[filled]
        shapes = fitting.enclose(pieces, roots)
    all_shapes, *columns = zip(*levels, strict=True)
    return Cuts(type(shapes).joined(all_shapes), *map(np.concatenate, columns))


def within_count(forests: list[Cuts], most_cuts: int) -> list[Cuts]:
    """With only the most urgent cuts of them all. Of equals the earlier stays, so no cut outlasts its parent's."""
    urgency = np.concatenate([np.where(forest.is_cut, forest.urgency, np.inf) for forest in forests])
    undone = np.zeros(len(urgency), bool)
    undone[np.argsort(urgency, kind="stable")[most_cuts:]] = True
    parts = np.split(undone, np.cumsum([len(forest.roots) for forest in forests])[:-1])
    return [f._replace(halves=np.where(part[:, None], NONE, f.halves)) for f, part in zip(forests, parts, strict=True)]


def _nearest_roots(shapes: Shapes, last: Cuts | None) -> Indices:
    """Any choice is safe, since nothing is kept unchecked."""
    if last is None:
        return np.full(len(shapes), NONE, np.int32)
    old, new = (np.c_[each.centers, each.half_sizes[:, 0]] for each in (last.shapes.at(slice(last.root_count)), shapes))
    distances, rows = cKDTree(old).query(new)
    return np.where(distances < shapes.half_sizes[:, 0], rows, NONE).astype(np.int32)


def _settle(shapes: Shapes, pieces: Pieces, fitting: Fitting, last: Cuts | None, formers: Indices) -> Floats:
    """Puts former shapes in place of new ones where they still serve. Returns the excess of each."""
    excess, shares = np.ones(len(shapes)), np.full(len(shapes), TO_MAKE)
    if last is not None:
        known, was_cut = formers != NONE, last.halves[:, 0].take(formers) != NONE
        shares[known & was_cut] = TO_JOIN
        if len(rows := np.flatnonzero(known & ~was_cut)):
            excess[_keep(last.shapes.at(formers[rows]), shapes, pieces, rows, fitting)] = 0
    if len(rows := np.flatnonzero(excess)):
        excess[rows] = fitting.excess(shapes.at(rows), pieces, rows, shares[rows])
    return excess


def _keep(old: Shapes, shapes: Shapes, pieces: Pieces, rows: NDArray[np.intp], fitting: Fitting) -> NDArray[np.intp]:
    """Replaces those of the shapes in `rows` whose old ones, grown if need be, are tight. Returns their rows."""
    old = fitting.regrown(old, pieces, rows)
    x, y, z = ((old.half_sizes + fitting.detail / 10) / (shapes.half_sizes[rows] + fitting.detail / 10)).T
    kept = np.flatnonzero(
        (x * y * z < MOST_SWELLING) & (fitting.excess(old, pieces, rows, np.full(len(rows), TO_KEEP)) == 0)
    )
    for new_part, old_part in zip(shapes.arrays[:3], old.arrays[:3], strict=True):
        new_part[rows[kept]] = old_part[kept]
    return rows[kept]


def _urgency(shapes: Shapes, excess: Floats, fitting: Fitting) -> Floats:
    """The worst first, by the volume that it takes up needlessly as seen from the sensor."""
    sizes = np.minimum((shapes.half_sizes + fitting.detail) / (fitting.ranges(shapes) + fitting.detail)[:, None], 1e9)
    return np.where(excess > 0, -excess * sizes[:, 0] * sizes[:, 1] * sizes[:, 2], np.inf)


def _planes(shapes: Shapes, last: Cuts | None, formers: Indices) -> tuple[Floats, Indices]:
    """Across the middle of the longest axis, unless the former cut nearly is. Also the former nodes of the halves."""
    planes, halves = shapes.halving_planes, np.full((len(shapes), 2), NONE, np.int32)
    if last is not None:
        old = last.planes[formers]
        widths, misses = shapes.reach_along(old[:, :3]), abs(dot(old[:, :3], shapes.centers) - old[:, 3])
        serves = (formers != NONE) & (widths > 0.6 * shapes.half_sizes[:, 0]) & (misses < 0.3 * widths)
        planes[serves], halves[serves] = old[serves], last.halves[formers[serves]]
    return planes, halves


def _most_urgent(levels: list[Cuts], most: int) -> NDArray[np.intp]:
    """The loose nodes of the last level that are among the `most` most urgent of all."""
    urgency = np.concatenate([level.urgency for level in levels])
    chosen = np.flatnonzero(urgency < np.inf)
    if len(chosen) > most:
        chosen = np.sort(np.argsort(urgency, kind="stable")[:most])
    first = len(urgency) - len(levels[-1].urgency)
    return chosen[chosen >= first] - first
