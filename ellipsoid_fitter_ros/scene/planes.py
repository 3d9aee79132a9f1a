"""Floors, tables and walls: found on a survey of the cloud, then taken off at full resolution."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask, Matrix, Vector, spread_rows, thinned
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.config.settings import SceneConfig
from ellipsoid_fitter_ros.geometry.rotations import basis_around
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.scene.perspective import foreshortened

SURVEY_POINTS = 6000
VOTERS = 512
GUESSES = 64
MOST_GROWTH = 4.0  # of the tolerance with range; a slab is as thick as its farthest points make it
CELLS_PER_PLANE = 36  # on the smallest plane
FLAT_SHARE = 0.7  # of a cell's points; a plane that merely cuts through something has far fewer
MOST_THROUGH = 0.35  # rays that pass through a plane's rectangle, per ray that ends on it
LEAST_INCIDENCE = 0.02  # sine; a lidar's ring is itself a plane, seen edge-on

_TURNS = np.linspace(0, math.pi / 2, 18, endpoint=False)
_DIRECTIONS = np.array([np.r_[np.cos(_TURNS), -np.sin(_TURNS)], np.r_[np.sin(_TURNS), np.cos(_TURNS)]]).T


class Patch(NamedTuple):
    """A rectangle within which a plane takes points."""

    center: Vector
    axes: Matrix  # as rows; the last is the normal
    limits: Floats  # (2,) half-lengths
    area: float  # that was seen


class Survey(NamedTuple):
    points: Floats  # (3, n), from `origin`
    origin: Vector  # the sensor, if it is known
    tolerances: Floats
    ranges: Floats | None
    cell_of: NDArray[np.intp]
    cell_size: float


def remove_planes(cloud: Cloud, config: SceneConfig) -> tuple[tuple[Slab, ...], Cloud]:
    """The planes, and the points that are on none. Every other point is inside a slab."""
    patches = _find_patches(_survey(cloud, config), config) if config.max_planes and len(cloud) else []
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
    untaken = np.ones(len(survey.cell_of), bool)
    untried, rng, failures = untaken.copy(), np.random.default_rng(0), 0
    patches: list[Patch] = []
    while (
        len(patches) < config.max_planes
        and failures < max(config.max_planes - 1, 2)
        and untried.sum() >= CELLS_PER_PLANE
    ):
        normal, offset = _best_guess(survey, np.flatnonzero(untried), rng)
        near = untaken & (abs(normal @ survey.points - offset) < survey.tolerances)
        untried &= ~near
        patch = None
        if _flat(survey, untaken, near, 0.15).sum() >= CELLS_PER_PLANE / 2:  # worth refining
            normal, offset, near = _refined(survey, untaken, normal, offset)
            untried &= ~near
            patch = _patch(survey, _flat(survey, untaken, near, 0.3), normal, offset, config)
        if patch is None or _is_a_face(patch, patches, survey.points[:, ~untaken], survey.origin, config):
            failures += 1
            continue
        in_patch = abs(patch.axes[:2] @ (survey.points - (patch.center - survey.origin)[:, None]))
        untaken &= ~(near & (in_patch[0] <= patch.limits[0]) & (in_patch[1] <= patch.limits[1]))
        patches.append(patch)
    return patches


def _best_guess(survey: Survey, rows: NDArray[np.intp], rng: np.random.Generator) -> tuple[Vector, float]:
    """Of planes through an anchor and two of its neighbours, the one that the most of the `rows` are near."""
    rows = rows[spread_rows(len(rows), VOTERS)]
    voters = survey.points.take(rows, axis=1)
    drawn = voters.take(rng.integers(len(rows), size=(GUESSES, 24)), axis=1)
    anchors, arms = drawn[:, :, 0], drawn[:, :, 1:] - drawn[:, :, :1]
    nearest = np.einsum("ikn,ikn->kn", arms, arms).argsort(axis=1)
    guess = np.arange(GUESSES)
    normals = np.cross(arms[:, guess, nearest[:, 0]], arms[:, guess, nearest[guess, 1 + guess % 4]], axis=0)
    lengths = np.sqrt(np.einsum("ik,ik->k", normals, normals))
    normals /= np.where(lengths > 0, lengths, 1)
    offsets = np.where(lengths > 0, np.einsum("ik,ik->k", normals, anchors), np.inf)
    votes = (abs(normals.T @ voters - offsets[:, None]) < survey.tolerances[rows]).sum(axis=1)
    if survey.ranges is not None:
        votes *= abs(offsets) > MOST_GROWTH * survey.tolerances.min()  # not edge-on
    best = int(votes.argmax())
    return normals[:, best], float(offsets[best])


def _flat(survey: Survey, untaken: Mask, near: Mask, least_share: float) -> Mask:
    """The near points in cells where the plane is what the sensor sees; none if too few of them are."""
    on_plane, present = np.bincount(survey.cell_of, near), np.bincount(survey.cell_of, untaken)
    flat = near & ((on_plane >= 2) & (on_plane >= FLAT_SHARE * present))[survey.cell_of]
    return np.asarray(flat & (flat.sum() >= least_share * on_plane @ (present >= 2)))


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


def _patch(survey: Survey, flat: Mask, normal: Vector, offset: float, config: SceneConfig) -> Patch | None:
    """The rectangle around the flat points; None if they cover too little, or are seen edge-on or seen through."""
    if flat.sum() < CELLS_PER_PLANE:
        return None
    if survey.ranges is not None and abs(offset) < LEAST_INCIDENCE * survey.ranges[flat].mean():
        return None
    basis = basis_around(normal).T
    in_plane = basis[:2] @ survey.points.compress(flat, axis=1)
    area = _area(in_plane, survey.cell_size)
    if area < config.min_plane_area:
        return None
    along = _DIRECTIONS @ in_plane
    low, high = along.min(axis=1).reshape(2, -1), along.max(axis=1).reshape(2, -1)
    turn = int((high - low).prod(axis=0).argmin())
    axes = np.vstack([_DIRECTIONS[[turn, turn + len(_TURNS)]] @ basis[:2], normal])
    middle, half = (low + high)[:, turn] / 2, (high - low)[:, turn] / 2
    if survey.ranges is not None and _rays_through(survey, axes, middle, half, offset) > MOST_THROUGH * flat.sum():
        return None
    # The survey misses the rim, and cells there are shared with whatever the plane meets.
    return Patch(survey.origin + np.r_[middle, offset] @ axes, axes, 1.1 * half + 2 * survey.cell_size, area)


def _is_a_face(patch: Patch, larger: list[Patch], taken: Floats, origin: Vector, config: SceneConfig) -> bool:
    """A small plane that stands on a larger one, which goes on behind it, is the face of a box."""
    if patch.area > 4 * config.min_plane_area:
        return False
    depths = patch.axes[2] @ taken - patch.axes[2] @ (patch.center - origin)
    clear = MOST_GROWTH * config.plane_tolerance
    for other in larger if (depths < -clear).sum() > 0.05 * len(depths) else ():
        x, y, height = other.axes @ (patch.center - other.center)
        if abs(x) < other.limits[0] and abs(y) < other.limits[1] and clear < height < math.sqrt(patch.area):
            return True
    return False


def _rays_through(survey: Survey, axes: Matrix, middle: Floats, half: Floats, offset: float) -> int:
    """How many points the sensor saw through the rectangle."""
    u, v, w = axes @ survey.points
    behind = w < offset - 2 * survey.tolerances
    crossing = offset / w[behind]
    return int(
        ((abs(u[behind] * crossing - middle[0]) < half[0]) & (abs(v[behind] * crossing - middle[1]) < half[1])).sum()
    )


def _area(in_plane: Floats, cell_size: float) -> float:
    """Of the cells that the (2, n) points occupy, less the half of each rim cell that is empty on average."""
    cells = np.floor(in_plane / cell_size)
    count = len(np.unique(cells[0] * 2.0**26 + cells[1]))
    return max(math.sqrt(count) - 1, 0) ** 2 * cell_size**2
