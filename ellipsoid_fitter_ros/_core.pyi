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

    def find_drops(self, known: Points, /) -> tuple[Points, Points, NDArray[np.uint8]]:
        """The rims of drops, the other places that mark them now, and whether each `known` rim has gone."""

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

    def integrate(self, remains: Sequence[tuple[int, Points]] = ()) -> None:
        """The `remains` are tracks, each with places that have no return and become voxels all the same."""
    def remembered(self, age: float, of_surfaces: bool, /) -> Points:
        """The centres of the voxels whose last return is older: of objects, or of all but the inferred ones."""

    def renew(self, chosen: Mask, age: float, /) -> None:
        """Makes some of those as young as this."""

    def erase(self, chosen: Mask, /) -> None:
        """Of those."""

    def postpone(self, seconds: float, /) -> None:
        """So many seconds do not count towards the memory of any voxel."""

    def cover(
        self,
    ) -> tuple[
        Labels, Indices, Shapes, Floats, Floats, Indices, Shapes, Indices, Shapes, NDArray[np.uint8], int, float
    ]:
        """The fields of world.snapshot.Contents."""

    def track_numbers(self) -> Labels: ...
    def saved(self) -> bytes: ...
    def load(self, saved: bytes, /) -> None: ...
