"""How far capsules are from everything that frames hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.distance import Capsules, nearest_shapes
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs

PLANE_ID = 0


class BlindError(ValueError):
    """A frame says nothing about what is free, because it is neither OK nor EMPTY."""


@dataclass(frozen=True, eq=False)
class Clearance:
    """For each capsule, its nearest bound or plane, or the one that it overlaps most."""

    distances: Floats  # (n,); negative: overlap; +inf only if the frames hold nothing
    closest: Points  # on the bound or plane; NaN if there is none
    ids: NDArray[np.uint32]  # of the object; 0 for a plane, or if there is none


def clearance(
    frames: Frame | Sequence[Frame], starts: ArrayLike, ends: ArrayLike | None = None, radii: ArrayLike | None = None
) -> Clearance:
    """Checks n capsules, given in the frames' output frame. Without `ends` they are spheres.

    Raises BlindError unless every frame is OK or EMPTY, and ValueError for bad capsules.
    """
    frames = [frames] if isinstance(frames, Frame) else list(frames)
    _check_sighted(frames)
    capsules = Capsules.checked(starts, ends, radii)
    count = len(capsules.starts)
    result = Clearance(np.full(count, np.inf), np.full((count, 3), np.nan), np.zeros(count, dtype=np.uint32))
    objects = [obstacle for frame in frames for obstacle in frame.objects]
    planes, bounds = Slabs.joined(frame.planes for frame in frames), Ellipsoids.joined(each.bounds for each in objects)
    _lower(result, capsules, planes, np.full(len(planes), PLANE_ID))
    ids = np.repeat([each.id for each in objects], np.array([len(each.bounds) for each in objects], int))
    _lower(result, capsules, bounds, ids)
    return result


def _check_sighted(frames: Sequence[Frame]) -> None:
    if not frames:
        raise BlindError("there is no frame to check against")
    for frame in frames:
        if frame.status not in (Status.OK, Status.EMPTY):
            raise BlindError(f"a frame is {frame.status.name}, which is not clear: {frame.detail}")


def _lower(result: Clearance, capsules: Capsules, shapes: Ellipsoids | Slabs, ids: NDArray[np.int_]) -> None:
    """Enters into the result those of the shapes that are nearer than what it holds."""
    if shapes:
        rows, found = nearest_shapes(shapes, capsules)
        nearer = found.distance < result.distances
        result.distances[nearer], result.closest[nearer] = found.distance[nearer], found.on_shape[nearer]
        result.ids[nearer] = ids[rows[nearer]]
