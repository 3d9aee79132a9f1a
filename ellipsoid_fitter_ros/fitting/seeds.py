"""Starting points for EM: two guesses for each of several subsets that might be mostly inliers."""

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points, spread_rows
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.surface import ONE_SIDED, Surfaces, facing_of
from ellipsoid_fitter_ros.fitting.symmetric import outers, traces
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY

CLOSED_SPREAD = 0.25  # radii; wide, so that EM anneals from it
SQUEEZE = 1.2
SHARPEN = 10.0


def seeds(sample: Sample, patches: int) -> Surfaces:
    """With no `patches`, the only subset is that of all points."""
    scale = float(sample.extents.max())
    points = (sample.points - sample.middle) / scale
    members = likely_subsets(points, patches) if patches else np.ones((1, len(points)))
    counts = members.sum(axis=1)
    weights = members / counts[:, None]
    share = np.clip(counts / len(points), 0.1, 0.9)
    moments = weighted_moments(points, weights)
    unit = Surfaces.joined(_closed_surfaces(*moments, share), _spheres(points, weights, *moments, share))
    return unit._replace(center=sample.middle + scale * unit.center, to_sphere=unit.to_sphere / scale)


def tightened(candidates: Surfaces) -> Surfaces:
    """Smaller and sharper, with the middle of the seen side in place: a way out for a fit that has taken in clutter."""
    front = candidates.front
    along = outers(front)
    # This keeps the curvature at the front: the depth shrinks by the square of what the width does.
    squeeze = IDENTITY * (1 + (SQUEEZE - 1) * traces(along)[:, None, None]) + (SQUEEZE**2 - SQUEEZE) * along
    shift = np.linalg.solve(candidates.to_sphere, front[..., None])[..., 0] * (1 - SQUEEZE**-2)
    noise = traces(candidates.noise)[:, None, None] / (3 * SHARPEN) * IDENTITY
    return Surfaces(
        candidates.center + shift, squeeze @ candidates.to_sphere, noise, front * ONE_SIDED, 0.8 * candidates.share
    )


def likely_subsets(points: Points, patches: int) -> Floats:
    """(k, n) memberships: all points, the denser ones, and patches of two sizes among those."""
    by_density = np.argsort(_kernels.spacings(points), kind="stable")
    rank = np.empty(len(points))
    rank[by_density] = np.arange(len(points))
    dense = rank < np.maximum(np.array([[0.98], [0.5], [0.2]]) * len(points), 10)

    denser_half = by_density[: max(len(points) * 2 // 3, 10)]
    anchors = points[denser_half[spread_rows(len(denser_half), patches)]]
    closeness = (points[denser_half] ** 2).sum(axis=1) - 2 * anchors @ points[denser_half].T
    sizes = np.maximum(len(denser_half) // (3 + 5 * (np.arange(len(anchors)) % 2)), 8)
    limits = np.sort(closeness)[np.arange(len(anchors)), sizes]
    near = np.zeros((len(anchors), len(points)))
    near[:, denser_half] = closeness <= limits[:, None]
    return np.concatenate([dense, near])


def weighted_moments(points: Points, weights: Floats) -> tuple[Floats, Floats]:
    """The (k, 3) means and (k, 3, 3) covariances under (k, n) weights that sum to 1."""
    means = weights @ points
    products = (weights @ outers(points).reshape(-1, 9)).reshape(-1, 3, 3)
    return means, products - outers(means)


def _closed_surfaces(means: Points, covariances: Floats, share: Floats) -> Surfaces:
    """If a subset covers a surface all round, its covariance is a third of the squared shape matrix."""
    variances, axes = np.linalg.eigh(covariances)
    semi_axes = np.sqrt(3 * np.maximum(variances, 1e-4 * variances[:, 2:]) + 1e-12)
    noise = np.broadcast_to(CLOSED_SPREAD**2 * IDENTITY, axes.shape)
    return Surfaces(means, axes.swapaxes(1, 2) / semi_axes[..., None], noise, np.zeros_like(means), share)


def _spheres(points: Points, weights: Floats, means: Points, covariances: Floats, share: Floats) -> Surfaces:
    """If it covers one side, its curvature gives a sphere: the squared length of a point is linear in the point."""
    squares = (points**2).sum(axis=1)
    mean_square = weights @ squares
    slope = (weights * squares) @ points - mean_square[:, None] * means
    size = traces(covariances) + 1e-12
    ridged = covariances + 1e-4 * size[:, None, None] * IDENTITY  # a flat subset still gives a finite sphere
    centers = 0.5 * np.linalg.solve(ridged, slope[..., None])[..., 0]
    radii = np.sqrt(size + ((means - centers) ** 2).sum(axis=1))
    unexplained = weights @ squares**2 - mean_square**2 - 2 * (centers * slope).sum(axis=1)
    variances = np.clip(unexplained / (4 * radii**4), 1e-4, CLOSED_SPREAD**2)
    facing = facing_of((means - centers) / radii[:, None])
    return Surfaces(centers, IDENTITY / radii[:, None, None], IDENTITY * variances[:, None, None], facing, share)
