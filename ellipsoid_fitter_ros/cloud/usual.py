"""What a sensor gives while it can look. Neither a blind cloud nor a slow loss of rays ever becomes usual."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Mask
from ellipsoid_fitter_ros.cloud.blindness import AT_THE_LENS, MOST_OWN, are_evenly_spaced, too_close_cause
from ellipsoid_fitter_ros.cloud.coverage import Coverage, FieldOfView, Loss
from ellipsoid_fitter_ros.cloud.crop import Crop
from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.returns import Returns
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

MORE_THAN_USUAL = 0.15  # share of the rays that are too close, or the robot's own; a gripper's fingers may always be
USUAL_CLOUDS = 50  # over which what is usual is averaged
FALLING, DIM = 0.9, 0.7  # shares of the usual returns


class Tally(NamedTuple):
    """Of one cloud, or as it usually is."""

    useful: float  # the returns that show something, and the rays that say that they met nothing
    own: float  # the share of those that are the robot's, or excluded
    too_close: float  # the share of the rays

    @classmethod
    def of(cls, returns: Returns, is_false: Mask, is_own: Mask | None, crop: Crop, config: Config) -> Tally:
        """`is_false` marks the returns that stand for missed rays, and `is_own` the robot's."""
        total = len(returns.points)
        useful = min(total * _useful_share(returns, crop, config), total - int(np.count_nonzero(is_false)))
        own = (0 if is_own is None else np.count_nonzero(is_own)) + total * crop.excluded_share(returns.sample)
        own_share = min(own, total) / (total + returns.too_far)
        return cls(float(useful + returns.too_far), float(own_share), returns.too_close / returns.rays)


class Usual:
    """For each cloud, call `check`, and then `learn` if the cloud turns out to be good."""

    def __init__(self) -> None:
        self._coverage, self._clouds, self._tally = Coverage(), 0, Tally(0, 0, 0)
        self._last: tuple[Returns, Crop, Config] | None = None  # the last good cloud, without most of its points
        self._former_count = 0.0  # its count; 0 if a blind cloud has come since

    def check(self, now: Tally, returns: Returns, config: Config) -> Tally:
        """Raises CloudError. Returns what was expected of the cloud."""
        former_count, self._former_count, least_share = self._former_count, 0.0, config.input.min_return_share
        if self._last is None or self._last[2].input.min_return_share > least_share == 0:  # which starts anew
            self._coverage, self._clouds = Coverage(), 0
            return now
        usual = self._tally._replace(useful=self._usual_count(config) if least_share else now.useful)
        if now.too_close > usual.too_close + MORE_THAN_USUAL:
            raise CloudError(f"{too_close_cause(returns)}; {usual.too_close:.0%} is usual")
        if now.own > MOST_OWN > usual.own + MORE_THAN_USUAL:
            raise CloudError(f"the robot itself fills the view: {now.own:.0%} of the returns are its own, or excluded")
        if former_count and self._is_smaller_image(returns, self._last[0].rays):
            usual, self._coverage = usual._replace(useful=usual.useful * min(now.useful / former_count, 1)), Coverage()
        if now.useful < least_share * usual.useful:
            raise CloudError(
                f"the cloud has {now.useful:,.0f} returns where {usual.useful:,.0f} are usual: the sensor is covered, "
                "or something is too close to it; if it faces open space, lower input.min_return_share"
            )
        return usual

    def learn(
        self,
        now: Tally,
        usual: Tally,
        returns: Returns,
        sights: Sequence[Sight],
        crop: Crop,
        target2world: RigidTransform,
        config: Config,
    ) -> FieldOfView | None:
        """The field of view is in the cloud's frame, and is known if the cloud has one viewpoint."""
        self._last, self._former_count = (returns.only_sample(), crop, config), now.useful
        self._clouds = min(self._clouds + 1, USUAL_CLOUDS)
        rate, is_placed = 1 / self._clouds, len(sights) == 1
        loss = Loss(rate if returns.viewpoint is None else 0.0, 0.0)
        if is_placed:
            is_falling = now.useful < FALLING * usual.useful
            loss = self._coverage.update(returns, sights[0], crop.cloud2target, target2world, is_falling)
        # The count falls only as fast as the view changes, and not at all for the rays that have died.
        fall = loss.turnover * max(usual.useful - now.useful * (1 + loss.dead), 0)
        self._tally = Tally(
            usual.useful + rate * max(now.useful - usual.useful, 0) - fall,
            usual.own + rate * min(now.own - usual.own, 0),  # or an arm could creep over the lens
            usual.too_close + rate * (now.too_close - usual.too_close),
        )
        field = self._coverage.field
        return field._replace(is_dim=now.useful < DIM * usual.useful) if field and is_placed else None

    def _usual_count(self, config: Config) -> float:
        """Under settings that may have changed since the last good cloud."""
        if self._last is None or _droppers(self._last[2]) == _droppers(config):
            return self._tally.useful
        returns, crop, former = self._last
        rescaled = returns.scaled(config.input.scale / former.input.scale)
        now = _useful_share(rescaled, Crop.of(config, crop.cloud2target, crop.cloud2body), config)
        return self._tally.useful * now / max(_useful_share(returns, crop, former), 1 / len(returns.ranges))

    def _is_smaller_image(self, returns: Returns, former_rays: int) -> bool:
        """A sudden change of resolution hides nothing: the rays go everywhere, and are evenly spaced."""
        is_sudden = returns.rays < DIM * former_rays
        return is_sudden and self._coverage.has_all_sectors(returns) and are_evenly_spaced(returns)


def _useful_share(returns: Returns, crop: Crop, config: Config) -> float:
    """A return shows nothing if it is dropped, and lies just before the lens."""
    nearest = AT_THE_LENS * config.scene.near_range * (returns.viewpoint is not None)
    blind, near = returns.ranges.searchsorted([config.crop.min_range, max(config.crop.min_range, nearest)]).tolist()
    kept = crop._replace(ranges=(0.0, math.inf)).kept_count(returns.sample[blind:near])
    return float(1 - (near - kept) / len(returns.ranges))


def _droppers(config: Config) -> object:
    return config.crop, config.exclude, config.input.scale, config.scene.near_range
