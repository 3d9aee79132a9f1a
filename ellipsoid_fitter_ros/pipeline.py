"""From points to a frame. The node, the command and library users all go through here."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.intake import Intake
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sweep import Sweep
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.robot import PlacedRobot
from ellipsoid_fitter_ros.scene.cover import Coverer
from ellipsoid_fitter_ros.scene.single import as_object, bound_single, fit_single, scene_advice
from ellipsoid_fitter_ros.scene.surfaces import split_surfaces
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.tracking.description import described, fitted_points, named_as_before, obstacles
from ellipsoid_fitter_ros.tracking.hidden_tiles import TileMemory
from ellipsoid_fitter_ros.tracking.recognition import Recogniser
from ellipsoid_fitter_ros.tracking.steady import axis_deviation
from ellipsoid_fitter_ros.tracking.tracker import Tracker


class Pipeline:
    """Use one per source, since it holds the tracks. Pipelines that share `ids` never give the same id twice."""

    def __init__(self, config: Config | None = None, ids: Iterator[int] | None = None) -> None:
        self.config = config or Config()
        self._ids = itertools.count(1) if ids is None else ids
        self._advised = False
        self.reset()

    def reset(self) -> None:
        """Forgets all that it has seen."""
        self._tracker, self._tiles = Tracker(self._ids), TileMemory()
        self._intake, self._recogniser, self._coverer = Intake(), Recogniser(), Coverer()
        self._target2fixed: RigidTransform | None = None
        self._single_fit: Fit | None = None

    def process(
        self,
        points: ArrayLike,
        stamp_ns: int = 0,
        viewpoint: ArrayLike | None = None,
        cloud2target: RigidTransform | ArrayLike | None = None,
        cloud2body: RigidTransform | ArrayLike | None = None,
        labels: ArrayLike | None = None,
        target2fixed: RigidTransform | ArrayLike | None = None,
        sweep: Sweep | None = None,
        robot: PlacedRobot | None = None,
    ) -> Frame:
        """Bad data gives a FAILED frame; arguments of the wrong shape raise ValueError.

        `points` and `viewpoint` are in the cloud's frame. `cloud2target` leads to the output frame, and `cloud2body`
        to that of the exclusion boxes, if it is another. `target2fixed` leads from an output frame that moves to one
        that stands still. Each is a RigidTransform or a 4 x 4 matrix.
        """
        view = View(points, viewpoint, cloud2target, cloud2body, labels, sweep, robot)
        return self.process_views([view], stamp_ns, target2fixed)

    def process_views(
        self, views: Sequence[View], stamp_ns: int = 0, target2fixed: RigidTransform | ArrayLike | None = None
    ) -> Frame:
        """Like `process`, for several clouds that are merged in the output frame."""
        if not views:
            raise ValueError("views must hold at least one View")
        watch = Stopwatch()
        self._advance(int(stamp_ns), None if target2fixed is None else RigidTransform.of(target2fixed))
        try:
            region = self._intake.region(views, int(stamp_ns), self.config, watch)
            if self.config.scene.enabled or len(region.cloud) == 0:
                frame = self._scene(region, int(stamp_ns), watch)
            else:
                frame = self._one_object(region, watch)
        except (CloudError, FitError) as error:
            self._tracker.miss()
            return Frame.failed(str(error))
        advice = frame.advice or region.advice
        return replace(
            frame, points=region.cloud.points, sights=region.sights, advice=advice, stage_seconds=watch.seconds
        )

    def _advance(self, stamp_ns: int, target2fixed: RigidTransform | None) -> None:
        if self._tracker.stamp_ns is not None and stamp_ns < self._tracker.stamp_ns:
            self.reset()
        if target2fixed and self._target2fixed:
            last2now = target2fixed.inverse() @ self._target2fixed
            for part in self._tracker, self._tiles, self._recogniser, self._coverer:
                part.move(last2now)
        self._target2fixed = target2fixed or self._target2fixed
        self._tracker.advance(stamp_ns, self.config.tracking)

    def _scene(self, region: Region, stamp_ns: int, watch: Stopwatch) -> Frame:
        config, tracker = self.config, self._tracker
        surfaces, rest = split_surfaces(region, config, tracker.former_sights)
        if not tracker.remembers(region, config.tracking):
            self._tiles = TileMemory()
        if config.tracking.memory > 0 and region.sights:
            surfaces = self._tiles.completed(surfaces, region, stamp_ns, config)
        watch.lap("planes")
        # An ellipsoid with something attached needs two bounds at least, and a facet one slab.
        most = min(config.scene.max_objects, (config.bounds.max_count - len(surfaces.rectangles)) // 2)
        objects, fits = self._recogniser.recognise(rest, surfaces.up, most, tracker.seconds, config, watch)
        followed = tracker.follow(objects, fits, region, surfaces.bands(2 * config.scene.plane_tolerance), most, config)
        self._recogniser.expect(followed.tracks.velocities)
        watch.lap("track")
        fitted = fitted_points(followed, config.voxel.leaf_size)
        watch.lap("voxels")
        fits = described(followed, fitted, config)
        watch.lap("fit")
        cover = self._coverer.cover(region, surfaces, followed.objects, fits, fitted, config)
        unassigned = np.count_nonzero(~cover.all_bounds.hold(objects.speckle[~cover.slabs.hold(objects.speckle)]))
        watch.lap("bounds")
        found = obstacles(followed.tracks, fits, cover.bounds, fitted)
        status, notes = (Status.OK, []) if found else (Status.EMPTY, ["no object is in the region"])
        detail = "; ".join(filter(None, [*notes, cover.shortfall]))
        return Frame(status, detail, found, cover.slabs, int(unassigned), ground=cover.ground)

    def _one_object(self, region: Region, watch: Stopwatch) -> Frame:
        config, cloud = self.config, region.cloud
        voxels = downsample(cloud, config.voxel.leaf_size)
        watch.lap("voxels")
        fit = self._single_fit = fit_single(voxels, self._single_fit if len(self._tracker.tracks.ids) else None, config)
        watch.lap("fit")
        tracks = self._tracker.follow_one(as_object(fit, voxels.points), fit, region, config)
        (shape,) = named_as_before(Ellipsoids.of([fit.ellipsoid]), np.array([axis_deviation(fit)]), tracks)
        fit = replace(fit, ellipsoid=shape)
        watch.lap("track")
        bounds = bound_single(fit, voxels.points, cloud.points, config)
        unassigned = int(np.count_nonzero(~bounds.hold(cloud.points)))
        watch.lap("bounds")
        advice = "" if self._advised else scene_advice(fit, cloud.points)
        self._advised |= bool(advice)
        return Frame(Status.OK, "", obstacles(tracks, [fit], [bounds], [voxels.points]), (), unassigned, advice=advice)
