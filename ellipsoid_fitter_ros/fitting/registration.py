"""Moving ellipsoids of known shape onto the points near them, all at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points
from ellipsoid_fitter_ros.fitting.heap import FEWEST_INLIERS
from ellipsoid_fitter_ros.fitting.solid import MOST_NOISE
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids

MOST_POINTS = 384
AROUND = 0.4  # shortest semi-axes by which an ellipsoid sees beyond itself
NOISIER = 2.0  # factor by which its noise may have grown
LEAST_NOISE = 0.01  # radii; it is allowed whatever the noise was
MOST_MISFIT = 0.05  # radii
MOST_SKIRT = 0.5  # looser than in a trial, since its neighbours' points count too


class Registered(NamedTuple):
    centers: Points
    rotations: Floats
    sides: Points  # the mean normal of its inliers, which says what part of it is seen
    inliers: Floats
    sigmas: Floats
    deviations: Floats  # of the centre
    turned: Mask  # its rotation is a new one
    supported: Mask  # the points lie on it as it is
    rows: Indices  # (k, MOST_POINTS) of the points near it, padded with -1


def register(shapes: Ellipsoids, sigmas: Floats, independent: Floats, points: Points) -> Registered:
    """Each is shifted by up to about half of its radius, and turned only if its points ask for that.

    `sigmas` are the noise that each had, and `independent` the most points' worth of evidence that a view gives.
    """
    radii = shapes.half_sizes.min(axis=1)
    zones = shapes.centers, shapes.half_sizes + AROUND * radii[:, None], shapes.rotations, False
    rows, _ = _kernels.points_within(zones, points, MOST_POINTS)
    widest = np.minimum(NOISIER * sigmas + LEAST_NOISE * radii, MOST_NOISE * radii)
    centers, rotations, sides, table = _kernels.registered_ellipsoids(shapes.arrays, points, rows, widest, independent)
    inliers, noise, deviations, skirts, misfits, luck, turned = table
    supported = (inliers > 0.8 * FEWEST_INLIERS) & (noise < widest) & (skirts < MOST_SKIRT)
    supported &= misfits < np.maximum(luck, MOST_MISFIT)
    return Registered(centers, rotations, sides, inliers, noise, deviations, turned > 0, supported, rows)
