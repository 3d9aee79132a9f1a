"""Evenly spread directions."""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Points


def fibonacci_sphere(count: int) -> Points:
    """Unit vectors on a spiral, each with the same area around it."""
    steps = np.arange(count) + 0.5
    polar, azimuth = np.arccos(1 - 2 * steps / count), math.pi * (1 + math.sqrt(5)) * steps
    return np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
