"""A few thousand points of a cloud, on which planes are guessed and refined."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, Vector, spread_rows, thinned
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.scene.perspective import foreshortened

POINTS = 6000
VOTERS = 384
GUESSES = 48
WIDTHS = (2.0, 1.5, *[1.0] * 12)  # of the band in each step of refinement, in tolerances
SETTLED = 0.02  # tolerances; on a crowded table, a tilted guess creeps towards the truth
MOST_GROWTH = 4.0  # of the tolerance with range; a slab is as thick as its farthest points make it
CELLS_PER_PLANE = 36  # on the smallest plane
FLAT_SHARE = 0.7  # of a cell's points; a plane that merely cuts through something has far fewer


class Plane(NamedTuple):
    normal: Vector
    offset: float  # normal . point, from the survey's origin


class Survey(NamedTuple):
    points: Floats  # (3, n), from `origin`
    origin: Vector  # the sensor, if it is known
    ranges: Floats | None  # None if it is not
    tolerances: Floats
    cell_of: NDArray[np.intp]
    cell_centers: Points  # foreshortened
    cell_size: float

    @classmethod
    def of(cls, cloud: Cloud, config: SceneConfig) -> Survey:
        points, sensor = thinned(cloud.points, POINTS), cloud.sensor
        origin = np.median(points, axis=0) if sensor is None else sensor
        offsets = np.subtract(points.T, origin[:, None], order="C")
        squares = np.einsum("in,in->n", offsets, offsets)
        growth = np.ones(len(points)) if sensor is None else np.clip(squares / config.near_range**2, 1, MOST_GROWTH)
        cell_size = math.sqrt(config.min_plane_area / CELLS_PER_PLANE)
        centers, cell_of = _kernels.voxelize(foreshortened(points, sensor, config.near_range), cell_size)
        ranges = None if sensor is None else np.sqrt(squares)
        return cls(
            offsets, origin, ranges, config.plane_tolerance * growth, cell_of.astype(np.intp), centers, cell_size
        )

    def near(self, plane: Plane) -> Mask:
        return np.asarray(abs(plane.normal @ self.points - plane.offset) < self.tolerances)

    def near_and_behind(self, plane: Plane, among: Mask) -> tuple[Mask, Mask]:
        """The points on the plane, and those up to a few tolerances beyond it."""
        heights = (plane.normal @ self.points - plane.offset) / self.tolerances
        return among & (abs(heights) < 1), among & (abs(heights + 3) < 2)

    def flat(self, near: Mask, among: Mask) -> Mask:
        """The near points in cells where the plane is what the sensor sees."""
        on_plane, present = np.bincount(self.cell_of, near), np.bincount(self.cell_of, among)
        return np.asarray(near & ((on_plane >= 2) & (on_plane >= FLAT_SHARE * present)).take(self.cell_of))

    def largest_part(self, chosen: Mask) -> Mask:
        """The most of the chosen points that hang together."""
        rows = np.flatnonzero(chosen)
        cell_of, group_of = _kernels.link_cells(self.cell_centers[self.cell_of[rows]], self.cell_size)
        groups, part = group_of[cell_of], np.zeros_like(chosen)
        part[rows[groups == np.bincount(groups, minlength=1).argmax()]] = True
        return part

    def best_guess(self, among: Mask, rng: np.random.Generator) -> Plane:
        """Of planes through an anchor and two of its neighbours, the one that the most points are near."""
        rows = np.flatnonzero(among)
        rows = rows[spread_rows(len(rows), VOTERS)]
        voters, tolerances = self.points.take(rows, axis=1), self.tolerances[rows]
        drawn = voters.take(rng.integers(len(rows), size=(GUESSES, 24)), axis=1)
        anchors, arms = drawn[:, :, 0], drawn[:, :, 1:] - drawn[:, :, :1]
        nearest, guess = np.einsum("ikn,ikn->kn", arms, arms).argsort(axis=1), np.arange(GUESSES)
        normals = np.cross(arms[:, guess, nearest[:, 0]], arms[:, guess, nearest[guess, 1 + guess % 4]], axis=0)
        lengths = np.sqrt(np.einsum("ik,ik->k", normals, normals))
        normals /= np.where(lengths > 0, lengths, 1)
        offsets = np.where(lengths > 0, np.einsum("ik,ik->k", normals, anchors), np.inf)
        votes = (abs(normals.T @ voters - offsets[:, None]) < tolerances).sum(axis=1)
        if self.ranges is not None:
            votes *= abs(offsets) > MOST_GROWTH * tolerances.min()  # not edge-on
        best = int(votes.argmax())
        return Plane(normals[:, best], float(offsets[best]))

    def refined(self, plane: Plane, among: Mask) -> Plane:
        """By reweighted least squares, with the normal towards the origin."""
        rows = np.flatnonzero(among)
        rows = rows[spread_rows(len(rows), POINTS // 3)]
        points, precisions = self.points.take(rows, axis=1), self.tolerances.take(rows) ** -2.0
        heights = plane.normal @ points - plane.offset
        for width in WIDTHS:
            weights = np.maximum(width**2 - heights**2 * precisions, 0) * precisions
            mean = points @ weights / max(float(weights.sum()), 1e-300)
            offsets = points - mean[:, None]
            normal = np.linalg.eigh((offsets * weights) @ offsets.T)[1][:, 0]
            offset = float(normal @ mean)
            plane = Plane(-normal, -offset) if offset > 0 else Plane(normal, offset)
            heights, before = plane.normal @ points - plane.offset, heights
            if width == 1 and (weights * precisions) @ (heights - before) ** 2 < SETTLED**2 * weights.sum():
                break
        return plane
