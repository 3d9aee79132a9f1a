"""The points of all views that are in the region, and what their sensors saw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Labels, Mask, Points
from ellipsoid_fitter_ros.cloud.coverage import FieldOfView
from ellipsoid_fitter_ros.cloud.sight import DROPPED, Sight
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.robot import PlacedRobot


@dataclass(frozen=True, eq=False)
class Region:
    """All in the output frame."""

    cloud: Cloud
    returns: int  # in the whole views
    sights: tuple[Sight, ...]  # their owners are rows of the cloud
    labels: Labels | None = None  # a detector's, for each point
    advice: str = ""  # a hint about the settings
    robots: tuple[tuple[PlacedRobot, RigidTransform], ...] = ()  # as each view has it, with that view's cloud2target
    fields: tuple[FieldOfView, ...] = ()

    @classmethod
    def merged(cls, parts: Sequence[Region]) -> Region:
        if len(parts) == 1:
            return parts[0]
        sights, first = [], 0
        for part in parts:
            count = len(part.cloud)
            sights += [sight.renumbered(_numbers(0, count), _numbers(first, count), count) for sight in part.sights]
            first += count
        clouds = [part.cloud for part in parts]
        return cls(
            Cloud.merged(clouds),
            sum(part.returns for part in parts),
            tuple(sights),
            _merged([part.labels for part in parts], clouds),
            "; ".join(part.advice for part in parts if part.advice),
            tuple(robot for part in parts for robot in part.robots),
            tuple(field for part in parts for field in part.fields),
        )

    def on_robot(self, places: Points, padding: float) -> Mask:
        """Marks the places that the robot, or what it holds, takes up now."""
        found = np.zeros(len(places), bool)
        for robot, cloud2target in self.robots if len(places) else ():
            found |= robot.owns(cloud2target.inverse().apply(places), padding)
        return found

    def transformed(self, source2target: RigidTransform) -> Region:
        viewpoint = self.cloud.viewpoint
        return replace(
            self,
            cloud=Cloud(
                source2target.apply(self.cloud.points), None if viewpoint is None else source2target.apply(viewpoint)
            ),
            sights=tuple(sight.transformed(source2target) for sight in self.sights),
            robots=tuple((robot, source2target @ cloud2source) for robot, cloud2source in self.robots),
            fields=tuple(field.transformed(source2target) for field in self.fields),
        )


def owned_by(sight: Sight, rows: Indices, count: int) -> Sight:
    """For the cloud that holds only these of the `count` points."""
    return replace(sight, owners=_kernels.places_among(sight.owners, rows, count, DROPPED))


def _merged(labels: list[Labels | None], clouds: list[Cloud]) -> Labels | None:
    """A label means the same thing in every view."""
    if all(own is None for own in labels):
        return None
    pairs = zip(labels, clouds, strict=True)
    return np.concatenate([np.zeros(len(cloud), np.int64) if own is None else own for own, cloud in pairs])


def _numbers(first: int, count: int) -> Indices:
    return np.arange(first, first + count, dtype=np.int32)
