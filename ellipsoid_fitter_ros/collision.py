"""How far capsules are from everything that frames hold."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points
from ellipsoid_fitter_ros.cloud.seen import seen_free
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.distance import Capsules, nearest_shapes
from ellipsoid_fitter_ros.geometry.enclosing import padded
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.obstacle import Obstacle

PLANE_ID = 0
MOST_AHEAD = 3600.0  # seconds
STAGES = 8  # of a moving object's way; its bounds are widened to fill each


class BlindError(ValueError):
    """A frame says nothing about what is free, because it is neither OK nor EMPTY."""


@dataclass(frozen=True, eq=False)
class Clearance:
    """For each capsule, its nearest bound or plane, or the one that it overlaps most."""

    distances: Floats  # (n,); negative: overlap; +inf only if the frames hold nothing
    closest: Points  # on the bound or plane; NaN if there is none
    ids: NDArray[np.uint32]  # of the object; 0 for a plane, or if there is none
    directions: Points = field(default_factory=lambda: np.empty((0, 3)))  # unit, away from it; NaN if there is none
    _look: Callable[[], Mask] | None = field(default=None, repr=False)

    @cached_property
    def seen(self) -> Mask:
        """Whether the sensors saw each whole capsule to be free. It is worked out when first asked for."""
        return self._look() if self._look else np.zeros(len(self.distances), bool)


def clearance(
    frames: Frame | Sequence[Frame],
    starts: ArrayLike,
    ends: ArrayLike | None = None,
    radii: ArrayLike | None = None,
    ahead: ArrayLike = 0.0,
) -> Clearance:
    """Checks n capsules, given in the frames' output frame. Without `ends` they are spheres.

    A moving object counts along its way for `ahead` seconds from the cloud's stamp: one number, or one for each frame.
    Raises BlindError unless every frame is OK or EMPTY, and ValueError for bad capsules.
    """
    frames = [frames] if isinstance(frames, Frame) else list(frames)
    _check_sighted(frames)
    capsules = Capsules(*map(np.array, Capsules.checked(starts, ends, radii)))  # copies, since `seen` reads them later
    sights = [sight for frame in frames for sight in frame.sights + frame.past_sights]
    count, look = len(capsules.starts), partial(seen_free, sights, capsules)
    nowhere = np.full((count, 3), np.nan)
    result = Clearance(np.full(count, np.inf), nowhere, np.zeros(count, dtype=np.uint32), nowhere.copy(), look)
    planes = Slabs.joined(frame.planes for frame in frames)
    _lower(result, capsules, planes, np.full(len(planes), PLANE_ID))
    parts = [
        part
        for frame, seconds in zip(frames, _checked_ahead(ahead, len(frames)), strict=True)
        for part in _bounds_until(frame.objects, seconds)
    ]
    _lower(result, capsules, Ellipsoids.joined(bounds for bounds, _ in parts), np.concatenate([i for _, i in parts]))
    return result


def _checked_ahead(ahead: ArrayLike, count: int) -> list[float]:
    seconds = np.asarray(ahead, dtype=np.float64)
    if seconds.shape not in ((), (count,)):
        raise ValueError(f"ahead must be one number, or one for each of the {count} frames, not {seconds.shape}")
    if not ((seconds >= 0) & (seconds <= MOST_AHEAD)).all():
        raise ValueError(f"ahead must be from 0 to {MOST_AHEAD:g} seconds, not {seconds.tolist()}")
    return list(np.broadcast_to(seconds, count).tolist())


def _bounds_until(objects: Sequence[Obstacle], seconds: float) -> Iterator[tuple[Ellipsoids, NDArray[np.int_]]]:
    """Those of now and those of each stage, with their ids."""
    counts = np.array([len(each.bounds) for each in objects], int)
    bounds, ids = Ellipsoids.joined(each.bounds for each in objects), np.repeat([each.id for each in objects], counts)
    yield bounds, ids
    if not seconds or not objects:
        return
    velocities = np.array([np.zeros(3) if each.velocity is None else each.velocity for each in objects])
    owners = np.arange(len(objects)).repeat(counts)
    rows, step = np.flatnonzero(velocities[owners].any(axis=1)), seconds / STAGES
    for end in step * np.arange(1, STAGES + 1) if len(rows) else ():
        widths = [each.drift(end) + math.hypot(*v) * step / 2 for each, v in zip(objects, velocities, strict=True)]
        midway = bounds.at(rows).shifted(velocities[owners[rows]] * (end - step / 2))
        yield padded(midway, np.take(widths, owners[rows])), ids[rows]


def _check_sighted(frames: Sequence[Frame]) -> None:
    if not frames:
        raise BlindError("there is no frame to check against")
    for frame in frames:
        if frame.status not in (Status.OK, Status.EMPTY):
            raise BlindError(f"a frame is {frame.status.name}, which is not clear: {frame.detail}")


def _lower(result: Clearance, capsules: Capsules, shapes: Ellipsoids | Slabs, ids: NDArray[np.int_]) -> None:
    """Enters into the result those of the shapes that are nearer than what it holds."""
    if shapes:
        rows, found, normals = nearest_shapes(shapes, capsules)
        nearer = found.distance < result.distances
        result.distances[nearer], result.closest[nearer] = found.distance[nearer], found.on_shape[nearer]
        result.ids[nearer], result.directions[nearer] = ids[rows[nearer]], normals[nearer]
