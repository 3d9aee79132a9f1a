"""What the world holds after a frame, in arrays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Mask, Points
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.found import moved
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.world.core import Core


class Contents(NamedTuple):
    """The claims are the first objects. Then come those that are seen, and then those that are only remembered."""

    tracks: Labels  # of each object
    revisions: Indices  # the same for as long as its shapes are; -1 if that is not known
    boxes: Ellipsoids  # inscribed in each one's box; a whole claim has none
    sigmas: Floats  # of its voxels about that
    motions: Floats  # (n, 5): the velocity, NaN if unknown; its error; and the acceleration
    returns: Indices  # (n, 2): where its returns start and end among the groups
    bounds: Ellipsoids
    starts: Indices  # of each one's bounds
    slabs: Slabs
    ground: Mask
    coarse_count: int  # of the shapes that `bounds.max_count` leaves too large
    nearest_coarse: float

    @classmethod
    def of(cls, core: Core) -> Contents:
        tracks, revisions, boxes, sigmas, motions, returns, bounds, starts, slabs, ground, *coarse = core.cover()
        objects = tracks, revisions, Ellipsoids(*boxes), sigmas, motions, returns
        return cls(*objects, Ellipsoids(*bounds), starts, Slabs(*slabs), ground.view(bool), int(coarse[0]), coarse[1])

    def transformed(self, source2target: RigidTransform) -> Contents:
        return self._replace(
            revisions=np.full_like(self.revisions, -1),
            boxes=self.boxes.transformed(source2target),
            motions=np.c_[self.motions[:, :3] @ source2target.rotation.T, self.motions[:, 3:]],
            bounds=self.bounds.transformed(source2target),
            slabs=self.slabs.transformed(source2target),
        )

    def shortfalls(self, config: Config) -> Iterator[str]:
        """For people: what the caps have made coarser."""
        if (excess := len(self.tracks) - config.scene.max_objects) > 0:
            yield f"scene.max_objects ({config.scene.max_objects}) is reached: {excess} far objects share others' ids"
        if self.coarse_count:
            where = f", the nearest {self.nearest_coarse:.1f} m away," if self.nearest_coarse else ""
            shapes = f"{self.coarse_count} shapes{where} are coarser than bounds.detail"
            yield f"bounds.max_count ({config.bounds.max_count}) is reached: {shapes}"


class Names:
    """The id that each track has in the frames. A track is given one when it is first reported."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._id_of: dict[int, int] = {}
        self._most = 0

    def among(self, core: Core) -> Names:
        """Now and then it forgets the tracks that have ended."""
        if len(self._id_of) > self._most:
            self._id_of = {track: self._id_of[track] for track in core.track_numbers().tolist() if track in self._id_of}
            self._most = 2 * len(self._id_of)
        return self

    def of(self, tracks: list[int]) -> list[int]:
        known = self._id_of
        return [known[track] if track in known else known.setdefault(track, next(self._ids)) for track in tracks]


class Snapshot(NamedTuple):
    """The world after a frame."""

    contents: Contents
    fits: list[Fit]  # of the claims
    points: Points  # in their groups
    speckle_count: int  # they come first
    past_sights: list[Sight]
    drops: Points
    names: Names

    def transformed(self, source2target: RigidTransform) -> Snapshot:
        return self._replace(
            contents=self.contents.transformed(source2target),
            fits=[moved(fit, source2target) for fit in self.fits],
            points=source2target.apply(self.points),
            past_sights=[sight.transformed(source2target) for sight in self.past_sights],
            drops=source2target.apply(self.drops),
        )

    def unassigned_count(self) -> int:
        """Of the speckle that is in no shape."""
        loose = self.points[: self.speckle_count]
        for shapes in self.contents.slabs, self.contents.bounds:
            loose = loose[~shapes.hold(loose)] if len(loose) else loose
        return len(loose)
