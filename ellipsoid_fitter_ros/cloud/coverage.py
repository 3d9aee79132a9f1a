"""Where a sensor has rays, and where they return nothing although something is known to be there."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Mask, Points, Rows, thinned
from ellipsoid_fitter_ros.cloud.returns import Returns
from ellipsoid_fitter_ros.cloud.sight import Sight, leads
from ellipsoid_fitter_ros.geometry.normals import length, scaled
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

LANDMARKS = 400
EVERY = 4  # clouds, they are looked for while the number of returns holds
SAME_RANGE = 0.1  # share by which a return may miss a landmark, and still be of the same thing
SECTORS = 10  # for each radian
_STRIDES = (2 * SECTORS + 3) ** np.arange(3)
_AROUND = np.array(list(product((-1, 0, 1), repeat=3))) @ _STRIDES


class FieldOfView(NamedTuple):
    rays: Sight  # the sensor's fullest image, at its present pose. Only its directions count
    reach: float  # within which things give returns
    is_dim: bool = False  # it has far fewer returns than usual

    def transformed(self, source2target: RigidTransform) -> FieldOfView:
        return self._replace(rays=self.rays.transformed(source2target))

    def holds(self, places: Points) -> Mask:
        return np.asarray(np.isfinite(leads([self.rays], places)) & (length(places - self.rays.origin) < self.reach))


class Loss(NamedTuple):
    """Why a sensor may have fewer returns than it had."""

    turnover: float  # the share of what it saw that has left its view, or changed
    dead: float  # sectors whose rays fail, for each one that has returns


class Coverage:
    """It keeps landmarks: earlier returns, in the frame that stands still, for as long as they ought to be seen."""

    def __init__(self) -> None:
        self.field: FieldOfView | None = None  # in the cloud's frame
        self._most_returns = self._clouds = 0
        self._landmarks = np.empty((0, 3))
        self._is_lit = np.zeros((2 * SECTORS + 3) ** 3, bool)
        self._is_dead = self._is_lit.copy()

    def has_all_sectors(self, returns: Returns) -> bool:
        """Whether there are returns in or beside nearly all the directions in which the last cloud had some."""
        is_near = np.zeros_like(self._is_lit)
        is_near[_sectors(returns.offsets)[:, None] + _AROUND] = True
        return bool(np.count_nonzero(is_near & self._is_lit) >= 0.95 * np.count_nonzero(self._is_lit) > 0)

    def update(
        self,
        returns: Returns,
        sight: Sight,
        cloud2target: RigidTransform,
        target2world: RigidTransform,
        is_falling: bool,
    ) -> Loss:
        """With a cloud that could look."""
        if self.field is None or len(returns.points) > self._most_returns:
            self._most_returns = len(returns.points)
            self.field = FieldOfView(replace(sight, owners=sight.owners[:0].copy()), returns.range_at(0.98))
        if (self.field.rays.origin != sight.origin).any():
            self.field = self.field._replace(rays=replace(self.field.rays, origin=sight.origin))
        self._clouds += 1
        if self._clouds % EVERY != 1 and not is_falling:
            return Loss(0.0, 0.0)
        cloud2world = target2world @ cloud2target
        places = cloud2world.inverse().apply(self._landmarks)
        rays, ahead = places - sight.origin, leads([sight], places)
        is_missing = np.isnan(ahead) & self.field.holds(places)
        stays = is_missing | (abs(ahead) < SAME_RANGE * length(rays))

        self._is_lit[:] = False
        self._is_lit[_sectors(returns.offsets)] = True
        sectors = _sectors(rays[is_missing])
        self._is_dead[sectors[~self._is_lit[sectors[:, None] + _AROUND].any(axis=1)]] = True
        self._is_dead &= ~self._is_lit

        kept = self._landmarks[stays]
        fresh = thinned(returns.sample, LANDMARKS - len(kept)) if len(kept) < LANDMARKS else kept[:0]
        self._landmarks = np.concatenate([kept, cloud2world.apply(fresh)])
        turnover = 1 - len(kept) / len(stays) if len(stays) else 0.0
        return Loss(turnover, np.count_nonzero(self._is_dead) / np.count_nonzero(self._is_lit))


def _sectors(rays: Points) -> Rows:
    """The cube of a grid in which each one's direction ends."""
    with np.errstate(all="ignore"):
        ends = np.nan_to_num(scaled(rays, SECTORS / length(rays))).clip(-SECTORS, SECTORS)
    return np.asarray((ends + (SECTORS + 1.5)).astype(np.intp) @ _STRIDES)
