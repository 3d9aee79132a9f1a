"""What the pipeline makes of one cloud."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ellipsoid_fitter_ros.arrays import Mask, Points
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.obstacle import Obstacle


class Status(IntEnum):
    """Named and numbered as in EllipsoidFitArray."""

    UNKNOWN = 0
    OK = 1
    EMPTY = 2  # valid returns, but no object in the region
    FAILED = 3  # could not look or fit, which is not "clear"


@dataclass(frozen=True, eq=False)
class Frame:
    """All geometry is in the output frame."""

    status: Status
    detail: str = ""
    objects: tuple[Obstacle, ...] = ()
    planes: Sequence[Slab] = ()
    unassigned_count: int = 0  # full-resolution points in the region that are in no bound and on no plane
    points: Points = field(default_factory=lambda: np.empty((0, 3)))  # the region, at full resolution
    stage_seconds: dict[str, float] = field(default_factory=dict)  # in the order in which the stages ran
    advice: str = ""  # a hint about the settings, which a pipeline gives only once
    ground: Mask = field(default_factory=lambda: np.empty(0, bool))  # for each of `planes`, whether it is ground
    sights: tuple[Sight, ...] = ()  # what each sensor saw
    past_sights: tuple[Sight, ...] = ()  # and what they saw within `tracking.seen_for`
    drops: Points = field(default_factory=lambda: np.empty((0, 3)))  # at the level of the ground, where it falls away

    @classmethod
    def failed(cls, cause: str) -> Frame:
        return cls(Status.FAILED, cause)
