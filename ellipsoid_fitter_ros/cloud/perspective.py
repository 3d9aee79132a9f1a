"""How lengths grow with the range, so that one setting suits a sensor's dense near returns and its sparse far ones."""

from typing import NamedTuple

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points


class Perspective(NamedTuple):
    sensors: Points  # none if it is not known where they were; then nothing grows
    near_range: float
    most_growth: float = 12.0  # beyond this, far things would all run together

    def growth(self, places: Points) -> Floats:
        return (_kernels.nearest_ranges(places, self.sensors) / self.near_range).clip(1, self.most_growth)
