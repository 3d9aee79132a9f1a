"""A stream's ellipsoids: those of the last frame are followed, and the costly search goes where things have changed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros.arrays import Mask, Points
from ellipsoid_fitter_ros.fitting.em import improve
from ellipsoid_fitter_ros.fitting.found import Found, surfaces_of
from ellipsoid_fitter_ros.fitting.heap import FEWEST_INLIERS, confirmed, search
from ellipsoid_fitter_ros.fitting.linear import solve
from ellipsoid_fitter_ros.fitting.patches import distinct
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.surface import LINEAR, RESIDUAL, Surfaces, expect
from ellipsoid_fitter_ros.fitting.symmetric import dots
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.objects import Objects
from ellipsoid_fitter_ros.tracking.refutations import Refutations

CHECKED_POINTS = 256
STILL = 16.0  # chi-square of the shift that the points ask for
CATCH = 0.1  # radii of noise, with which a surface finds points that have moved
CATCHING_STEPS = 3
CHANGED = 0.15  # radii by which an object has moved or grown since it was searched
REACH = 2.0  # of an object, in its root-mean-square radii
PAUSE = 3  # frames after a search in vain
RECHECK_FRAMES = 15
SEARCHED_POINTS = 16_000  # in a frame of a stream


class Searches:
    def __init__(self) -> None:
        self._expected: list[Found] = []
        self._velocities = np.empty((0, 3))
        self._searched = np.empty((0, 5))  # the centroid, radius and frame of each object that was searched
        self._frame = self._paused_until = 0
        self._refutations = Refutations()

    def follow(self, heap: Heap, seconds: float) -> list[Found]:
        """The last frame's ellipsoids that are still there. One that the points confirm keeps its fit."""
        self._frame += 1
        if not self._expected or not len(heap.points):
            return []
        still = _are_still(heap, surfaces_of(self._expected))
        pairs = zip(self._expected, self._velocities, still.tolist(), strict=True)
        expected = [
            last if stays else last.transformed(RigidTransform(translation=velocity * seconds))
            for last, velocity, stays in pairs
        ]
        kept = [each if stays else None for each, stays in zip(expected, still, strict=True)]
        surfaces, anew = surfaces_of(expected), ~still
        starts = _caught(heap, surfaces.chosen(anew))
        rows = np.flatnonzero(anew).tolist()
        turn = self._frame % max(len(still), RECHECK_FRAMES)  # so that no unlucky fit lasts
        if turn < len(still) and still[turn]:
            anew[turn], starts, rows = True, Surfaces.joined(starts, expected[turn].surface), [*rows, turn]
        for row, found in zip(rows, confirmed(heap, starts, surfaces.chosen(~anew)), strict=True):
            kept[row] = found or kept[row]
        followed = [each for each in kept if each]
        shapes = surfaces_of(followed).ellipsoids
        followed = [followed[row] for row in distinct(shapes.centers, shapes.half_sizes[:, 1], len(followed))]
        if len(followed) < len(expected):
            self._paused_until = 0
        return followed

    def search(self, heap: Heap, objects: Objects, known: Sequence[Found], most: int) -> list[Found]:
        """Further ellipsoids in the objects: in all at first, then in those that have changed or waited longest."""
        if self._frame < self._paused_until or len(known) >= most:
            return []
        rows = len(known) + np.flatnonzero(objects.pieces.sizes[len(known) :] >= FEWEST_INLIERS)
        states = np.c_[objects.centroids[rows], objects.radii[rows], np.full(len(rows), -np.inf)]
        if len(self._searched) and len(rows):
            distances, nearest = cKDTree(self._searched[:, :4]).query(states[:, :4])
            same = distances < CHANGED * states[:, 3]
            states[same] = self._searched[nearest[same]]
        order = np.argsort(states[:, 4], kind="stable")
        order = order[states[order, 4] <= self._frame - RECHECK_FRAMES]
        if self._frame > 1:
            sizes = objects.pieces.sizes[rows[order]]
            order = order[sizes.cumsum() - sizes < SEARCHED_POINTS]
        if not len(order):
            return []
        changed = states[order[np.isinf(states[order, 4])]]
        self._refutations.forget(changed[:, :3], REACH * changed[:, 3])
        states[order] = np.c_[
            objects.centroids[rows[order]], objects.radii[rows[order]], np.full(len(order), self._frame)
        ]
        self._searched = states[np.isfinite(states[:, 4])]
        places = objects.pieces.at(rows[order]).points
        found = search(
            heap, places, known, most - len(known), self._frame, partial(self._refutations.confirmed, self._frame)
        )
        self._paused_until = 0 if found else self._frame + 1 + PAUSE
        return found

    def expect(self, found: Sequence[Found], velocities: Points) -> None:
        self._expected, self._velocities = list(found), np.nan_to_num(velocities)

    def move(self, last2now: RigidTransform) -> None:
        self._expected = [each.transformed(last2now) for each in self._expected]
        self._velocities = self._velocities @ last2now.rotation.T
        self._refutations.move(last2now)
        self._searched[:, :3] = last2now.apply(self._searched[:, :3])


def _are_still(heap: Heap, surfaces: Surfaces) -> Mask:
    expectation = expect(surfaces, heap.near(surfaces, CHECKED_POINTS, surfaces, 0))
    pulls, stiffness = expectation.moments[:, RESIDUAL, LINEAR], expectation.moments[:, LINEAR, LINEAR] + IDENTITY
    shifts = solve(stiffness, pulls[..., None])[..., 0]
    as_many = expectation.inliers > np.maximum(0.75 * surfaces.share * expectation.offered, FEWEST_INLIERS)
    return np.asarray(as_many & (dots(shifts, pulls) < STILL))


def _caught(heap: Heap, surfaces: Surfaces) -> Surfaces:
    if not len(surfaces.share):
        return surfaces
    surfaces = surfaces._replace(noise=surfaces.noise + CATCH**2 * IDENTITY)
    return improve(surfaces, heap.near(surfaces, CHECKED_POINTS, surfaces, 0), CATCHING_STEPS)
