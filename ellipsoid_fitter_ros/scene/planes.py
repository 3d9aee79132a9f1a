"""Floors, tables and walls: found on a survey of the cloud, then taken off at full resolution."""

import math
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask, Matrix, Points, Vector, spread_rows, thinned
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.geometry.rotations import basis_around
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.scene.perspective import foreshortened

SURVEY_POINTS = 6000
VOTERS = 768
GUESSES = 128
LEAST_SHARE = 0.02  # of the points
SPARE_ATTEMPTS = 3  # for the faces of objects, which are tried and turned down
MOST_GROWTH = 4.0  # of the tolerance with range; a slab is as thick as its farthest points make it
CELLS_PER_PLANE = 36  # on the smallest plane
FLAT_SHARE = 0.7  # of a cell's points; a plane that merely cuts through something has far fewer
LEAST_INCIDENCE = 0.05  # sine; a lidar's ring is itself a plane, seen edge-on

_TURNS = np.linspace(0, math.pi / 2, 18, endpoint=False)
_DIRECTIONS = np.array([np.r_[np.cos(_TURNS), -np.sin(_TURNS)], np.r_[np.sin(_TURNS), np.cos(_TURNS)]]).T


class Patch(NamedTuple):
    """A rectangle within which a plane takes points."""

    center: Vector
    axes: Matrix  # as rows; the last is the normal
    limits: Floats  # (2,) half-lengths


class Survey(NamedTuple):
    points: Floats  # (3, n), from `origin`
    origin: Vector  # the sensor, if it is known
    tolerances: Floats
    ranges: Floats | None
    cell_of: np.ndarray
    cell_size: float


def remove_planes(cloud: Cloud, config: SceneConfig) -> tuple[tuple[Slab, ...], Cloud]:
    """The planes, and the points that are on none. Every other point is inside a slab."""
    patches = _find_patches(_survey(cloud, config), config) if config.max_planes and len(cloud) >= 50 else []
    if not patches:
        return (), cloud
    sensor, tolerance = cloud.sensor, config.plane_tolerance
    rest, boxes = _kernels.split_planes(
        cloud.points,
        np.zeros(3) if sensor is None else sensor,
        [np.vstack([patch.axes, patch.center]) for patch in patches],
        [patch.limits for patch in patches],
        tolerance,
        0.0 if sensor is None else tolerance / config.near_range**2,
        MOST_GROWTH * tolerance,
    )
    slabs = (_slab(patch, *box) for patch, box in zip(patches, boxes, strict=True) if np.isfinite(box).all())
    return tuple(slabs), cloud[rest]


def _slab(patch: Patch, low: Vector, high: Vector) -> Slab:
    rounding = 1e-6 + 1e-14 * abs(patch.center).max()
    return Slab(patch.center + (low + high) / 2 @ patch.axes, (high - low) / 2 + rounding, patch.axes.T)


def _survey(cloud: Cloud, config: SceneConfig) -> Survey:
    points, sensor = thinned(cloud.points, SURVEY_POINTS), cloud.sensor
    origin = np.median(points, axis=0) if sensor is None else sensor
    offsets = np.subtract(points.T, origin[:, None], order="C")
    squares = np.einsum("in,in->n", offsets, offsets)
    growth = np.ones(len(points)) if sensor is None else np.clip(squares / config.near_range**2, 1, MOST_GROWTH)
    cell_size = math.sqrt(config.min_plane_area / CELLS_PER_PLANE)
    cell_of = _kernels.voxelize(foreshortened(points, sensor, config.near_range), cell_size)[1].astype(np.intp)
    ranges = None if sensor is None else np.sqrt(squares)
    return Survey(offsets, origin, config.plane_tolerance * growth, ranges, cell_of, cell_size)


def _find_patches(survey: Survey, config: SceneConfig) -> list[Patch]:
    voters = spread_rows(len(survey.cell_of), VOTERS)
    normals, offsets = _guesses(survey.points[:, voters])
    votes = (abs(normals @ survey.points[:, voters] - offsets[:, None]) < survey.tolerances[voters]).astype(np.float32)
    untaken, untried = np.ones(len(survey.cell_of), bool), np.ones(len(voters), np.float32)
    patches: list[Patch] = []
    for _ in range(config.max_planes + SPARE_ATTEMPTS):
        support = votes @ untried
        best = int(support.argmax())
        if len(patches) == config.max_planes or support[best] < max(LEAST_SHARE * len(voters), 10):
            break
        normal, offset, near = _refined(survey, untaken, normals[best], float(offsets[best]))
        untried *= (1 - votes[best]) * ~near[voters]
        patch = _patch(survey, untaken, normal, offset, near, config)
        if patch is not None:
            in_patch = abs(patch.axes[:2] @ (survey.points - (patch.center - survey.origin)[:, None]))
            untaken &= ~(near & (in_patch[0] <= patch.limits[0]) & (in_patch[1] <= patch.limits[1]))
            patches.append(patch)
    return patches


