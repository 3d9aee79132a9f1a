"""From the world's arrays to a frame's objects."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from itertools import compress

import numpy as np
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros.arrays import Mask, Points, Rows
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid
from ellipsoid_fitter_ros.fitting.found import among
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.obstacle import Obstacle
from ellipsoid_fitter_ros.world.ellipsoid_rays import sensor_ranges
from ellipsoid_fitter_ros.world.snapshot import Snapshot

_NOWHERE = np.empty((0, 3))
_FIELDS = [field.name for field in fields(Obstacle)]
_NO_ELLIPSOID: dict[str, object] = {"outlier_ratio": 1.0, "iterations": 0, "converged": False, "coverage": 0.0}
_NO_ELLIPSOID |= {"is_ellipsoid": False, "covariance": None, "label": None}


class Reporter:
    """An object that is out of view and unchanged is the very same in the next frame."""

    def __init__(self) -> None:
        self._resting: dict[tuple[int, int], Obstacle] = {}  # by track and revision
        self._margin = 0.0

    def objects_of(self, snapshot: Snapshot, sights: Sequence[Sight], config: Config) -> tuple[Obstacle, ...]:
        if len(snapshot.contents.tracks) > config.scene.max_objects:
            snapshot = _within_limit(snapshot, sights, config.scene.max_objects)
        contents, former = snapshot.contents, self._resting if config.bounds.margin == self._margin else {}
        rests = (contents.returns[:, 1] == 0) & (contents.revisions >= 0) & ~(abs(contents.motions[:, :3]) > 0).any(1)
        rests[: len(snapshot.fits)] = False
        keys = list(zip(contents.tracks.tolist(), np.where(rests, contents.revisions, -1).tolist(), strict=True))
        rows = [row for row, key in enumerate(keys) if key not in former]
        made = _objects(snapshot, np.array(rows, np.intp), rests, config)
        objects = tuple(former[key] if key in former else next(made) for key in keys)
        self._resting = dict(compress(zip(keys, objects, strict=True), rests.tolist()))
        self._margin = config.bounds.margin
        return objects


def _objects(snapshot: Snapshot, rows: Rows, rests: Mask, config: Config) -> Iterator[Obstacle]:
    """Those that rest own their arrays, or each would keep a whole frame's alive."""
    contents, points = snapshot.contents, snapshot.points
    groups = [points[start:end] if end else _NOWHERE for start, end in contents.returns[rows].tolist()]
    if config.voxel.leaf_size:
        groups = [downsample(Cloud(own, None), config.voxel.leaf_size).points if len(own) else own for own in groups]
    fits = [_reported(fit, own, config) for fit, own in zip(snapshot.fits, groups, strict=False)]
    others = rows[len(fits) :]
    fits += map(stand_in, contents.boxes.at(others), map(len, groups[len(fits) :]), contents.sigmas[others].tolist())
    centers, halves, rotations, _ = contents.bounds.arrays
    bounds = [
        Ellipsoids(centers[a:b].copy(), halves[a:b].copy(), rotations[a:b].copy())
        if is_kept
        else Ellipsoids(centers[a:b], halves[a:b], rotations[a:b])
        for a, b, is_kept in zip(
            contents.starts[rows].tolist(), contents.starts[rows + 1].tolist(), rests[rows].tolist(), strict=True
        )
    ]
    motions = contents.motions[rows]
    known = np.isfinite(motions[:, 0]).tolist()
    velocities = [velocity if ok else None for velocity, ok in zip(motions[:, :3].copy(), known, strict=True)]
    ids = snapshot.names.of(contents.tracks[rows].tolist())
    return map(_obstacle, ids, fits, bounds, velocities, groups, *motions[:, 3:].T.tolist())


def stand_in(shape: Ellipsoid, count: int, sigma: float) -> Fit:
    """It gives the place, size and pose of an object of so many points that is no ellipsoid."""
    vars(fit := object.__new__(Fit)).update(_NO_ELLIPSOID, ellipsoid=shape, inliers=np.zeros(count, bool), sigma=sigma)
    return fit


