"""One source's way from its views to a region."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ellipsoid_fitter_ros.arrays import Mask, as_labels
from ellipsoid_fitter_ros.cloud import blindness, misses
from ellipsoid_fitter_ros.cloud.crop import Crop
from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.region import Region, owned_by
from ellipsoid_fitter_ros.cloud.returns import Returns
from ellipsoid_fitter_ros.cloud.rounding import check_rounding
from ellipsoid_fitter_ros.cloud.sight import Sight, sights_of
from ellipsoid_fitter_ros.cloud.sweep import Sweep
from ellipsoid_fitter_ros.cloud.view import Cloud, View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.stopwatch import Stopwatch

PIXELS_PER_DETAIL = 6


class Intake:
    """Remembers what is usual for each sensor."""

    def __init__(self) -> None:
        self._usual: dict[tuple[str, int], blindness.Usual] = defaultdict(blindness.Usual)
        self._stamp_ns = 0
        self._advised = False

    def region(self, views: Sequence[View], stamp_ns: int, config: Config, watch: Stopwatch) -> Region:
        """Raises CloudError, and ValueError for arrays of the wrong shape."""
        if stamp_ns < self._stamp_ns:
            self._usual.clear()
        self._stamp_ns = stamp_ns
        parts = []
        for place, view in enumerate(views):
            is_stream = config.scene.enabled and bool(stamp_ns or view.source)  # else its clouds may be unrelated
            try:
                parts.append(_region(view, self._usual[view.source, place] if is_stream else None, config, watch))
            except CloudError as error:
                name = f"{view.source or f'view {place}'}: " if len(views) > 1 else ""
                raise CloudError(f"{name}{error}") from None
        region = Region.merged(parts)
        if self._advised:
            return replace(region, advice="")
        self._advised = bool(region.advice)
        return region


def _region(view: View, usual: blindness.Usual | None, config: Config, watch: Stopwatch) -> Region:
    returns = Returns.of(view.points, view.viewpoint, config.input.scale)
    labels = as_labels(view.labels, returns.rays)
    blindness.check_readable(returns)
    if config.scene.enabled:
        blindness.check_ranges(returns, config)
    cloud, crop, dropped = (
        Cloud(returns.points, returns.viewpoint),
        _crop(view, returns, config),
        misses.heaped(returns),
    )
    advice = misses.heap_advice(returns, dropped)
    if config.scene.enabled:
        advice = advice or misses.shell_advice(returns, crop.ranges[1])
    false_returns, own_returns = int(np.count_nonzero(dropped)), 0
    watch.lap("decode")
    if view.robot is not None:
        own = view.robot.owns(returns.points, config.robot.padding)
        dropped, own_returns = dropped | own, int(np.count_nonzero(own))
        watch.lap("robot")
    elif config.robot.enabled:
        raise CloudError("robot.enabled is on, but the points come without the robot's pose")
    if usual:
        usual.check(returns, false_returns, own_returns, config)
    if view.sweep is not None:
        cloud, crop, dropped = _deskewed(returns, view.sweep, crop, dropped)
        watch.lap("deskew")
    elif config.input.deskew:
        raise CloudError("input.deskew is on, but the points have no times")
    blindness.check_placed(cloud.viewpoint, crop.cloud2target)
    sights = _sights(cloud, config, watch)  # first, since what is dropped hides things too
    cloud, rows = crop.apply(cloud, dropped)
    check_rounding(returns, cloud.points, config)
    if not config.scene.enabled and not len(cloud):
        blindness.check_ranges(returns, config)
    if len(rows) < len(dropped):
        sights = [owned_by(sight, rows, len(dropped)) for sight in sights]
    sights = [sight.transformed(crop.cloud2target) for sight in sights]
    labels = None if labels is None else labels.take(returns.rows.take(rows))
    watch.lap("crop")
    robots = () if view.robot is None else ((view.robot, crop.cloud2target),)
    return Region(cloud, len(dropped), tuple(sights), labels, advice, robots)


def _crop(view: View, returns: Returns, config: Config) -> Crop:
    limits, cloud2target = config.crop, RigidTransform.of(view.cloud2target)
    nearest, farthest = misses.measured_ranges(returns)
    if not config.scene.enabled:  # a single object may be a sphere around the origin
        farthest = math.inf
    return Crop(
        cloud2target,
        ((limits.min_x, limits.min_y, limits.min_z), (limits.max_x, limits.max_y, limits.max_z)),
        limits.negative,
        (max(limits.min_range, nearest), min(limits.max_range, farthest)),
        cloud2target if view.cloud2body is None else RigidTransform.of(view.cloud2body),
        config.exclude.boxes,
    )


def _deskewed(returns: Returns, sweep: Sweep, crop: Crop, dropped: Mask) -> tuple[Cloud, Crop, Mask]:
    """What rides with the sensor is judged on the points as they were measured; the rest of the crop is left."""
    if len(sweep) != returns.rays:
        raise ValueError(f"the sweep must hold a time for each of the {returns.rays} points, not {len(sweep)}")
    points, viewpoint = sweep.deskewed(returns.points, returns.rows), returns.viewpoint
    if viewpoint is not None:
        viewpoint = sweep.halfway(viewpoint) if viewpoint.ndim == 1 else sweep.deskewed(viewpoint, returns.rows)
    riding, standing = (crop.excluded, ()) if sweep.carries_body else ((), crop.excluded)
    if riding or crop.ranges != (0, math.inf):
        own = Crop(ranges=crop.ranges, cloud2body=crop.cloud2body, excluded=riding)
        _, rows = own.apply(Cloud(returns.points, returns.viewpoint), dropped)
        dropped = np.ones_like(dropped)
        dropped[rows] = False
    return Cloud(points, viewpoint), crop._replace(ranges=(0.0, math.inf), excluded=standing), dropped


def _sights(cloud: Cloud, config: Config, watch: Stopwatch) -> list[Sight]:
    if not config.scene.enabled:
        return []
    detail = config.bounds.detail
    sights = list(
        sights_of(cloud.points, cloud.viewpoint, detail / config.scene.near_range / PIXELS_PER_DETAIL, detail)
    )
    watch.lap("sight")
    return sights
