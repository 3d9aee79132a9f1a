"""The cuts that led from a frame's pieces to their shapes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points, Rows
from ellipsoid_fitter_ros.geometry.shapes import Shapes
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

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
    def root_shapes(self) -> Shapes:
        return self.shapes.at(slice(self.root_count))

    @property
    def is_cut(self) -> Mask:
        return np.asarray(self.halves[:, 0] != NONE)

    def transformed(self, source2target: RigidTransform) -> Cuts:
        normals = self.planes[:, :3] @ source2target.rotation.T
        planes = np.c_[normals, self.planes[:, 3] + normals @ source2target.translation]
        return self._replace(shapes=self.shapes.transformed(source2target), planes=planes)

    def leaves(self) -> NDArray[np.intp]:
        """By root."""
        is_cut, reached = self.is_cut, np.arange(len(self.roots)) < self.root_count
        reached[self.halves.compress(is_cut, axis=0)] = True
        rows = np.flatnonzero(reached > is_cut)
        return rows[np.argsort(self.roots[rows], kind="stable")]

    def coarse(self, leaves: NDArray[np.intp]) -> Shapes:
        """Those that are not tight."""
        return self.shapes.at(leaves[self.urgency[leaves] < np.inf])

    def leaf_of(self, places: Points, roots: Indices) -> Indices:
        return _kernels.leaves_of(places, roots, self.planes, self.halves)


def links_of(root_count: int, count: int, rows: Rows, planes: Floats, filled: Mask) -> tuple[Floats, Indices]:
    """The last two fields of Cuts, from the nodes that are cut. An empty half leads to the other one."""
    all_planes, all_halves = np.zeros((count, 4)), np.full((count, 2), NONE, np.int32)
    halves = (root_count + filled.cumsum() - filled).reshape(-1, 2)
    all_planes[rows], all_halves[rows] = planes, np.where(filled.reshape(-1, 2), halves, halves[:, ::-1])
    return all_planes, all_halves
