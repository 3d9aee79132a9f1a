"""From points to a frame. The node, the command and library users all go through here."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.intake import Intake
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.view import Cloud, View
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.result import FitError
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.cover import Coverer
from ellipsoid_fitter_ros.scene.obstacle import Obstacle
from ellipsoid_fitter_ros.scene.single import bound_single, fit_single, scene_advice
from ellipsoid_fitter_ros.scene.surfaces import split_surfaces
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.tracking.recognition import Recogniser
from ellipsoid_fitter_ros.tracking.tracker import Tracker


class Pipeline:
    """Use one per source, since it holds the tracks. Pipelines that share `ids` never give the same id twice."""

    def __init__(self, config: Config | None = None, ids: Iterator[int] | None = None) -> None:
        self.config = config or Config()
        self._tracker = Tracker(itertools.count(1) if ids is None else ids)
        self._intake, self._recogniser, self._coverer = Intake(), Recogniser(), Coverer()
        self._advised = False

    def reset(self) -> None:
        """Forgets the tracks."""
        self._tracker.reset()
        self._intake, self._recogniser, self._coverer = Intake(), Recogniser(), Coverer()

    def process(
        self,
        points: ArrayLike,
        stamp_ns: int = 0,
        viewpoint: ArrayLike | None = None,
        cloud2target: RigidTransform | ArrayLike | None = None,
        cloud2body: RigidTransform | ArrayLike | None = None,
        labels: ArrayLike | None = None,
        target2fixed: RigidTransform | ArrayLike | None = None,
    ) -> Frame:
        """Bad data gives a FAILED frame; arguments of the wrong shape raise ValueError.

        `points` and `viewpoint` are in the cloud's frame. `cloud2target` leads to the output frame, and `cloud2body`
        to that of the exclusion boxes, if it is another. Each is a RigidTransform or a 4 x 4 matrix.
        """
        return self.process_views([View(points, viewpoint, cloud2target, cloud2body, labels)], stamp_ns, target2fixed)

    def process_views(
        self, views: Sequence[View], stamp_ns: int = 0, target2fixed: RigidTransform | ArrayLike | None = None
    ) -> Frame:
        """Like `process`, for several clouds that are merged in the output frame."""
        if not views:
            raise ValueError("views must hold at least one View")
        watch = Stopwatch()
        self._tracker.advance(int(stamp_ns), self.config.tracking)
        try:
            region = self._intake.region(views, int(stamp_ns), self.config, watch)
            if self.config.scene.enabled or len(region.cloud) == 0:
                frame = self._scene(region, watch)
            else:
                frame = self._one_object(region.cloud, watch)
        except (CloudError, FitError) as error:
            self._tracker.miss()
            return Frame.failed(str(error))
        return replace(frame, points=region.cloud.points, sights=region.sights, stage_seconds=watch.seconds)

    def _scene(self, region: Region, watch: Stopwatch) -> Frame:
        config = self.config
        surfaces, rest = split_surfaces(region, config)
        watch.lap("planes")
        # An ellipsoid with something attached needs two bounds at least, and a facet one slab.
        most = min(config.scene.max_objects, (config.bounds.max_count - len(surfaces.rectangles)) // 2)
        objects, voxels, fits = self._recogniser.recognise(
            rest, surfaces.up, most, self._tracker.seconds, config, watch
        )
        tracks = self._tracker.match(objects.centroids, objects.radii, config.tracking)
        fits = [track.update(fit, config.tracking.velocity_window) for track, fit in zip(tracks, fits, strict=True)]
        self._recogniser.expect([track.velocity for track in tracks])
        watch.lap("track")
        cover = self._coverer.cover(region, surfaces, objects, fits, voxels, config)
        unassigned = np.count_nonzero(~cover.all_bounds.hold(objects.speckle) & ~cover.slabs.hold(objects.speckle))
        watch.lap("bounds")
        obstacles = tuple(
            Obstacle(track.id, fit, own, track.velocity, cloud.points)
            for track, fit, own, cloud in zip(tracks, fits, cover.bounds, voxels, strict=True)
        )
        status, notes = (Status.OK, []) if obstacles else (Status.EMPTY, ["no object is in the region"])
        detail = "; ".join(filter(None, [*notes, cover.shortfall]))
        return Frame(status, detail, obstacles, cover.slabs, int(unassigned), ground=cover.ground)

    def _one_object(self, region: Cloud, watch: Stopwatch) -> Frame:
        config = self.config
        voxels = downsample(region, config.voxel.leaf_size)
        watch.lap("voxels")
        fit = fit_single(voxels, self._tracker.latest_fit(), config)
        watch.lap("fit")
        (track,) = self._tracker.match(
            fit.ellipsoid.center[None], np.array([fit.ellipsoid.semi_axes[0]]), config.tracking
        )
        fit = track.update(fit, config.tracking.velocity_window)
        watch.lap("track")
        bounds = bound_single(fit, voxels.points, region.points, config)
        unassigned = int(np.count_nonzero(~bounds.hold(region.points)))
        watch.lap("bounds")
        advice = "" if self._advised else scene_advice(fit, region.points)
        self._advised |= bool(advice)
        obstacle = Obstacle(track.id, fit, bounds, track.velocity, voxels.points)
        return Frame(Status.OK, "", (obstacle,), (), unassigned, advice=advice)
