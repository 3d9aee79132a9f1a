"""The points of all views that are in the region, and what their sensors saw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Points, as_labels, thinned
from ellipsoid_fitter_ros.cloud.crop import checked_view, crop_view
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.cloud.view import Cloud, View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.stopwatch import Stopwatch

PIXELS_PER_DETAIL = 6
MOST_VIEWPOINTS = 8  # in one view; with more it is a map, which no image can stand for


@dataclass(frozen=True, eq=False)
class Region:
    """All in the output frame."""

    cloud: Cloud
    returns: int  # in the whole views
    sights: tuple[Sight, ...]  # their owners are rows of the cloud
    perspective: Perspective
    labels: Labels | None = None  # a detector's, for each point

    @classmethod
    def of(cls, views: Sequence[View], config: Config, watch: Stopwatch) -> Region:
        """Raises CloudError. The sights are made first, since what is cropped hides things too."""
        crop = config.crop
        box = (crop.min_x, crop.min_y, crop.min_z), (crop.max_x, crop.max_y, crop.max_z)
        clouds: list[Cloud] = []
        sights, labels, returns = [], [], 0
        for view in views:
            points, viewpoint = checked_view(view)
            own = list(_sights(points, viewpoint, config)) if config.scene.enabled else []
            if config.scene.enabled:
                watch.lap("sight")
            ranges = crop.min_range, crop.max_range
            cloud, rows, count = crop_view(
                replace(view, points=points), box, crop.negative, ranges, config.exclude.boxes
            )
            if (first := sum(map(len, clouds))) or len(rows) < len(points):
                own = [sight.renumbered(rows, _numbers(first, len(rows)), len(points)) for sight in own]
            sights += [sight.transformed(RigidTransform.of(view.cloud2target)) for sight in own]
            clouds.append(cloud)
            given = as_labels(view.labels, len(points))
            labels.append(None if given is None else given.take(rows))
            returns += count
            watch.lap("crop")
        sensors = np.array([sight.origin for sight in sights]).reshape(-1, 3)
        perspective = Perspective(sensors, config.scene.near_range)
        return cls(Cloud.merged(clouds), returns, tuple(sights), perspective, _merged(labels, clouds))

    def only(self, rows: Indices) -> Region:
        sights = tuple(sight.renumbered(rows, _numbers(0, len(rows)), len(self.cloud)) for sight in self.sights)
        labels = None if self.labels is None else self.labels.take(rows)
        return replace(self, cloud=self.cloud[rows], sights=sights, labels=labels)


def _merged(labels: list[Labels | None], clouds: list[Cloud]) -> Labels | None:
    """A label means the same thing in every view."""
    if all(own is None for own in labels):
        return None
    pairs = zip(labels, clouds, strict=True)
    return np.concatenate([np.zeros(len(cloud), np.int64) if own is None else own for own, cloud in pairs])


def _sights(points: Points, viewpoint: Floats | None, config: Config) -> Iterator[Sight]:
    """One for each distinct viewpoint that the points do not contradict."""
    if viewpoint is None:
        return
    detail, origins = config.bounds.detail, np.unique(thinned(viewpoint.reshape(-1, 3), 1000), axis=0)
    finest = detail / config.scene.near_range / PIXELS_PER_DETAIL
    for origin in origins if len(origins) <= MOST_VIEWPOINTS else ():
        rows = None if viewpoint.ndim == 1 else np.flatnonzero((viewpoint == origin).all(axis=1)).astype(np.int32)
        if sight := Sight.of(points if rows is None else points[rows], origin, finest, detail):
            yield sight if rows is None else sight.renumbered(_numbers(0, len(rows)), rows, len(rows))


def _numbers(first: int, count: int) -> Indices:
    return np.arange(first, first + count, dtype=np.int32)
