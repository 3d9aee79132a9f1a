"""The places where the ground falls away. They last like voxels, so they stay marked in a lidar's blind cone."""

import numpy as np

from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.geometry.grid import one_per_even_cell
from ellipsoid_fitter_ros.world.core import Core
from ellipsoid_fitter_ros.world.memory import Memory

CELL = 0.05  # metres between marks, as a costmap's


class Drops:
    def __init__(self) -> None:
        self._rims, self._since = np.empty((0, 3)), np.empty(0)

    def update(self, core: Core, memory: Memory) -> Points:
        """Once the core has the frame's surfaces. A rim goes when ground is seen in its place, or is another now."""
        rims, others, is_gone = core.find_drops(self._rims)
        if not len(rims) + len(others) + len(self._rims):
            return rims
        lasts, since = memory.keeps(self._rims, self._since)
        lasts &= ~is_gone.view(bool)
        rims = np.concatenate([rims, self._rims[lasts]])
        since = np.concatenate([np.full(len(rims) - np.count_nonzero(lasts), memory.seconds), since[lasts]])
        rows = one_per_even_cell(rims, CELL)
        self._rims, self._since = rims[rows], since[rows]
        return np.concatenate([self._rims, others[one_per_even_cell(others, CELL)]])
