"""The world's map and its stages: see core/world.h. A frame calls them in the order in which they stand here."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros._kernels import SightArrays
from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Mask, Points, Vector

# The image, the row of each pixel's return, the reaches, the density, the spacing and the noise of a Sight.
SensorArrays = tuple[SightArrays, Indices, Indices, float, float, Floats]
Shapes = tuple[Points, Points, Floats]  # centres, half sizes, rotations

class Core:
    def begin(
        self,
        points: Points,
        near: Vector,
        seconds: float,
        settings: object,
        sensors: Sequence[SensorArrays],
        recent: Sequence[tuple[float, Sequence[SightArrays]]],
        keyframes: Sequence[SightArrays],
        /,
    ) -> None:
        """Takes a view that lies `near` that place, and the earlier ones by which motion and tightness are judged."""

    def find_surfaces(self) -> Indices:
        """Also clears what rays have passed. Gives the ascending rows of the returns that are on no surface."""

    def find_objects(
        self,
        rest: Indices,
        owners: Indices,
        tracks: Labels,
        are_whole: Mask,
        shapes: tuple[Points, Points, Floats, bool],
        velocities: Points,
        returns: int,
        /,
    ) -> tuple[Indices, Indices, Labels, Floats]:
        """The rows of the returns in groups, the first of which is the speckle; where each group starts; and for each
        its track, or 0 if it has none or is claimed, and the share of its voxels that are new. It may be repeated."""

    def integrate(self) -> None: ...
    def remembered(self) -> Points:
        """The centres of the objects' voxels that have no returns now."""

    def erase(self, chosen: Mask, /) -> None:
        """Of those."""

    def cover(
        self,
    ) -> tuple[
        Labels, Indices, Shapes, Floats, Floats, Indices, Shapes, Indices, Shapes, NDArray[np.uint8], int, float
    ]:
        """The fields of world.snapshot.Contents."""

    def track_numbers(self) -> Labels: ...
    def voxel_count(self) -> int: ...
    def saved(self) -> bytes: ...
    def load(self, saved: bytes, /) -> None: ...
