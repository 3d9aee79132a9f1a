"""How far capsules are from everything that frames hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.distance import Capsules, Shapes, pairwise
from ellipsoid_fitter_ros.geometry.normals import dot, length, unit

PLANE_ID = 0
_PAIRS_AT_ONCE = 20_000  # bounds the memory of a large query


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
    if planes := [plane for frame in frames for plane in frame.planes]:
        _lower(result, capsules, Shapes.of(planes), np.full(len(planes), PLANE_ID))
    if bounds := [bound for obstacle in objects for bound in obstacle.bounds]:
        _lower(result, capsules, Shapes.of(bounds), np.array([o.id for o in objects for _ in o.bounds]))
    return result


def _check_sighted(frames: Sequence[Frame]) -> None:
    if not frames:
        raise BlindError("there is no frame to check against")
    for frame in frames:
        if frame.status not in (Status.OK, Status.EMPTY):
            raise BlindError(f"a frame is {frame.status.name}, which is not clear: {frame.detail}")


def _lower(result: Clearance, capsules: Capsules, shapes: Shapes, ids: NDArray[np.int_]) -> None:
    """Enters into the result those of the shapes that are nearer than what it holds."""
    batch = max(_PAIRS_AT_ONCE // len(ids), 1)
    for first in range(0, len(capsules.starts), batch):
        rows, columns = np.nonzero(_may_be_nearest(capsules.at(slice(first, first + batch)), shapes))
        rows += first
        found = pairwise(shapes.at(columns), capsules.at(rows))
        order = np.lexsort((found.distance, rows))
        nearest = order[np.unique(rows[order], return_index=True)[1]]
        nearest = nearest[found.distance[nearest] < result.distances[rows[nearest]]]
        result.distances[rows[nearest]] = found.distance[nearest]
        result.closest[rows[nearest]] = found.on_shape[nearest]
        result.ids[rows[nearest]] = ids[columns[nearest]]


def _may_be_nearest(capsules: Capsules, shapes: Shapes) -> Mask:
    """(capsules, shapes). A shape is no farther than its inner sphere, and no nearer than the gap along any line."""
    along = (capsules.ends - capsules.starts)[:, None]
    offsets = capsules.starts[:, None] - shapes.centers
    shares = np.clip(-dot(offsets, along) / np.maximum(dot(along, along), 1e-200), 0.0, 1.0)
    offsets = offsets + shares[..., None] * along
    ranges = length(offsets)
    scaled = (unit(offsets).transpose(1, 0, 2) @ shapes.rotations).transpose(1, 0, 2) * shapes.half_sizes
    reaches = abs(scaled).sum(axis=2) if shapes.are_slabs else length(scaled)
    # A segment through the centre has no line to it, and rounding gives one that is not square to the segment.
    reaches = np.where(ranges > 1e-6 * length(along), reaches, np.inf)
    at_most = (ranges - shapes.half_sizes.min(axis=1)).min(axis=1, keepdims=True)
    return np.asarray(ranges - reaches <= at_most + 1e-9 * (ranges + length(along)))
