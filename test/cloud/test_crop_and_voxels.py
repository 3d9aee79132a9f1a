"""Cropping and the voxel grid against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ellipsoid_fitter_ros import RigidTransform, _kernels
from ellipsoid_fitter_ros.cloud.crop import Crop
from ellipsoid_fitter_ros.cloud.returns import Returns
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.cloud.voxel import downsample


def in_box(points, low, high):
    return ((points >= low) & (points <= high)).all(axis=1)


@pytest.mark.parametrize("kind", ["<f8", "<f4", ">f4"])
@pytest.mark.parametrize("seed", range(6))
def test_crop(instruction_set, seed, kind):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(2000, 3)).astype(kind)
    dropped = rng.random(2000) < 0.1
    points[::7], points[3::11, seed % 3] = 0, [np.nan, np.inf][seed % 2]
    viewpoint = 0.3 * rng.normal(size=(2000, 3) if seed % 3 else 3)
    to_target, to_body = (RigidTransform.from_quaternion(rng.normal(size=4), 0.3 * rng.normal(size=3)) for _ in "tb")
    box, negative = ((-1, -np.inf, -0.5), (0.8, 1, np.inf)), bool(seed % 2)
    body = (-0.5, -0.5, -0.5, 0.5, 0.5, 0.5, 0.7, -9, -9, 0.9, 9, 9)
    valid = np.isfinite(points).all(axis=1) & points.any(axis=1)
    clean = np.where(valid[:, None], points, 0)
    ranges = np.linalg.norm(clean - viewpoint, axis=1)
    keep = valid & ~dropped & (in_box(to_target.apply(clean), *box) != negative) & (ranges >= 0.7) & (ranges <= 2.5)
    for low, high in np.reshape(body, (2, 2, 3)):
        keep &= ~in_box(to_body.apply(clean), low, high)

    given = points.copy()
    returns = Returns.of(given, viewpoint, 1.0)
    crop = Crop(to_target, box, negative, (0.7, 2.5), to_body, body)
    region, rows = crop.apply(Cloud(returns.points, returns.viewpoint), dropped[returns.rows])

    assert np.array_equal(given, points, equal_nan=True)
    assert np.array_equal(returns.rows, np.flatnonzero(valid))
    assert keep.sum() > 100
    assert np.array_equal(returns.rows[rows], np.flatnonzero(keep))
    assert_allclose(region.points, to_target.apply(points[keep]), atol=1e-12)
    assert_allclose(region.viewpoint, to_target.apply(viewpoint if viewpoint.ndim == 1 else viewpoint[keep]))


def test_places_among_the_kept_rows(instruction_set):
    assert _kernels.places_among([[4, -1, 0], [2, -2, 1]], [4, 1, 2], 5, -2).tolist() == [[0, -1, -2], [2, -2, 1]]
    with pytest.raises(ValueError, match="out of range"):
        _kernels.places_among([0], [5], 5, -2)


def test_rays_are_scaled_and_those_that_missed_are_counted(instruction_set):
    inf, nan = np.inf, np.nan
    close, far = [[-inf, -inf, -inf], [inf, nan, -inf], [-inf, 0, 0]], [[inf, inf, inf], [-inf, inf, inf]]
    returns = Returns.of([[0, 0, 0], [nan, 1, 1], *close, [10, 20, 30], *far], (0, 0, 10), 0.1)
    assert (returns.rays, returns.too_close, returns.too_far, returns.rows.tolist()) == (8, 3, 2, [5])
    assert_allclose([*returns.points, returns.viewpoint], [(1, 2, 3), (0, 0, 1)])


@pytest.mark.parametrize("seed", range(8))
def test_voxels_are_the_centroids_of_the_occupied_cells(instruction_set, seed):
    rng = np.random.default_rng(seed)
    leaf = 10.0 ** rng.uniform(-3, 1)
    places = [0.0, 5e6, 4000.0, -1e9][seed % 4] * rng.choice([-1, 1], (6000, 1))
    points = np.vstack([places + 6 * leaf * rng.normal(size=(6000, 3)), [[1e30, 0, 0], [0.0, 0, 0], [-0.0, 0, 0]]])
    _, first, cell = np.unique(np.floor(points / leaf) + 0.0, axis=0, return_index=True, return_inverse=True)
    cell = cell.ravel()
    expected = np.stack([np.bincount(cell, column) for column in points.T], axis=1) / np.bincount(cell)[:, None]

    voxels = downsample(Cloud(points, None), leaf)

    assert_allclose(voxels.points, expected[np.argsort(first)], rtol=1e-14, atol=1e-9 * leaf)


def test_a_voxel_keeps_a_real_viewpoint_and_a_leaf_of_zero_keeps_all():
    cloud = Cloud(np.array([[0.1, 0, 0], [0.2, 0, 0], [5, 0, 0]]), np.array([[0.0, 0, 9], [0, 0, -9], [1, 1, 1]]))
    assert_array_equal(abs(downsample(cloud, 1.0).viewpoint), [[0, 0, 9], [1, 1, 1]])
    assert downsample(cloud, 0.0) is cloud
