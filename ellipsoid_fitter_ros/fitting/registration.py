"""Moving ellipsoids of known shape onto the points near them, all at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points, Rows
from ellipsoid_fitter_ros.fitting.em import WARY_SHARE
from ellipsoid_fitter_ros.fitting.heap import FEWEST_INLIERS
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.solid import MOST_NOISE
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids

MOST_POINTS = 384
AROUND = 0.4  # shortest semi-axes by which an ellipsoid sees beyond itself
NOISIER = 2.0  # factor by which its noise may have grown
NEGLIGIBLE = 0.01  # radii of noise or misfit
SIGNIFICANT = 4.5  # ripples of misfit
MOST_MISFIT = 0.05  # radii
SMOOTHING = 0.15  # weight of the newest ripple
MOST_SKIRT = 0.5  # looser than in a trial, since its neighbours' points count too
FINEST = 1e-4  # radii of noise; single precision resolves no less

_CASTS = 0.7 * np.vstack([IDENTITY, -IDENTITY])  # radii


class Registered(NamedTuple):
    centers: Points
    rotations: Floats
    sides: Points  # the mean normal of its inliers, which says what part of it is seen
    sigmas: Floats
    ripples: Floats
    deviations: Floats  # of the centre
    turned: Mask  # its rotation is a new one
    supported: Mask  # the points lie on it as it is
    rows: Indices  # (k, MOST_POINTS) of the points near it, padded with -1

    def put(self, rows: Rows, others: Registered, their_rows: Rows | slice) -> None:
        for name in self._fields:
            getattr(self, name)[rows] = getattr(others, name)[their_rows]


class Known(NamedTuple):
    """Ellipsoids at their expected places. They compete for the points."""

    shapes: Ellipsoids  # with descending semi-axes
    sigmas: Floats  # the noise that each has had
    ripples: Floats  # what of it passes for one parameter of the shape; more than chance if neighbours share errors

    @property
    def surfaces(self) -> Surfaces:
        centers = self.shapes.centers
        to_sphere = (self.shapes.rotations / self.shapes.half_sizes[:, None]).swapaxes(1, 2)
        noise = self.sigmas[:, None, None] ** 2 * (to_sphere @ to_sphere.swapaxes(1, 2))
        return Surfaces(centers, to_sphere, noise, np.zeros_like(centers), np.full(len(centers), WARY_SHARE))


def register(known: Known, count: int, heap: Heap) -> Registered:
    """The first so many move by up to about half a radius, and turn if their points ask for it."""
    first = _moved(known, np.arange(count), heap)
    # Neighbours share the points by where they are expected, so one that is in doubt may do better where they are.
    doubted = (first.turned | ~first.supported) & (first.rows[:, FEWEST_INLIERS] >= 0)
    if len(known.shapes) > 1 and len(rows := np.flatnonzero(doubted)):
        shifts = np.zeros_like(known.shapes.centers)
        shifts[:count] = first.centers - known.shapes.centers[:count]
        first.put(rows, _moved(known._replace(shapes=known.shapes.shifted(shifts)), rows, heap), slice(None))
    return first


def _moved(known: Known, rows: Rows, heap: Heap, shifts: Points | float = 0.0) -> Registered:
    shapes, ripples = known.shapes.at(rows).shifted(np.asarray(shifts)), known.ripples[rows]
    radii, eyes = shapes.half_sizes[:, 2], np.empty((0, 3)) if heap.eye is None else heap.eye[None]
    zones = shapes.centers, shapes.half_sizes + AROUND * radii[:, None], shapes.rotations, False
    near, _ = _kernels.points_within(zones, heap.points, MOST_POINTS)
    near = _kernels.rows_without_rivals(shapes.arrays, known.shapes.arrays, rows, heap.points, near, AROUND)
    widest = np.minimum(NOISIER * known.sigmas[rows] + NEGLIGIBLE * radii, MOST_NOISE * radii)
    luck = np.maximum(SIGNIFICANT * ripples, NEGLIGIBLE * radii)
    centers, rotations, sides, table = _kernels.registered_ellipsoids(
        shapes.arrays, heap.points, near, eyes, widest, luck
    )
    inliers, sigmas, looseness, skirts, skews, stretches, turned = table
    supported = (inliers > 0.8 * FEWEST_INLIERS) & (sigmas < widest) & (skirts < MOST_SKIRT)
    supported &= np.hypot(skews, stretches) < np.maximum(luck, MOST_MISFIT * radii)
    sigmas = np.maximum(sigmas, FINEST * radii)
    ripples = np.sqrt(np.maximum(ripples**2 + SMOOTHING * (stretches**2 / 3 - ripples**2), sigmas**2 / inliers))
    return Registered(centers, rotations, sides, sigmas, ripples, looseness * ripples, turned > 0, supported, near)


def cast_about(known: Known, rows: Rows, heap: Heap, registered: Registered) -> None:
    """Mends these rows of `registered` from further starts, as a mover needs whose velocity is not yet known."""
    if not len(rows):
        return
    owners = rows.repeat(len(_CASTS))
    casts = _moved(known, owners, heap, np.tile(_CASTS, (len(rows), 1)) * known.shapes.half_sizes[owners, 2:])
    ways = np.where(casts.supported, length(casts.centers - known.shapes.centers[owners]), np.inf)
    best = ways.reshape(len(rows), -1).argmin(axis=1) + len(_CASTS) * np.arange(len(rows))
    caught = casts.supported[best]
    registered.put(rows[caught], casts, best[caught])
