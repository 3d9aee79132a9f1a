"""A space in which one grid suits both the dense near points of a sensor and its sparse far ones."""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Points, Vector


def foreshortened(points: Points, sensor: Vector | None, near_range: float, most: float = math.inf) -> Points:
    """Draws the points towards the sensor, the more the farther they are. Distances shrink, by at `most` this."""
    if sensor is None:
        return points
    rays = np.subtract(points.T, sensor[:, None], order="C")
    ranges = np.maximum(np.sqrt(np.einsum("in,in->n", rays, rays)) / near_range, 1.0)
    bent = np.minimum(ranges, most)
    drawn = np.empty_like(points)
    np.multiply(rays, (np.log(bent) + ranges / bent) / ranges, out=drawn.T)
    return drawn