def _guesses(points: Floats) -> tuple[Points, Floats]:
    """Planes through an anchor and two of its neighbours. Among the (3, n) points, some are near, some wide apart."""
    anchors = points[:, spread_rows(points.shape[1], GUESSES)].T
    rng, rows = np.random.default_rng(0), np.arange(len(anchors))[:, None]
    others = points.T[rng.integers(points.shape[1], size=(len(anchors), 48))] - anchors[:, None]
    by_distance = np.einsum("kni,kni->kn", others, others).argsort(axis=1)
    first, second = others[
        rows, by_distance[rows, np.resize([[0, 1], [1, 3], [1, 2], [3, 8]], (len(rows), 2))]
    ].swapaxes(0, 1)
    normals = np.cross(first, second)
    lengths = np.linalg.norm(normals, axis=1)
    normals /= np.where(lengths > 0, lengths, 1)[:, None]
    return normals, np.where(lengths > 0, (normals * anchors).sum(axis=1), np.inf)


def _refined(survey: Survey, untaken: Mask, normal: Vector, offset: float) -> tuple[Vector, float, Mask]:
    """Reweighted least squares. Returns the plane with its normal towards the sensor, and the points near it."""
    precisions = untaken / survey.tolerances**2
    for width in 2.0, 1.5, 1.0, 1.0:
        weights = np.maximum(width**2 - ((normal @ survey.points - offset) / survey.tolerances) ** 2, 0) * precisions
        mean = survey.points @ weights / max(float(weights.sum()), 1e-300)
        offsets = survey.points - mean[:, None]
        normal = np.linalg.eigh((offsets * weights) @ offsets.T)[1][:, 0]
        normal = -normal if normal @ mean > 0 else normal
        offset = float(normal @ mean)
    return normal, offset, untaken & (abs(normal @ survey.points - offset) < survey.tolerances)


def _patch(
    survey: Survey, untaken: Mask, normal: Vector, offset: float, near: Mask, config: SceneConfig
) -> Patch | None:
    """The rectangle around the cells in which the plane is what the sensor sees; None if they cover too little."""
    cells = int(survey.cell_of.max()) + 1
    on_plane, present = np.bincount(survey.cell_of, near, cells), np.bincount(survey.cell_of, untaken, cells)
    flat = near & ((on_plane >= 2) & (on_plane >= FLAT_SHARE * present))[survey.cell_of]
    if flat.sum() < max(0.5 * near.sum(), CELLS_PER_PLANE):
        return None
    if survey.ranges is not None and abs(offset) < LEAST_INCIDENCE * survey.ranges[flat].mean():
        return None
    basis = basis_around(normal).T
    in_plane = basis[:2] @ survey.points.compress(flat, axis=1)
    if _area(in_plane, survey.cell_size) < config.min_plane_area:
        return None
    along = _DIRECTIONS @ in_plane
    low, high = along.min(axis=1).reshape(2, -1), along.max(axis=1).reshape(2, -1)
    turn = int((high - low).prod(axis=0).argmin())
    axes = np.vstack([_DIRECTIONS[[turn, turn + len(_TURNS)]] @ basis[:2], normal])
    middle, half = (low + high)[:, turn] / 2, (high - low)[:, turn] / 2
    # The survey misses the rim, and cells there are shared with whatever the plane meets.
    return Patch(survey.origin + np.r_[middle, offset] @ axes, axes, 1.1 * half + 2 * survey.cell_size)


def _area(in_plane: Floats, cell_size: float) -> float:
    """Of the cells that the (2, n) points occupy, less the half of each rim cell that is empty on average."""
    cells = np.floor(in_plane / cell_size)
    count = len(np.unique(cells[0] * 2.0**26 + cells[1]))
    return max(math.sqrt(count) - 1, 0) ** 2 * cell_size**2
