"""From points to a frame."""

import itertools
import time
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.cloud.crop import crop_view
from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.view import Cloud, View
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid
from ellipsoid_fitter_ros.fitting.result import FitError
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.obstacle import Obstacle


class Pipeline:
    def __init__(self, config: Config | None = None, ids: Iterator[int] | None = None) -> None:
        self.config = config or Config()
        self._id = next(ids or itertools.count(1))

    def reset(self) -> None:
        """Forgets the tracks."""

    def process(
        self,
        points: ArrayLike,
        stamp_ns: int = 0,
        viewpoint: ArrayLike | None = None,
        cloud2target: RigidTransform | ArrayLike | None = None,
        cloud2body: RigidTransform | ArrayLike | None = None,
    ) -> Frame:
        return self.process_views([View(points, viewpoint, cloud2target, cloud2body)], stamp_ns)

    def process_views(self, views: Sequence[View], stamp_ns: int = 0) -> Frame:
        crop, start = self.config.crop, time.perf_counter()
        box = (crop.min_x, crop.min_y, crop.min_z), (crop.max_x, crop.max_y, crop.max_z)
        ranges = crop.min_range, crop.max_range
        try:
            region = Cloud.merged([crop_view(v, box, crop.negative, ranges, self.config.exclude.boxes) for v in views])
            if len(region) == 0:
                return Frame(Status.EMPTY, "no point is in the region")
            voxels, voxel_of = downsample(region, self.config.voxel.leaf_size)
            fit = fit_ellipsoid(voxels.points, voxels.viewpoint, self.config.fit.method)
        except (CloudError, FitError) as error:
            return Frame.failed(str(error))
        shape = fit.ellipsoid
        held = region.points[fit.inliers[voxel_of]] if fit.is_ellipsoid else region.points
        scale = np.linalg.norm((held - shape.center) @ shape.rotation / shape.semi_axes, axis=1).max()
        scale += self.config.bounds.margin / shape.semi_axes.min() + 1e-9
        bound = Ellipsoid(shape.center, shape.semi_axes * scale, shape.rotation)
        obstacle = Obstacle(self._id, fit, (bound,), None, voxels.points)
        unassigned = int((~bound.contains(region.points)).sum())
        return Frame(Status.OK, "", (obstacle,), (), unassigned, region.points, {"fit": time.perf_counter() - start})