def _obstacle(*values: object) -> Obstacle:
    """A frozen class takes several times as long to set its own fields, and a world has a thousand objects."""
    vars(obstacle := object.__new__(Obstacle)).update(zip(_FIELDS, values, strict=False))
    return obstacle


def _reported(fit: Fit, points: Points, config: Config) -> Fit:
    """Over these points. The paper's estimate of the same object replaces it on request, if that is an ellipsoid."""
    fit = among(fit, points) if len(points) else replace(fit, inliers=np.empty(0, bool))
    if config.fit.method != "mixture" or not fit.is_ellipsoid:
        return fit
    try:
        own = fit_ellipsoid(points, method="mixture")
    except FitError:
        return fit
    return replace(own, label=fit.label) if own.is_ellipsoid else fit


def _within_limit(snapshot: Snapshot, sights: Sequence[Sight], most: int) -> Snapshot:
    """The farthest objects are reported as parts of their neighbours. The world itself keeps them apart."""
    contents, fits = snapshot.contents, snapshot.fits
    centers, is_special = contents.boxes.centers.copy(), contents.motions[:, 3] > 0
    centers[: len(fits)], is_special[: len(fits)] = Ellipsoids.of([fit.ellipsoid for fit in fits]).centers, True
    sensors = np.array([sight.origin for sight in sights] or [np.median(centers, axis=0)])
    hosts = _hosts(most, centers, is_special, sensor_ranges(centers, sensors))
    order, kept = np.lexsort((hosts != np.arange(len(hosts)), hosts)), np.unique(hosts)
    bounds, bound_starts = _regrouped(contents.starts[:-1], contents.starts[1:], order, hosts, kept)
    returns, return_starts = _regrouped(contents.returns[:, 0], contents.returns[:, 1], order, hosts, kept)
    joined = contents._replace(
        tracks=contents.tracks[kept],
        revisions=np.where(np.bincount(hosts)[kept] > 1, -1, contents.revisions[kept]),
        boxes=contents.boxes.at(kept),
        sigmas=contents.sigmas[kept],
        motions=contents.motions[kept],
        returns=np.column_stack([return_starts[:-1], return_starts[1:]]) * (np.diff(return_starts) > 0)[:, None],
        bounds=contents.bounds.at(bounds),
        starts=bound_starts.astype(np.int32),
    )
    fits = [fits[row] for row in kept[kept < len(fits)]]
    return snapshot._replace(contents=joined, fits=fits, points=snapshot.points.take(returns, axis=0))


def _hosts(most: int, centers: Points, is_special: Mask, ranges: Points) -> Rows:
    """Ellipsoids and movers are the last to lose their own id, and the last to take others in. One taker is left."""
    order = np.lexsort((ranges, ~is_special))
    if most > 1 and is_special[order[most - 1]] and not is_special.all():
        order[[most - 1, is_special.sum()]] = order[[is_special.sum(), most - 1]]
    kept, others = order[:most], order[most:]
    takers = kept if is_special[kept].all() else kept[~is_special[kept]]
    hosts = np.arange(len(centers))
    hosts[others] = takers[cKDTree(centers[takers], balanced_tree=False).query(centers[others])[1]]
    return hosts


def _regrouped(starts: Rows, ends: Rows, order: Rows, hosts: Rows, kept: Rows) -> tuple[Rows, Rows]:
    """The rows of the runs in that order, and where each of the `kept` hosts' start."""
    sizes = (ends - starts)[order]
    new_starts = np.append(0, sizes.cumsum())
    rows = np.arange(new_starts[-1]) + (starts[order] - new_starts[:-1]).repeat(sizes)
    return rows, np.append(new_starts[hosts[order].searchsorted(kept)], new_starts[-1])
