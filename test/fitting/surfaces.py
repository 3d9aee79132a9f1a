"""Clouds on known ellipsoids."""

import numpy as np
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid
from ellipsoid_fitter_ros.tools.raycast import ellipsoid_ranges, plane_ranges

ORIGIN = np.zeros(3)


def unit_vectors(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def posed(rng, semi_axes=(0.3, 0.2, 0.12), center=(0.2, -0.1, 2.0)):
    return Ellipsoid(center, semi_axes, Rotation.from_quat(rng.normal(size=4)).as_matrix())


def all_round(rng, truth, count=400, noise=0.004):
    return truth.center + unit_vectors(rng, count) @ truth.matrix + noise * rng.normal(size=(count, 3))


def rays_towards(rng, truth, count, width=1.05):
    rays = truth.center + width * truth.semi_axes.max() * rng.uniform(-1, 1, (count, 3)) * (1, 1, 0)
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def one_side(rng, truth, count=800, noise=0.004, rays=None, errors=None):
    """What a range sensor at the origin sees."""
    rays = rays_towards(rng, truth, 60 * count) if rays is None else rays
    ranges = ellipsoid_ranges(rays, truth)
    hits = np.flatnonzero(np.isfinite(ranges))[:count]
    errors = rng.normal(size=len(hits)) if errors is None else errors[: len(hits)]
    return rays[hits] * (ranges[hits] + noise * errors)[:, None]


def table_behind(rng, truth, count, noise=0.004):
    """A plane that touches the ellipsoid, less the part that it hides."""
    normal, rays = np.array([0.0, 0.7, 0.714]), rays_towards(rng, truth, 2 * count, width=2.0)
    rays = rays[np.isinf(ellipsoid_ranges(rays, truth))][:count]
    contact = truth.center + truth.matrix @ truth.matrix @ normal / np.linalg.norm(truth.matrix @ normal)
    return rays * (plane_ranges(rays, contact, normal) + noise * rng.normal(size=len(rays)))[:, None]


def scatter(rng, truth, count):
    return truth.center + 1.3 * truth.semi_axes.max() * rng.uniform(-1, 1, (count, 3))


def mixed(rng, *parts):
    return rng.permutation(np.vstack(parts))


def error(found, truth):
    """The greatest gap between the two surfaces, in the truth's radii, to first order."""
    to_sphere = np.linalg.inv(truth.matrix)
    stretches = np.linalg.svd(to_sphere @ found.matrix, compute_uv=False)
    return np.linalg.norm(to_sphere @ (found.center - truth.center)) + abs(stretches - 1).max()


def parameters(ellipsoid):
    return np.r_[ellipsoid.center, ellipsoid.matrix[np.triu_indices(3)]]
