"""Taking floors, tables and walls off a cloud, at full resolution."""

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Matrix, Vector
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.scene.patches import find_patches
from ellipsoid_fitter_ros.scene.survey import MOST_GROWTH, Survey


def remove_planes(cloud: Cloud, config: SceneConfig) -> tuple[tuple[Slab, ...], Cloud]:
    """The planes, and the points that are on none. Every other point is inside a slab."""
    if config.max_planes == 0 or len(cloud) == 0:
        return (), cloud
    survey, tolerance = Survey.of(cloud, config), config.plane_tolerance
    patches = find_patches(survey, config)
    if not patches:
        return (), cloud
    frames = [np.vstack([patch.axes, survey.origin + patch.center]) for patch in patches]
    growth = 0.0 if survey.ranges is None else tolerance / config.near_range**2
    limits = [patch.limits for patch in patches]
    rest, boxes = _kernels.split_planes(
        cloud.points, survey.origin, frames, limits, tolerance, growth, MOST_GROWTH * tolerance
    )
    slabs = (
        _slab(frame[3], frame[:3], *box) for frame, box in zip(frames, boxes, strict=True) if np.isfinite(box).all()
    )
    return tuple(slabs), cloud[rest]


def _slab(origin: Vector, axes: Matrix, low: Vector, high: Vector) -> Slab:
    rounding = 1e-6 + 1e-14 * abs(origin).max()
    return Slab(origin + (low + high) / 2 @ axes, (high - low) / 2 + rounding, axes.T)
