"""Halving pieces until their shapes are tight, a whole level per step. The last frame's cuts and shapes come first."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Rows, stacked
from ellipsoid_fitter_ros.geometry.enclosing import regrown
from ellipsoid_fitter_ros.geometry.normals import dot, scaled
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Shapes
from ellipsoid_fitter_ros.scene.budget import Budget
from ellipsoid_fitter_ros.scene.forest import NONE, Cuts, links_of
from ellipsoid_fitter_ros.scene.tightness import Fitting

# Shares of `bounds.detail`. Their spread keeps noise from undoing a choice, and the rest is for what probes miss.
TO_KEEP, TO_MAKE, TO_JOIN = 1.0, 0.9, 0.75
MOST_SWELLING = 1.8  # volume of a kept shape over that of a new one
MOST_LEVELS = 48


def cut_until_tight(pieces: Pieces, fitting: Fitting, budget: Budget, last: Cuts | None, whole: Mask) -> Cuts:
    """Pieces that are `whole` are not cut."""
    roots, floors = np.arange(pieces.count, dtype=np.int32), np.where(whole, np.inf, -np.inf)
    shapes = fitting.enclose(pieces, roots)
    former = _Former(last, shapes)
    cuts: list[tuple[Rows, Floats, Mask]] = [(roots[:0], np.empty((0, 4)), whole[:0])]
    levels, count = [], 0
    while True:
        excess = former.settle(shapes, pieces, fitting)
        urgency = np.maximum(_urgency(shapes, excess, fitting), floors) if excess.any() else excess + np.inf
        levels.append((*shapes.arrays[:3], roots, urgency))
        if len(levels) == MOST_LEVELS or not len(rows := budget.allow(urgency)):
            break
        loose = shapes.at(rows)
        planes, former_halves = former.planes(loose, rows)
        pieces = fitting.cut(pieces, rows, planes, loose.centers)
        filled = pieces.sizes > 0
        cuts.append((count + rows, planes, filled))
        count += len(roots)
        parents, pieces = rows.repeat(2)[filled], pieces.without_empty()
        roots, floors, former.nodes = roots.take(parents), urgency.take(parents), former_halves.ravel()[filled]
        shapes = fitting.enclose(pieces, roots)
    *arrays, roots, urgency = stacked(*levels)
    return Cuts(type(shapes)(*arrays), roots, urgency, *links_of(len(whole), len(roots), *stacked(*cuts)))


class _Former:
    """The last frame's forest, and its `nodes` that match the present level. Nothing of it is kept unchecked."""

    def __init__(self, last: Cuts | None, roots: Shapes) -> None:
        self._last = last if last is not None and last.root_count else None
        self.nodes = np.full(len(roots), NONE, np.int32)
        if last := self._last:
            old, new = (np.column_stack([each.centers, each.half_sizes[:, 0]]) for each in (last.root_shapes, roots))
            distances, rows = cKDTree(old, balanced_tree=False).query(new)
            self.nodes = np.where(distances < new[:, 3], rows, NONE).astype(np.int32)
            self._was_tight = np.append(last.urgency == np.inf, False)
            self._shares = np.append(np.where(last.is_cut, TO_JOIN, TO_MAKE), TO_MAKE)

    def settle(self, shapes: Shapes, pieces: Pieces, fitting: Fitting) -> Floats:
        """Puts former shapes, grown if need be, in place of new ones where they are tight. Returns each excess."""
        shares = self._shares.take(self.nodes) if self._last else np.full(len(shapes), TO_MAKE)
        if self._last and len(rows := self._was_tight.take(self.nodes).nonzero()[0]):
            old = regrown(self._last.shapes, self.nodes.take(rows), pieces, rows)
            skin = fitting.detail / 10
            x, y, z = ((old.half_sizes + skin) / (shapes.half_sizes.take(rows, 0) + skin)).T
            slim = x * y * z < MOST_SWELLING
            kept = (slim & (fitting.excess(old, pieces, rows, TO_KEEP * slim) == 0)).nonzero()[0]
            rows = rows.take(kept)
            shapes.put(rows, old.at(kept))
            shares[rows] = 0
        return fitting.excess(shapes, pieces, np.arange(len(shapes), dtype=np.int32), shares)

    def planes(self, loose: Shapes, rows: NDArray[np.intp]) -> tuple[Floats, Indices]:
        """Across the middle of the longest axis, unless the former cut nearly is. Also the halves' former nodes."""
        if not self._last:
            return loose.halving_planes, np.full((len(rows), 2), NONE, np.int32)
        nodes = self.nodes.take(rows)  # NONE gives the last node, which has no plane
        old = self._last.planes.take(nodes, 0)
        normals = old[:, :3].copy()
        widths, misses = loose.reach_along(normals), abs(dot(normals, loose.centers) - old[:, 3])
        serves = ((widths > 0.6 * loose.half_sizes[:, 0]) & (misses < 0.3 * widths))[:, None]
        return np.where(serves, old, loose.halving_planes), np.where(serves, self._last.halves.take(nodes, 0), NONE)


def _urgency(shapes: Shapes, excess: Floats, fitting: Fitting) -> Floats:
    """The worst first, by the volume that it takes up needlessly as seen from the sensor."""
    sizes = np.minimum(scaled(shapes.half_sizes + fitting.detail, 1 / (fitting.ranges(shapes) + fitting.detail)), 1e9)
    return np.where(excess > 0, -excess * sizes[:, 0] * sizes[:, 1] * sizes[:, 2], np.inf)
