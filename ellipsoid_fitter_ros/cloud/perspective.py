"""How lengths grow with the range, so that one setting suits a sensor's dense near returns and its sparse far ones."""

from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.normals import length


class Perspective(NamedTuple):
    sensors: Points  # none if it is not known where they were; then nothing grows
    near_range: float
    most_growth: float = 12.0  # beyond this, far things would all run together

    def rays(self, places: Points) -> Points:
        """To each place from the nearest sensor."""
        rays = places - self.sensors[0] if len(self.sensors) else np.zeros_like(places)
        for sensor in self.sensors[1:]:
            rays = np.where((length(places - sensor) < length(rays))[:, None], places - sensor, rays)
        return rays

    def growth(self, places: Points) -> Floats:
        return self.growth_at(length(self.rays(places)))

    def growth_at(self, ranges: Floats) -> Floats:
        return np.minimum(np.maximum(ranges / self.near_range, 1.0), self.most_growth)
