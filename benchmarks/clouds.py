"""Seeded clouds of a known ellipsoid, and the errors of a fit to them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid
from ellipsoid_fitter_ros.arrays import Points, Vector
from ellipsoid_fitter_ros.geometry.normals import dot, unit


class Trial(NamedTuple):
    points: Points
    truth: Ellipsoid
    viewpoint: Vector | None = None


def trials(make: Callable[[Generator], Trial], count: int) -> list[Trial]:
    return [make(np.random.default_rng([2021, seed])) for seed in range(count)]


def all_round(rng: Generator, count: int = 200, noise: float = 0.05, outliers: int = 0, ratio: float = 2.5) -> Trial:
    """As in the paper, the noise is added on the unit sphere, before it is stretched."""
    truth = _random_ellipsoid(rng, rng.uniform(-1, 1, 3), 1.0, ratio)
    on_sphere = unit(rng.normal(size=(count, 3))) + rng.normal(scale=noise, size=(count, 3))
    return Trial(_with_outliers(rng, truth.center + on_sphere @ truth.matrix, truth, outliers, 1.2), truth)


def one_side(rng: Generator, count: int = 500, outliers: int = 0, hidden: float = 0.0, wall: int = 0) -> Trial:
    """A 16 cm object 0.8 m from a range sensor at the origin, with 1.5 mm of noise along the rays.

    `hidden` is the share of its outline that is covered; `wall` counts points of a plane that touches it from behind.
    """
    truth = _random_ellipsoid(rng, np.array([0.0, 0.0, 0.8]), 0.08, 2.0)
    rays = unit(np.c_[rng.uniform(-0.13, 0.13, (12 * count + 2 * wall, 2)), np.ones(12 * count + 2 * wall)])
    ranges = _ranges(rays, truth)
    hits = np.flatnonzero(np.isfinite(ranges))
    hits = hits[rays[hits, 1] <= np.quantile(rays[hits, 1], 1 - hidden)][:count]
    misses = np.flatnonzero(np.isnan(ranges))[:wall]
    normal = unit(np.array([0.3, 0.4, 1.0]))
    ranges[misses] = (normal @ truth.center + np.linalg.norm(truth.matrix @ normal)) / (rays[misses] @ normal)
    seen = np.r_[hits, misses]
    points = rays[seen] * rng.normal(ranges[seen], 0.0015)[:, None]
    return Trial(_with_outliers(rng, points, truth, outliers, 1.5), truth, np.zeros(3))


def errors(fitted: Ellipsoid | None, truth: Ellipsoid) -> tuple[float, float]:
    """Of the centre and of the shape; infinite if there is no fit."""
    if fitted is None:
        return math.inf, math.inf
    stretches = np.linalg.svd((fitted.rotation / fitted.semi_axes).T @ truth.matrix, compute_uv=False)
    centre = np.linalg.norm(fitted.center - truth.center) / np.cbrt(truth.semi_axes.prod())
    return float(centre), float(stretches[0] / stretches[2] - 1)


def _random_ellipsoid(rng: Generator, center: Vector, longest: float, ratio: float) -> Ellipsoid:
    semi_axes = longest / ratio ** np.array([0.0, rng.uniform(), 1.0])
    return Ellipsoid(center, semi_axes, Rotation.from_quat(rng.normal(size=4)).as_matrix())


def _with_outliers(rng: Generator, points: Points, truth: Ellipsoid, count: int, reach: float) -> Points:
    """They fill a cube that reaches this many longest semi-axes from the centre."""
    outliers = truth.center + rng.uniform(-reach, reach, (count, 3)) * truth.semi_axes.max()
    return rng.permutation(np.r_[points, outliers])


def _ranges(rays: Points, ellipsoid: Ellipsoid) -> np.ndarray:
    """From the origin; NaN where a ray misses."""
    to_sphere = ellipsoid.rotation / ellipsoid.semi_axes
    steps, center = rays @ to_sphere, ellipsoid.center @ to_sphere
    nearest = steps @ center / dot(steps, steps)
    passing = nearest[:, None] * steps - center
    with np.errstate(invalid="ignore"):
        return nearest - np.sqrt((1 - dot(passing, passing)) / dot(steps, steps))
