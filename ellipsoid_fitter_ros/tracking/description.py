"""The fits that a frame reports, with their axes named as in the frame before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid
from ellipsoid_fitter_ros.fitting.found import among
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.geometry.enclosing import principal_boxes
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.scene.obstacle import Obstacle
from ellipsoid_fitter_ros.scene.shapes import inscribed, stand_ins
from ellipsoid_fitter_ros.tracking.steady import axis_deviation, steadied
from ellipsoid_fitter_ros.tracking.tracker import Followed
from ellipsoid_fitter_ros.tracking.tracks import Tracks


def fitted_points(followed: Followed, leaf_size: float) -> list[Points]:
    """Each object's thinned returns."""
    seen = followed.seen.groups
    if leaf_size:
        seen = [downsample(Cloud(points, None), leaf_size).points for points in seen]
    return seen + [np.empty((0, 3))] * (len(followed.fits) - len(seen))


def described(followed: Followed, fitted: list[Points], config: Config) -> list[Fit]:
    """A fit for each object, over its `fitted` points."""
    own = {row: among(fit, fitted[row]) for row, fit in enumerate(followed.fits) if fit}
    if config.fit.method == "mixture":
        own = {row: _by_mixture(fit, fitted[row]) for row, fit in own.items()}
    ghosts = followed.objects.pieces.at(slice(followed.seen.count, None))
    pieces = Pieces.joined(followed.seen, ghosts) if ghosts.count else followed.seen
    shapes, deviations = inscribed(principal_boxes(pieces)), np.full(pieces.count, np.inf)
    for row, fit in own.items():
        shape = fit.ellipsoid
        shapes.centers[row], shapes.half_sizes[row], shapes.rotations[row] = (
            shape.center,
            shape.semi_axes,
            shape.rotation,
        )
        deviations[row] = axis_deviation(fit)
    fits = stand_ins(named_as_before(shapes, deviations, followed.tracks), pieces, list(map(len, fitted)))
    return [replace(own[row], ellipsoid=fit.ellipsoid) if row in own else fit for row, fit in enumerate(fits)]


def named_as_before(shapes: Ellipsoids, deviations: Floats, tracks: Tracks) -> Ellipsoids:
    """Takes those of the first tracks, which note the new rotations."""
    previous = tracks.rotations[: len(shapes)]
    if len(rows := np.flatnonzero(np.isfinite(previous[:, 0, 0]))):
        steady = steadied(shapes.at(rows), deviations[rows], previous[rows])
        shapes.half_sizes[rows], shapes.rotations[rows] = steady.half_sizes, steady.rotations
    previous[:] = shapes.rotations
    return shapes


def obstacles(tracks: Tracks, fits: list[Fit], bounds: list[Ellipsoids], fitted: list[Points]) -> tuple[Obstacle, ...]:
    count = len(fits)
    known = np.isfinite(tracks.velocities[:count, 0]).tolist()
    velocities = [
        velocity if ok else None for velocity, ok in zip(tracks.velocities[:count].copy(), known, strict=True)
    ]
    ids, errors, accelerations = (
        column[:count].tolist() for column in (tracks.ids, tracks.errors, tracks.accelerations)
    )
    return tuple(map(Obstacle, ids, fits, bounds, velocities, fitted, errors, accelerations))


def _by_mixture(fit: Fit, points: Points) -> Fit:
    """The paper's estimate of the same object, unless that is no ellipsoid."""
    try:
        own = fit_ellipsoid(points, method="mixture")
    except FitError:
        return fit
    return replace(own, label=fit.label) if own.is_ellipsoid and fit.is_ellipsoid else fit
