"""The mode in which the whole region is taken as one object."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Points, thinned
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config.settings import Config
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid
from ellipsoid_fitter_ros.fitting.found import moved
from ellipsoid_fitter_ros.fitting.result import CoplanarError, Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.enclosing import enclosing_ellipsoids, padded, principal_boxes
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.rotations import right_handed
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.obstacle import Obstacle
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.world.bounds import grown_fit
from ellipsoid_fitter_ros.world.center_paths import CenterPaths
from ellipsoid_fitter_ros.world.core import Core, Settings, find_objects
from ellipsoid_fitter_ros.world.history import History
from ellipsoid_fitter_ros.world.objects import stand_in
from ellipsoid_fitter_ros.world.snapshot import Contents, Names

GAP = 0.1  # of the cloud's size, since its unit may be any
SCENE_POINTS, SCENE_SIZE, LIDAR_SIZE = 3000, 0.8, 4.0

_CLUSTERING = Settings.of(Config(), False)._replace(max_planes=0)


class SingleObject:
    """The core only gives it a track, and a velocity while it is no ellipsoid. Nothing is remembered."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._core, self._names, self._history, self._paths = Core(), Names(ids), History(), CenterPaths()
        self._fit: Fit | None = None

    def update(
        self, cloud: Cloud, seconds: float, target2world: RigidTransform | None, config: Config, watch: Stopwatch
    ) -> tuple[Obstacle, int]:
        """Raises FitError. Also returns how many points are in no bound."""
        voxels = downsample(cloud, config.voxel.leaf_size)
        watch.lap("voxels")
        fit = self._fit = _fitted(voxels, self._fit, config)
        watch.lap("fit")
        inliers = thinned(voxels.points.compress(fit.inliers, axis=0) if fit.inliers.any() else voxels.points, 128)
        standing, inliers = (moved(fit, target2world), target2world.apply(inliers)) if target2world else (fit, inliers)
        track, motion = self._follow(standing, inliers, seconds, config)
        shapes, velocity = self._paths.named_as_before([track], [standing]), motion[:3]
        if target2world:
            shapes, velocity = shapes.transformed(target2world.inverse()), velocity @ target2world.rotation
        fit = replace(fit, ellipsoid=shapes[0])
        watch.lap("track")
        bounds = _bounds(fit, voxels.points, cloud.points, config)
        unassigned = int(np.count_nonzero(~bounds.hold(cloud.points)))
        watch.lap("bounds")
        (number,), known = self._names.among(self._core).of([track]), velocity if np.isfinite(velocity[0]) else None
        return Obstacle(number, fit, bounds, known, voxels.points, *motion[3:].tolist()), unassigned

    def _follow(self, fit: Fit, points: Points, seconds: float, config: Config) -> tuple[int, Floats]:
        core, history = self._core, self._history
        history.advance(seconds, config)
        settings, recent = Settings.of(config, False)._replace(max_planes=0), [(v.seconds, ()) for v in history.recent]
        core.begin(points, points[0], seconds, settings, [], recent, [])
        rows, shape = core.find_surfaces(), Ellipsoids.of([fit.ellipsoid])
        velocity = np.full((1, 3), 0.0 if fit.is_ellipsoid else np.nan)
        core.find_objects(rows, 0 * rows, np.zeros(1, np.int64), np.ones(1, bool), shape.arrays, velocity, len(rows))
        core.integrate()
        contents = Contents.of(core)
        history.note(seconds, (), config)
        tracks = contents.tracks.tolist()
        self._paths.measure(tracks, [fit], seconds, config.tracking.velocity_window, contents.motions)
        return tracks[0], contents.motions[0]


def _fitted(cloud: Cloud, initial: Fit | None, config: Config) -> Fit:
    """Raises FitError. A fit that is no ellipsoid and lies far from its points gives way to a stand-in."""
    sizes = config.fit.min_semi_axis, config.fit.max_semi_axis
    try:
        fit = fit_ellipsoid(
            cloud.points, cloud.viewpoint, config.fit.method, initial, shape=config.fit.shape, sizes=sizes
        )
    except CoplanarError:
        fit = None
    if fit is not None and fit.is_ellipsoid:
        return fit
    body = _without_speckle(thinned(cloud.points, 20_000), config.scene.min_points)
    shape, some = _inscribed(principal_boxes(body)), thinned(cloud.points, 64)
    box = stand_in(shape, len(cloud), _typical_distance(shape, some))
    if fit is None:
        return box
    sprawling = fit.ellipsoid.semi_axes[0] > 2 * box.ellipsoid.semi_axes[0]
    return replace(fit, ellipsoid=box.ellipsoid, covariance=None, converged=False) if sprawling else fit


def _bounds(fit: Fit, fitted: Points, points: Points, config: Config) -> Ellipsoids:
    """Around the inliers at full resolution, or around all but speckle if the points are no ellipsoid."""
    if fit.is_ellipsoid:
        bounds = Ellipsoids.of([grown_fit(fit, fitted, points, slack=3**0.5 * config.voxel.leaf_size)[0]])
    else:
        bounds = enclosing_ellipsoids(_without_speckle(points, config.scene.min_points), 1e-3 * _size(points))
    return padded(bounds, config.bounds.margin)


def scene_advice(fit: Fit, points: Points) -> str:
    """What to try, if the points look like a whole scene."""
    if (fit.is_ellipsoid and fit.outlier_ratio < 0.75) or len(points) < SCENE_POINTS or _size(points) < SCENE_SIZE:
        return ""
    preset = "lidar" if _size(points) > LIDAR_SIZE else "tabletop"
    return (
        "This cloud looks like a whole scene, but scene.enabled is off, so one ellipsoid is fitted to all of it. "
        f"Try the preset '{preset}', or crop to one object with crop.min_x ... crop.max_z."
    )


def _size(points: Points) -> float:
    low, high = np.quantile(thinned(points, 1000), [0.05, 0.95], axis=0)
    return max(float((high - low).max()), 1e-6)


def _without_speckle(points: Points, min_points: int) -> Pieces:
    core, gap = Core(), GAP * _size(points)
    settings = _CLUSTERING._replace(cluster_gap=gap, min_points=min_points)
    core.begin(points, np.median(thinned(points, 99), axis=0), 0.0, settings, [], [], [])
    groups = find_objects(core, core.find_surfaces(), np.empty(0, np.int32), [], 0, len(points))
    rows = np.sort(groups.rows[groups.starts[1] :])
    return Pieces.of([points.take(rows, axis=0) if len(rows) else points])


def _inscribed(box: Slabs) -> Ellipsoid:
    """With descending semi-axes, none of them 0."""
    order = np.argsort(-box.half_sizes[0])
    semi_axes = np.maximum(box.half_sizes[0, order], 1e-3 * box.half_sizes.max() + 1e-6)
    return Ellipsoid(box.centers[0], semi_axes, right_handed(box.rotations[0][:, order]))


def _typical_distance(shape: Ellipsoid, points: Points) -> float:
    """The root mean square, to first order."""
    on_sphere = (points - shape.center) @ shape.rotation / shape.semi_axes + 1e-12
    lengths = length(on_sphere)
    return float(np.sqrt((((lengths - 1) * lengths / length(on_sphere / shape.semi_axes)) ** 2).mean()))
