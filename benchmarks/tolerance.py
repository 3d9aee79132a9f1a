"""How far a preset lets a shape reach into free space, and a grid whose cubes grow in step with that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import Config
from ellipsoid_fitter_ros.arrays import Floats, Points

MOST_GROWTH = 12.0
SHELL_RATIO = 1.1  # an octree's 2 would make a voxel map up to twice as fine as it has to be
_BITS = 18  # of a cube's number along one axis


class Tolerance(NamedTuple):
    """Places are relative to the sensor."""

    detail: float
    near_range: float

    @classmethod
    def of(cls, preset: str) -> Tolerance:
        config = Config.load(preset)
        return cls(config.bounds.detail, config.scene.near_range)

    def at(self, places: Points) -> Floats:
        return self.detail * self._growth(places)

    def cubes(self, places: Points, edge: float) -> NDArray[np.int64]:
        """A key for each place's cube. Each shell of range has its own grid, of `edge` times its least tolerance."""
        shells = (np.log(self._growth(places)) / np.log(SHELL_RATIO)).astype(np.int64)
        edges = edge * self.detail * SHELL_RATIO**shells
        x, y, z = np.floor(places / edges[:, None]).astype(np.int64).T
        return (shells << 3 * _BITS) + (x << 2 * _BITS) + (y << _BITS) + z

    def _growth(self, places: Points) -> Floats:
        return np.clip(np.sqrt(np.einsum("ij,ij->i", places, places)) / self.near_range, 1, MOST_GROWTH)
