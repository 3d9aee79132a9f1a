"""A frame's objects and their fits. An ellipsoid or a label is an object of its own, whatever it touches."""

from __future__ import annotations

from itertools import islice

import numpy as np

from ellipsoid_fitter_ros.arrays import Indices, Labels, Points, Vector
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.found import Found, claims
from ellipsoid_fitter_ros.fitting.labelled import fit_labels
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.claims import split_around
from ellipsoid_fitter_ros.scene.objects import Objects
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.tracking.searches import Searches


class Recogniser:
    def __init__(self) -> None:
        self._searches = Searches()
        self._found: list[Found] = []

    def recognise(
        self, region: Region, up: Vector | None, most: int, seconds: float, config: Config, watch: Stopwatch
    ) -> tuple[Objects, list[Fit]]:
        """At most so many objects, and the fits of the first ones. `seconds` have passed since the last frame."""
        if region.labels is None:
            objects = self._searched(region, up, most, seconds, config, watch)
            fits = [each.fit for each in self._found]
        else:
            self._found = []
            owners, fits = _labelled(
                Heap.of(region.cloud, Prior.set_in(config.fit), region.sights), region.labels, most
            )
            watch.lap("fit")
            objects = split_around(region, owners, [fit.ellipsoid for fit in fits], config.scene, most, up)
            watch.lap("clusters")
        return objects, fits

    def move(self, last2now: RigidTransform) -> None:
        self._searches.move(last2now)

    def expect(self, velocities: Points) -> None:
        """Takes those of this frame's objects."""
        self._searches.expect(self._found, velocities[: len(self._found)])

    def _searched(
        self, region: Region, up: Vector | None, most: int, seconds: float, config: Config, watch: Stopwatch
    ) -> Objects:
        def split(found: list[Found]) -> Objects:
            self._found, owners = _with_points(found[:most_own], region.cloud)
            watch.lap("fit")
            objects = split_around(region, owners, [each.fit.ellipsoid for each in self._found], config.scene, most, up)
            watch.lap("clusters")
            return objects

        heap = Heap.of(downsample(region.cloud, config.voxel.leaf_size), Prior.set_in(config.fit), region.sights)
        most_own = max(most - 1, 1)
        objects = split(self._searches.follow(heap, seconds))
        new = self._searches.search(heap, objects, self._found, most_own)
        watch.lap("fit")
        return split(self._found + new) if new else objects


def _with_points(found: list[Found], cloud: Cloud) -> tuple[list[Found], Indices]:
    """Those that claim any, and each point's."""
    owners = claims(found, cloud.points) if found else np.empty(0, np.int32)
    counts = np.bincount(owners + 1, minlength=len(found) + 1)[1:]
    return (found, owners) if counts.all() else _with_points([found[row] for row in np.flatnonzero(counts)], cloud)


def _labelled(heap: Heap, labels: Labels, most: int) -> tuple[Indices, list[Fit]]:
    """Each point's label, numbered from 0, unless the mask has only bled onto it; and their fits."""
    owners = np.full(len(labels), -1, np.int32)
    fits: list[Fit] = []
    for rows, fit in islice(fit_labels(heap, labels), max(most - 1, 1)):
        owners[rows[fit.inliers]] = len(fits)
        fits.append(fit)
    return owners, fits
