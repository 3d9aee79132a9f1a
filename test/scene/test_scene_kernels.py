"""The scene kernels against plain NumPy, and the enclosing ellipsoids against known optima."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros import RigidTransform, _kernels
from ellipsoid_fitter_ros.geometry.enclosing import enclosing_ellipsoids, reach_of
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere


def test_split_planes(instruction_set):
    rng = np.random.default_rng(0)
    points, sensor, limits = rng.normal(size=(3001, 3)), rng.normal(size=3), np.array([[1.0, 2.0], [1.5, 0.7]])
    poses = [RigidTransform.from_quaternion(rng.normal(size=4), 0.3 * rng.normal(size=3)) for _ in limits]
    band = np.clip(0.05 * ((points - sensor) ** 2).sum(axis=1), 0.1, 0.3)

    frames = [np.vstack([pose.rotation.T, pose.translation]) for pose in poses]
    rest, boxes = _kernels.split_planes(points, sensor, frames, limits, 0.1, 0.05, 0.3)

    free = np.ones(len(points), bool)
    for pose, limit, box in zip(poses, limits, boxes, strict=True):
        local = pose.inverse().apply(points)
        taken = free & (abs(local[:, :2]) <= limit).all(axis=1) & (abs(local[:, 2]) <= band)
        assert_allclose(box, [local[taken].min(axis=0), local[taken].max(axis=0)])
        free &= ~taken
    assert_array_equal(rest, np.flatnonzero(free))


def test_link_cells(instruction_set):
    points = np.random.default_rng(0).normal(size=(1200, 3))
    count, expected = connected_components(cdist(*2 * [np.floor(points / 0.2)], "chebyshev") <= 1)
    cell_of, group_of = _kernels.link_cells(points, 0.2)
    assert count > 50
    assert_array_equal(group_of[cell_of], expected)


def test_sums_over_groups(instruction_set):
    rng = np.random.default_rng(0)
    points, labels = 5e6 + rng.normal(size=(700, 3)), rng.integers(0, 4, 700)
    centers, maps, directions = points[:4], rng.normal(size=(4, 3, 3)), fibonacci_sphere(64).T

    means, covariances = _kernels.group_moments(points, labels, 4)
    extents = _kernels.group_extents(points, labels, centers, maps)
    extremes = _kernels.group_extremes(points, labels, centers, maps, directions)

    for group in range(4):
        rows = np.flatnonzero(labels == group)
        mapped = (points[rows] - centers[group]) @ maps[group].T
        assert_allclose(means[group], points[rows].mean(axis=0), rtol=1e-14)
        assert_allclose(covariances[group], np.cov(points[rows].T, bias=True), atol=1e-9)
        assert_allclose(extents[group], np.c_[mapped, -mapped, (mapped**2).sum(axis=1)].max(axis=0, initial=0))
        assert_array_equal(extremes[group], rows[(mapped @ directions).argmax(axis=0)])


@pytest.mark.parametrize("label", [-1, 2])
def test_a_label_out_of_range_is_refused(label):
    with pytest.raises(ValueError, match="label"):
        _kernels.group_moments(np.ones((1, 3)), [label], 2)


@pytest.mark.parametrize("seed", range(10))
def test_enclosing_ellipsoids_are_near_the_least(seed):
    rng = np.random.default_rng(seed)
    cube = np.vstack([list(itertools.product((-1, 1), repeat=3)), rng.uniform(-1, 1, (300, 3))])
    tetrahedron = np.vstack([np.eye(4), rng.dirichlet(np.ones(4), 300)]) @ cube[[0, 3, 5, 6]]
    shapes = [cube, tetrahedron, np.sqrt(3) * fibonacci_sphere(500)]  # all just fit the ball of radius sqrt(3)
    maps = rng.normal(size=(3, 3, 3))
    groups = [shape @ matrix + rng.normal(size=3) for shape, matrix in zip(shapes, maps, strict=True)]
    labels = np.repeat(np.arange(3), [len(group) for group in groups])

    ellipsoids = enclosing_ellipsoids(np.vstack(groups), labels, 3, thinnest=1e-9)

    for ellipsoid, group, matrix in zip(ellipsoids, groups, maps, strict=True):
        assert reach_of(ellipsoid, group).max() == pytest.approx(1, abs=1e-9)
        assert ellipsoid.volume < 1.15 * 4 / 3 * np.pi * 3**1.5 * abs(np.linalg.det(matrix))
