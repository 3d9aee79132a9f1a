"""What a sensor gives while it can look. Neither a blind cloud nor a slow loss of rays ever becomes usual."""

import math
from collections.abc import Sequence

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


class Usual:
    """For each cloud, call `check`, and then `learn` if the cloud turns out to be good."""

    def __init__(self) -> None:
        self.coverage = Coverage()
        self._clouds = 0
        self._count = self._too_close = self._own = 0.0
        self._former = 0, 0.0  # the rays and the useful returns of the cloud before, if it was good
        self._passed = 0.0, 0.0, 0.0, 0.0  # of the cloud that was last checked
        self._last: tuple[Returns, Crop, Config] | None = None  # the last good cloud, without most of its points

    def check(self, returns: Returns, is_false: Mask, is_own: Mask | None, crop: Crop, config: Config) -> None:
        """Raises CloudError. `is_false` marks the returns that stand for missed rays, and `is_own` the robot's."""
        if self._last and self._last[2].input.min_return_share and not config.input.min_return_share:
            self._clouds, self.coverage = 0, Coverage()  # the one way to say that all is different now
        (former_rays, former_count), self._former, total = self._former, (0, 0.0), len(returns.points)
        count = total * min(_useful_share(returns, crop, config), 1 - np.count_nonzero(is_false) / total)
        own = (0 if is_own is None else np.count_nonzero(is_own)) + total * crop.excluded_share(returns.sample)
        count, own = count + returns.too_far, min(own, total) / (total + returns.too_far)
        too_close, usual = returns.too_close / returns.rays, self._usual_count(config) if self._clouds else count
        if self._clouds and too_close > self._too_close + MORE_THAN_USUAL:
            raise CloudError(f"{too_close_cause(returns)}; {self._too_close:.0%} is usual")
        if self._clouds and own > MOST_OWN > self._own + MORE_THAN_USUAL:
            raise CloudError(f"the robot itself fills the view: {own:.0%} of the returns are its own, or excluded")
        if former_count and self._is_smaller_image(returns, former_rays):
            usual, self.coverage = usual * min(count / former_count, 1), Coverage()
        if count < config.input.min_return_share * usual:
            raise CloudError(
                f"the cloud has {count:,.0f} returns where {usual:,.0f} are usual: the sensor is covered, or "
                "something is too close to it; if it faces open space, lower input.min_return_share"
            )
        self._passed = count, usual if config.input.min_return_share else count, own, too_close

    def learn(
        self, returns: Returns, sights: Sequence[Sight], crop: Crop, target2world: RigidTransform, config: Config
    ) -> FieldOfView | None:
        """The field of view is in the cloud's frame, and is known if the cloud has one viewpoint."""
        count, usual, own, too_close = self._passed
        self._former = returns.rays, count
        self._clouds, self._last = min(self._clouds + 1, USUAL_CLOUDS), (returns.only_sample(), crop, config)
        rate, is_placed = 1 / self._clouds, len(sights) == 1
        loss = Loss(rate if returns.viewpoint is None else 0.0, 0.0)
        if is_placed:
            loss = self.coverage.update(returns, sights[0], crop.cloud2target, target2world, count < FALLING * usual)
        # It falls only as fast as the view changes, and not at all for the rays that have died.
        fall = loss.turnover * max(usual - count * (1 + loss.dead), 0)
        self._count = usual + rate * max(count - usual, 0) - fall
        self._own += rate * (own - self._own) * (own < self._own or rate == 1)  # or an arm could creep over the lens
        self._too_close += rate * (too_close - self._too_close)
        field = self.coverage.field
        return field._replace(is_dim=count < DIM * usual) if field and is_placed else None

    def _usual_count(self, config: Config) -> float:
        """Under settings that may have changed since the last good cloud."""
        if self._last is None or _droppers(self._last[2]) == _droppers(config):
            return self._count
        returns, crop, former = self._last
        rescaled = returns.scaled(config.input.scale / former.input.scale)
        now = _useful_share(rescaled, Crop.of(config, crop.cloud2target, crop.cloud2body), config)
        return self._count * now / max(_useful_share(returns, crop, former), 1 / len(returns.ranges))

    def _is_smaller_image(self, returns: Returns, former_rays: int) -> bool:
        """A sudden change of resolution hides nothing: the rays go everywhere, and are evenly spaced."""
        is_sudden = returns.rays < DIM * former_rays
        return is_sudden and self.coverage.has_all_sectors(returns) and are_evenly_spaced(returns)


def _useful_share(returns: Returns, crop: Crop, config: Config) -> float:
    """A return shows nothing if it is dropped, and lies just before the lens."""
    nearest = AT_THE_LENS * config.scene.near_range * (returns.viewpoint is not None)
    blind, near = returns.ranges.searchsorted([config.crop.min_range, max(config.crop.min_range, nearest)]).tolist()
    kept = crop._replace(ranges=(0.0, math.inf)).kept_count(returns.sample[blind:near])
    return float(1 - (near - kept) / len(returns.ranges))


def _droppers(config: Config) -> object:
    return config.crop, config.exclude, config.input.scale, config.scene.near_range
