"""A frame's objects and their fits. An ellipsoid or a label is an object of its own, whatever it touches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Indices, Labels, Vector
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid
from ellipsoid_fitter_ros.fitting.found import Found, among, claims
from ellipsoid_fitter_ros.fitting.labelled import fit_labels
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.geometry.enclosing import principal_boxes
from ellipsoid_fitter_ros.scene.claims import split_around
from ellipsoid_fitter_ros.scene.objects import Objects
from ellipsoid_fitter_ros.scene.shapes import stand_ins
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.tracking.searches import Searches


class Recognised(NamedTuple):
    objects: Objects
    voxels: list[Cloud]  # each object's thinned points
    fits: list[Fit]  # over those


class Recogniser:
    def __init__(self) -> None:
        self._searches = Searches()
        self._found: list[Found] = []

    def recognise(
        self, region: Region, up: Vector | None, most: int, seconds: float, config: Config, watch: Stopwatch
    ) -> Recognised:
        """At most so many objects. `seconds` have passed since the last frame."""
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
        voxels = [downsample(cloud, config.voxel.leaf_size) for cloud in objects.clouds]
        watch.lap("voxels")
        own = [among(fit, cloud.points) for fit, cloud in zip(fits, voxels, strict=False)]
        if config.fit.method == "mixture":
            own = [_by_mixture(fit, cloud) for fit, cloud in zip(own, voxels, strict=False)]
        others = stand_ins(voxels[len(own) :], principal_boxes(objects.pieces).at(slice(len(own), None)))
        watch.lap("fit")
        return Recognised(objects, voxels, own + others)

    def expect(self, velocities: Sequence[Vector | None]) -> None:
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


def _by_mixture(fit: Fit, cloud: Cloud) -> Fit:
    """The paper's estimate of the same object, unless that is no ellipsoid."""
    try:
        own = fit_ellipsoid(cloud.points, method="mixture")
    except FitError:
        return fit
    return replace(own, label=fit.label) if own.is_ellipsoid and fit.is_ellipsoid else fit
