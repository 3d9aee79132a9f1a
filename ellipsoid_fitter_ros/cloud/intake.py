"""One source's way from its views to a region."""

import math
from collections import defaultdict
from collections.abc import Sequence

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
from ellipsoid_fitter_ros.cloud.usual import Tally, Usual
from ellipsoid_fitter_ros.cloud.veil import veil_of
from ellipsoid_fitter_ros.cloud.view import Cloud, View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.stopwatch import Stopwatch

PIXELS_PER_DETAIL = 6


class Intake:
    """Remembers what is usual for each sensor. That outlasts a world, or a reset would make a cover usual."""

    def __init__(self) -> None:
        self._usual: dict[str | int, Usual] = defaultdict(Usual)

    def forget(self) -> None:
        self._usual.clear()

    def region(
        self, views: Sequence[View], has_stamp: bool, target2world: RigidTransform, config: Config, watch: Stopwatch
    ) -> Region:
        """Raises CloudError, and ValueError for arrays of the wrong shape."""
        parts, sources = [], [view.source for view in views]
        for place, view in enumerate(views):
            is_stream = config.scene.enabled and bool(has_stamp or view.source)  # else its clouds may be unrelated
            name = view.source if view.source and sources.count(view.source) == 1 else place
            try:
                parts.append(_region(view, self._usual[name] if is_stream else None, target2world, config, watch))
            except CloudError as error:
                prefix = f"{view.source or f'view {place}'}: " if len(views) > 1 else ""
                raise CloudError(f"{prefix}{error}") from None
        return Region.merged(parts)


def _region(view: View, usual: Usual | None, target2world: RigidTransform, config: Config, watch: Stopwatch) -> Region:
    returns = Returns.of(view.points, view.viewpoint, config.input.scale)
    labels = as_labels(view.labels, returns.rays)
    blindness.check_readable(returns)
    if config.scene.enabled:
        blindness.check_ranges(returns, config)
    cloud, whole_crop = Cloud(returns.points, returns.viewpoint), _crop(view, returns, config)
    crop, dropped = whole_crop, misses.heaped(returns)
    advice = misses.heap_advice(returns, dropped)
    if config.scene.enabled:
        advice = advice or misses.shell_advice(returns, crop.ranges[1])
        blindness.check_uncovered(returns, crop, config)
    watch.lap("decode")
    own = _own_returns(view, returns, config, watch)
    if usual:
        tally = Tally.of(returns, dropped, own, crop, config)
        expected = usual.check(tally, returns, config)
    dropped = dropped if own is None else dropped | own
    if view.sweep is not None:
        cloud, crop, dropped = _deskewed(returns, view.sweep, crop, dropped)
        watch.lap("deskew")
    elif config.input.deskew:
        raise CloudError("input.deskew is on, but the points have no times")
    blindness.check_placed(cloud.viewpoint, crop.cloud2target)
    sights = _sights(cloud, config, watch)  # first, since what is dropped hides things too
    if own is not None:
        dropped = np.any([dropped, *(veil_of(sight, cloud.points, own) for sight in sights)], axis=0)
    cloud, rows = crop.apply(cloud, dropped)
    check_rounding(returns, cloud.points, config)
    if not config.scene.enabled and not len(cloud):
        blindness.check_ranges(returns, config)
    field = usual.learn(tally, expected, returns, sights, whole_crop, target2world, config) if usual else None
    if len(rows) < len(dropped):
        sights = [owned_by(sight, rows, len(dropped)) for sight in sights]
    sights = [sight.transformed(crop.cloud2target) for sight in sights]
    labels = None if labels is None else labels.take(returns.rows.take(rows))
    watch.lap("crop")
    robots = () if view.robot is None else ((view.robot, crop.cloud2target),)
    fields = (field.transformed(crop.cloud2target),) if field else ()
    return Region(cloud, len(dropped), tuple(sights), labels, advice, robots, fields)


def _own_returns(view: View, returns: Returns, config: Config, watch: Stopwatch) -> Mask | None:
    if view.robot is None:
        if config.robot.enabled:
            raise CloudError("robot.enabled is on, but the points come without the robot's pose")
        return None
    own = view.robot.owns(returns.points, config.robot.padding)
    watch.lap("robot")
    return own


def _crop(view: View, returns: Returns, config: Config) -> Crop:
    cloud2target = RigidTransform.of(view.cloud2target)
    crop = Crop.of(
        config, cloud2target, cloud2target if view.cloud2body is None else RigidTransform.of(view.cloud2body)
    )
    nearest, farthest = misses.measured_ranges(returns)
    if not config.scene.enabled:  # a single object may be a sphere around the origin
        farthest = math.inf
    return crop._replace(ranges=(max(crop.ranges[0], nearest), min(crop.ranges[1], farthest)))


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
