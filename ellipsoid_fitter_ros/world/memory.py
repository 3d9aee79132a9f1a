"""For how long the world keeps what has no returns now."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points
from ellipsoid_fitter_ros.cloud.blindness import AT_THE_LENS
from ellipsoid_fitter_ros.cloud.coverage import FieldOfView
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import leads
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.distance import Capsules, nearest_shapes
from ellipsoid_fitter_ros.geometry.normals import length, scaled, unit
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.world.core import Core
from ellipsoid_fitter_ros.world.ellipsoid_rays import sensor_ranges

LEAST_DESCENT = 0.1  # sine, of a direction under a lidar; a single ring's pitching stays within it


@dataclass(frozen=True, eq=False)
class Memory:
    """One frame's verdicts. Time does not count while a sensor is blind, nor where it should see and cannot."""

    seconds: float
    blind_seconds: float  # since the last good cloud, if those between were FAILED
    is_on: bool
    region: Region
    surfaces: Slabs  # of the last frame
    config: Config

    def keeps(self, places: Points, since: Floats) -> tuple[Mask, Floats]:
        """Which of the things last, whose memory began at those times; and the times for the next frame."""
        tracking, region = self.config.tracking, self.region
        since = np.minimum(since + self.blind_seconds, self.seconds)
        if not self.is_on:
            return np.zeros(len(places), bool), since
        if len(due := np.flatnonzero(self.seconds - since > tracking.memory)):
            since[due[self._are_shaded(places[due])]] = self.seconds - tracking.memory / 2
        lasts = (self.seconds - since <= tracking.memory) & ~region.on_robot(places, self.config.robot.padding)
        if tracking.radius < math.inf and region.sights:
            lasts &= sensor_ranges(places, np.array([sight.origin for sight in region.sights])) <= tracking.radius
        return lasts, since

    def review_voxels(self, core: Core) -> None:
        """The same for the map, which then applies the memory and the radius itself."""
        if self.region.robots:  # a thing that it has grasped
            core.erase(self.region.on_robot(core.remembered(0.0, False), self.config.robot.padding))
        if self.blind_seconds and self.is_on:
            core.postpone(self.blind_seconds)
        memory = self.config.tracking.memory
        if self.is_on and self.seconds > memory and len(due := core.remembered(memory, True)):
            core.renew(self._are_shaded(due), memory / 2)

    def _are_shaded(self, places: Points) -> Mask:
        ahead, found = leads(self.region.sights, places), np.zeros(len(places), bool)
        lens, void = AT_THE_LENS * self.config.scene.near_range, np.flatnonzero(np.isnan(ahead))
        for field in self.region.fields:
            found |= (length(places - field.rays.origin) + ahead < lens) & (ahead < -lens)
            found[void] |= self._ought_to_return(field, places[void]) | self._are_under(field, places[void])
        return found

    def _ought_to_return(self, field: FieldOfView, places: Points) -> Mask:
        """A thing before the sky may simply have left. But a ray that would have met a surface has failed."""
        found = field.holds(places)
        if field.is_dim or not found.any():
            return found
        if not self.surfaces:
            return np.zeros_like(found)
        starts, eye = places[found], field.rays.origin
        ends = eye + scaled(starts - eye, field.reach / length(starts - eye))
        found[found] = nearest_shapes(self.surfaces, Capsules(starts, ends, np.zeros(len(starts))))[1].distance <= 0
        return found

    def _are_under(self, field: FieldOfView, places: Points) -> Mask:
        """In the blind cone of a sensor that sees all round. The robot has come there, and is about to hit them."""
        if not field.rays.is_all_round:
            return np.zeros(len(places), bool)
        rays = places - field.rays.origin
        is_steep = rays @ unit(np.array(self.config.scene.up)) < -LEAST_DESCENT * length(rays)
        return np.asarray(is_steep & np.isnan(leads([field.rays], places)))
