"""A robot's collision shapes, and the robot in one pose."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask, as_points
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.robot.resources import read_file
from ellipsoid_fitter_ros.robot.shapes import Part, RobotError, Search
from ellipsoid_fitter_ros.robot.urdf import parts_in


class Robot:
    def __init__(self, parts: Iterable[Part]) -> None:
        self.parts = tuple(parts)
        self.links = tuple(dict.fromkeys(part.link for part in self.parts))  # those that have a shape

    @classmethod
    def from_urdf(cls, text: str) -> Robot:
        """Raises RobotError."""
        return cls(parts_in(text, None))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Robot:
        """From a URDF file. Raises RobotError."""
        file = Path(os.path.expanduser(path)).absolute()
        return cls(parts_in(read_file(file, "the robot's description"), file.parent))

    def holding(self, *parts: Part) -> Robot:
        return Robot(self.parts + parts) if parts else self

    def placed(self, link2cloud: Mapping[str, RigidTransform | ArrayLike]) -> PlacedRobot:
        """With the pose of each of `links` in the cloud's frame, in metres. Raises RobotError if one is missing."""
        if missing := [link for link in self.links if link2cloud.get(link) is None]:
            raise RobotError(f"no pose for the robot's link {', '.join(map(repr, missing))}")
        poses = np.empty((len(self.parts), 4, 3))
        for pose, part in zip(poses, self.parts, strict=True):
            link = RigidTransform.of(link2cloud[part.link])
            rotation = link.rotation @ part.shape2link.rotation
            pose[:3], pose[3] = rotation.T, -link.apply(part.shape2link.translation) @ rotation
        return PlacedRobot(self.parts, poses)


@dataclass(frozen=True, eq=False)
class PlacedRobot:
    parts: tuple[Part, ...]
    cloud2shapes: Floats  # (parts, 4, 3): the rotation, then the translation

    def owns(self, points: ArrayLike, padding: float) -> Mask:
        """Marks the (n, 3) points of the cloud's frame that are in a shape, or within `padding` of one."""
        if not 0 <= padding <= 1e4:
            raise ValueError(f"padding must be a distance from 0 up, not {padding}")
        places = as_points(points)
        search = Search(places, _kernels.block_boxes(places), np.zeros(len(places), bool))
        for part, cloud2shape in zip(self.parts, self.cloud2shapes, strict=True):
            part.shape.mark(search, cloud2shape, padding)
        return search.found
