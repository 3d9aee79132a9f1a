"""The objects that a detector has labelled. A label holds for one frame, so each is fitted anew."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress, islice

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Mask, Rows, Vector
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.labelled import fit_labels
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.world.bounds import grown_fit
from ellipsoid_fitter_ros.world.center_paths import CenterPaths
from ellipsoid_fitter_ros.world.ellipsoid_rays import in_plain_view, seen_free
from ellipsoid_fitter_ros.world.memory import Memory


@dataclass(eq=False)
class Labelled:
    fit: Fit
    bound: Ellipsoid  # only the fit, unless that is an ellipsoid
    remembered_since: float
    track: int = 0
    velocity: Vector | None = None
    velocity_error: float = 0.0
    acceleration: float = 0.0


class LabelledObjects:
    """The ellipsoids among them have no voxels, so they are remembered here."""

    def __init__(self) -> None:
        self.items: list[Labelled] = []
        self._seen_count = 0
        self._paths = CenterPaths()

    def fit(self, heap: Heap, labels: Labels | None, most: int, memory: Memory) -> Indices:
        """For each point, the row of its item, or -1, as where a mask has only bled onto it."""
        owners, seen = np.full(len(heap.points) * (labels is not None), -1, np.int32), list[Labelled]()
        for rows, fit in islice(fit_labels(heap, labels), most) if labels is not None else ():
            owners[rows[fit.inliers]] = len(seen)
            own = heap.points[rows]
            bound = grown_fit(fit, own, own, 0.0)[0] if fit.is_ellipsoid else fit.ellipsoid
            seen.append(Labelled(fit, bound, memory.seconds))
        former = [item for item in self.items if item.fit.is_ellipsoid]
        self.items, self._seen_count = seen, len(seen)
        if former and memory.is_on:
            self.items = seen + self._remembered(former, heap, memory)
        return owners

    def covers(self, places: Floats) -> Mask:
        return Ellipsoids.of([item.bound for item in self.items[: self._seen_count]]).hold(places)

    def note_motion(self, motions: Floats, seconds: float, config: Config) -> None:
        """Once they have their tracks. Takes the `motions` that their returns give."""
        seen = self.items[: self._seen_count]
        tracks, fits = [item.track for item in seen], [item.fit for item in seen]
        self._paths.measure(tracks, fits, seconds, config.tracking.velocity_window, motions)
        for item, shape, motion in zip(seen, self._paths.named_as_before(tracks, fits), motions, strict=False):
            item.fit = replace(item.fit, ellipsoid=shape)
            item.velocity = motion[:3].copy() if np.isfinite(motion[0]) else None
            item.velocity_error, item.acceleration = motion[3:].tolist()

    def _remembered(self, former: list[Labelled], heap: Heap, memory: Memory) -> list[Labelled]:
        shapes = Ellipsoids.of([item.fit.ellipsoid for item in former])
        lasts, since = memory.keeps(shapes.centers, np.array([item.remembered_since for item in former]))
        for item, time in zip(former, since.tolist(), strict=True):
            item.remembered_since = time
        is_free = seen_free(shapes, 3 * np.array([item.fit.sigma for item in former]), heap)
        return list(compress(former, lasts & ~is_free & ~in_plain_view(shapes, heap) & ~self.covers(shapes.centers)))


def with_swallowed(rest: Indices, labels: Labels) -> Indices:
    """With the returns of the labels that surfaces have mostly taken: the detector knows better. Others only bleed."""
    is_rest = np.zeros(len(labels), bool)
    is_rest[rest] = True
    rows: Rows = np.flatnonzero(labels)
    label_of = np.unique(labels[rows], return_inverse=True)[1]
    is_rest[rows[np.bincount(label_of, 0.5 - is_rest[rows])[label_of] > 0]] = True
    return np.flatnonzero(is_rest).astype(np.int32)
