"""Whether a plane is a real floor, table or wall, and the rectangle of it that was seen."""

import math
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Mask, Matrix, Vector, spread_rows
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.geometry.rotations import basis_around
from ellipsoid_fitter_ros.scene.survey import CELLS_PER_PLANE, MOST_GROWTH, Plane, Survey

LEAST_FLAT = 0.4  # share of the near points; with fewer, the plane cuts through much besides what it lies on
MOST_THROUGH = 0.35  # rays that pass through a plane's rectangle, per ray that ends on it
LEAST_INCIDENCE = 0.02  # sine; a lidar's ring is itself a plane, seen edge-on
FEWEST_CELLS = CELLS_PER_PLANE // 4  # flat ones, for a guess to be worth refining
MOST_BEHIND = 0.1  # points just behind a plane, per point on it
LARGEST_FACE = 4.0  # times the smallest plane's area

_TURNS = np.linspace(0, math.pi / 2, 18, endpoint=False)
_DIRECTIONS = np.array([np.r_[np.cos(_TURNS), -np.sin(_TURNS)], np.r_[np.sin(_TURNS), np.cos(_TURNS)]]).T


class Patch(NamedTuple):
    """A rectangle within which a plane takes points."""

    center: Vector  # from the survey's origin
    axes: Matrix  # as rows; the last is the normal
    limits: Floats  # (2,) half-lengths
    area: float  # that was seen

    def covers(self, points: Floats) -> Mask:
        """Whether the (3, n) points are over or under the rectangle."""
        x, y = abs(self.axes[:2] @ points - (self.axes[:2] @ self.center)[:, None])
        return np.asarray((x <= self.limits[0]) & (y <= self.limits[1]))


def find_patches(survey: Survey, config: SceneConfig) -> list[Patch]:
    untaken = np.ones(len(survey.cell_of), bool)
    untried, rng, attempts = untaken.copy(), np.random.default_rng(0), config.max_planes + 1
    patches: list[Patch] = []
    while attempts and len(patches) < config.max_planes and untried.sum() >= CELLS_PER_PLANE:
        guess = survey.best_guess(untried, rng)
        near = untaken & survey.near(guess)
        if np.count_nonzero(np.bincount(survey.cell_of, survey.flat(near, untaken))) < FEWEST_CELLS:
            untried &= ~near
            attempts = max(attempts - 3, 0)  # if the best guess is this small, a large plane is hardly left
            continue
        near, patch = _examine(survey, _lowest_near(survey, guess, untaken), untaken, config)
        untried &= ~near
        if patch is None or _is_a_face(patch, patches, survey, untaken, config):
            attempts -= 1
        else:
            untaken &= ~(near & patch.covers(survey.points))
            patches.append(patch)
    return patches


def _lowest_near(survey: Survey, guess: Plane, untaken: Mask) -> Plane:
    """On a crowded table a plane can settle askew, through flat objects. Part of the table is then seen behind it."""
    plane = survey.refined(guess, untaken)
    near, behind = survey.near_and_behind(plane, untaken)
    if survey.ranges is None or behind.sum() <= max(MOST_BEHIND * near.sum(), CELLS_PER_PLANE):
        return plane
    lower = survey.refined(survey.best_guess(behind, np.random.default_rng(0)), untaken)
    lower_near, lower_behind = survey.near_and_behind(lower, untaken)
    better = lower_near.sum() - lower_behind.sum() > near.sum() - behind.sum()
    return lower if better else plane


def _examine(survey: Survey, plane: Plane, untaken: Mask, config: SceneConfig) -> tuple[Mask, Patch | None]:
    """The points near the plane, and its patch: around all its flat cells, or else their largest part."""
    near = untaken & survey.near(plane)
    flat = survey.flat(near, untaken)
    patch = _patch_around(survey, flat, plane, config) if flat.sum() >= LEAST_FLAT * near.sum() else None
    return near, patch or _patch_around(survey, survey.largest_part(flat), plane, config)


def _patch_around(survey: Survey, flat: Mask, plane: Plane, config: SceneConfig) -> Patch | None:
    """None if the flat points cover too little, or are seen edge-on or seen through."""
    rows = np.flatnonzero(flat)
    if len(rows) < CELLS_PER_PLANE:
        return None
    if survey.ranges is not None and abs(plane.offset) < LEAST_INCIDENCE * survey.ranges.take(rows).mean():
        return None
    basis = basis_around(plane.normal).T[:2]
    in_plane = basis @ survey.points.take(rows, axis=1)
    area = _area(in_plane, survey.cell_size)
    if area < config.min_plane_area:
        return None
    turn = int(
        np.ptp(_DIRECTIONS @ in_plane[:, spread_rows(len(rows), 500)], axis=1).reshape(2, -1).prod(axis=0).argmin()
    )
    sides = _DIRECTIONS[[turn, turn + len(_TURNS)]]
    along, axes = sides @ in_plane, np.vstack([sides @ basis, plane.normal])
    low, high = along.min(axis=1), along.max(axis=1)
    seen = Patch(np.append((low + high) / 2, plane.offset) @ axes, axes, (high - low) / 2, area)
    if survey.ranges is not None and _rays_through(survey, plane, seen) > MOST_THROUGH * len(rows):
        return None
    # The survey misses the rim, and cells there are shared with whatever the plane meets.
    return seen._replace(limits=1.1 * seen.limits + 2 * survey.cell_size)


def _area(in_plane: Floats, cell_size: float) -> float:
    """Of the cells that the (2, n) points occupy, less the half of each rim cell that is empty on average."""
    cells = np.floor(in_plane / cell_size)
    keys = np.sort(cells[0] * 2.0**26 + cells[1])
    return (math.sqrt(1 + np.count_nonzero(keys[1:] != keys[:-1])) - 1) ** 2 * cell_size**2


def _rays_through(survey: Survey, plane: Plane, patch: Patch) -> int:
    depths = plane.normal @ survey.points
    behind = np.flatnonzero(depths < plane.offset - 2 * survey.tolerances)
    return int(patch.covers(survey.points.take(behind, axis=1) * (plane.offset / depths.take(behind))).sum())


def _is_a_face(patch: Patch, larger: list[Patch], survey: Survey, untaken: Mask, config: SceneConfig) -> bool:
    """A small plane that stands on a larger one, which goes on behind it, is the face of a box."""
    if patch.area > LARGEST_FACE * config.min_plane_area or not larger:
        return False
    clear = MOST_GROWTH * config.plane_tolerance
    behind = patch.axes[2] @ survey.points < patch.axes[2] @ patch.center - clear
    return bool(behind[~untaken].mean() > 0.05) and any(
        other.covers(patch.center[:, None])[0]
        and clear < other.axes[2] @ (patch.center - other.center) < math.sqrt(patch.area)
        for other in larger
    )
