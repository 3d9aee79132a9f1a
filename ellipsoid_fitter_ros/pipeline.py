"""From points to a frame. The node, the command and library users all go through here."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.cloud.crop import crop_view
from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.view import Cloud, View
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.result import FitError
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.enclosing import padded
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.bounds import bound_objects, count_outside
from ellipsoid_fitter_ros.scene.clusters import describe, split_objects
from ellipsoid_fitter_ros.scene.obstacle import Obstacle
from ellipsoid_fitter_ros.scene.planes import remove_planes
from ellipsoid_fitter_ros.scene.single import bound_single, fit_single, scene_advice
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.tracking.searches import fit_objects
from ellipsoid_fitter_ros.tracking.tracker import Tracker


class Pipeline:
    """Use one per source, since it holds the tracks. Pipelines that share `ids` never give the same id twice."""

    def __init__(self, config: Config | None = None, ids: Iterator[int] | None = None) -> None:
        self.config = config or Config()
        self._tracker = Tracker(itertools.count(1) if ids is None else ids)
        self._advised = False

    def reset(self) -> None:
        """Forgets the tracks."""
        self._tracker.reset()

    def process(
        self,
        points: ArrayLike,
        stamp_ns: int = 0,
        viewpoint: ArrayLike | None = None,
        cloud2target: RigidTransform | ArrayLike | None = None,
        cloud2body: RigidTransform | ArrayLike | None = None,
    ) -> Frame:
        """Bad data gives a FAILED frame; arguments of the wrong shape raise ValueError.

        `points` and `viewpoint` are in the cloud's frame. `cloud2target` leads to the output frame, and `cloud2body`
        to that of the exclusion boxes, if it is another. Each is a RigidTransform or a 4 x 4 matrix.
        """
        return self.process_views([View(points, viewpoint, cloud2target, cloud2body)], stamp_ns)

    def process_views(self, views: Sequence[View], stamp_ns: int = 0) -> Frame:
        """Like `process`, for several clouds that are merged in the output frame."""
        if not views:
            raise ValueError("views must hold at least one View")
        watch = Stopwatch()
        self._tracker.advance(int(stamp_ns), self.config.tracking)
        try:
            region, returns = self._crop(views)
            watch.lap("crop")
            if self.config.scene.enabled or len(region) == 0:
                frame = self._scene(region, returns, watch)
            else:
                frame = self._one_object(region, watch)
        except (CloudError, FitError) as error:
            self._tracker.miss()
            return Frame.failed(str(error))
        return replace(frame, points=region.points, stage_seconds=watch.seconds)

    def _crop(self, views: Sequence[View]) -> tuple[Cloud, int]:
        crop = self.config.crop
        box = (crop.min_x, crop.min_y, crop.min_z), (crop.max_x, crop.max_y, crop.max_z)
        ranges = crop.min_range, crop.max_range
        parts = [crop_view(view, box, crop.negative, ranges, self.config.exclude.boxes) for view in views]
        return Cloud.merged([cloud for cloud, _ in parts]), sum(returns for _, returns in parts)

    def _scene(self, region: Cloud, returns: int, watch: Stopwatch) -> Frame:
        config = self.config
        planes, rest = remove_planes(region, config.scene)
        watch.lap("planes")
        objects, speckle = split_objects(rest, returns, config.scene)
        if not objects:
            self._tracker.miss()
            return Frame(Status.EMPTY, "no object is in the region", (), planes, len(speckle))
        centroids, radii, boxes = describe(objects)
        watch.lap("clusters")
        voxels = [downsample(cloud, config.voxel.leaf_size) for cloud in objects]
        watch.lap("voxels")
        tracks = self._tracker.match(centroids, radii, config.tracking)
        watch.lap("track")
        fits = fit_objects(voxels, boxes, tracks, self._tracker.frames, config.fit.method)
        watch.lap("fit")
        fits = [track.update(fit, config.tracking.velocity_window) for track, fit in zip(tracks, fits, strict=True)]
        watch.lap("track")
        bounds = bound_objects(fits, voxels, objects, planes, config)
        unassigned = count_outside(speckle, list(itertools.chain(*bounds)))
        watch.lap("bounds")
        obstacles = tuple(
            Obstacle(track.id, fit, own, track.velocity, cloud.points)
            for track, fit, own, cloud in zip(tracks, fits, bounds, voxels, strict=True)
        )
        return Frame(Status.OK, "", obstacles, planes, unassigned)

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
        bounds = tuple(padded(b, config.bounds.margin) for b in bound_single(fit, voxels.points, region.points, config))
        unassigned = count_outside(region.points, bounds)
        watch.lap("bounds")
        advice = "" if self._advised else scene_advice(fit, region.points)
        self._advised |= bool(advice)
        obstacle = Obstacle(track.id, fit, bounds, track.velocity, voxels.points)
        return Frame(Status.OK, "", (obstacle,), (), unassigned, advice=advice)
