"""A space in which one grid suits both the dense near points of a sensor and its sparse far ones."""

import numpy as np

from ellipsoid_fitter_ros.arrays import Points, Vector


def foreshortened(points: Points, sensor: Vector | None, near_range: float) -> Points:
    """Draws the points towards the sensor, the more the farther they are. No distance between them grows."""
    if sensor is None:
        return points
    rays = np.subtract(points.T, sensor[:, None], order="C")
    ranges = np.maximum(np.sqrt(np.einsum("in,in->n", rays, rays)) / near_range, 1.0)
    drawn = np.empty_like(points)
    np.multiply(rays, (1 + np.log(ranges)) / ranges, out=drawn.T)
    return drawn
