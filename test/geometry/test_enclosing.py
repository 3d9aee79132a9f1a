"""Shapes around pieces, against plain NumPy and known optima."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ellipsoid_fitter_ros import Ellipsoid, _kernels
from ellipsoid_fitter_ros.geometry.enclosing import (
    enclosing_ellipsoids,
    padded,
    principal_boxes,
    reach_of,
)
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))


@pytest.mark.parametrize("seed", range(10))
def test_enclosing_ellipsoids_are_near_the_least(seed, instruction_set):
    rng = np.random.default_rng(seed)
    cube = np.vstack([CORNERS, rng.uniform(-1, 1, (300, 3))])
    tetrahedron = np.vstack([np.eye(4), rng.dirichlet(np.ones(4), 300)]) @ cube[[0, 3, 5, 6]]
    shapes = [cube, tetrahedron, np.sqrt(3) * fibonacci_sphere(500)]  # all just fit the ball of radius sqrt(3)
    maps = rng.normal(size=(3, 3, 3))
    groups = [shape @ matrix + rng.normal(size=3) for shape, matrix in zip(shapes, maps, strict=True)]

    ellipsoids = enclosing_ellipsoids(Pieces.of(groups), thinnest=1e-9)

    for ellipsoid, group, matrix in zip(ellipsoids, groups, maps, strict=True):
        assert reach_of(ellipsoid, group).max() == pytest.approx(1, abs=1e-9)
        assert ellipsoid.volume < 1.15 * 4 / 3 * np.pi * 3**1.5 * abs(np.linalg.det(matrix))


def test_principal_boxes(instruction_set):
    rng = np.random.default_rng(0)
    groups = [5e6 + rng.normal(size=(count, 3)) @ rng.normal(size=(3, 3)) for count in (7, 100, 999)]
    for box, group in zip(principal_boxes(Pieces.of(groups)), groups, strict=True):
        assert_allclose(abs(box.rotation.T @ np.linalg.eigh(np.cov(group.T))[1][:, ::-1]), np.eye(3), atol=1e-6)
        local = (group - box.center) @ box.rotation
        assert_allclose([-local.min(axis=0), local.max(axis=0)], [box.half_extents] * 2, atol=1e-8)


@pytest.mark.parametrize("order", [np.asarray, lambda points: points[points[:, 1].argsort()]])
def test_the_ellipsoid_around_many_points_of_a_box_is_nearly_the_least(instruction_set, order):
    rng, half = np.random.default_rng(0), np.array([1, 0.5, 0.2])
    found = enclosing_ellipsoids(Pieces.of([order(rng.uniform(-half, half, (3000, 3))) for _ in range(20)]), 1e-4)
    assert (found.half_sizes.prod(axis=1) < 1.15 * (3**0.5 * half).prod()).all()


def test_the_kernel_s_distances_from_surfaces_are_those_of_the_ellipsoids(instruction_set):
    rng = np.random.default_rng(0)
    points, semi_axes = rng.normal(size=(40, 3)) * (rng.random((40, 3)) < 0.8), rng.uniform(0.1, 2, (40, 3))
    expected = [Ellipsoid((0, 0, 0), axes).distance(point) for point, axes in zip(points, semi_axes, strict=True)]
    assert_allclose(_kernels.surface_distances(points, semi_axes), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_padding_keeps_the_margin_all_round_and_no_more_than_it_must(seed):
    rng = np.random.default_rng(seed)
    shape, margin = Ellipsoid(rng.normal(size=3), 10 ** rng.uniform(-3, 0, 3)), 10 ** rng.uniform(-3, 0)
    (grown,), normals = padded(Ellipsoids.of([shape]), margin), fibonacci_sphere(3000)
    spare = np.linalg.norm(normals @ grown.matrix, axis=1) - np.linalg.norm(normals @ shape.matrix, axis=1)
    assert margin <= spare.min() < 1.05 * margin


def test_shapes_in_arrays_read_like_a_tuple():
    rng = np.random.default_rng(0)
    given = [Ellipsoid(rng.normal(size=3), 1 + rng.random(3)) for _ in range(4)]
    shapes = Ellipsoids.of(given)
    items = tuple(shapes)
    assert_allclose([item.matrix for item in items], [one.matrix for one in given])
    assert (shapes, shapes[-1], shapes[1:3], shapes + items[:1]) == (items, items[3], items[1:3], items + items[:1])
    assert (items[2] in shapes, shapes.index(items[2]), tuple(reversed(shapes))) == (True, 2, items[::-1])
    assert (bool(shapes), bool(Ellipsoids.of(())), Ellipsoids.of(())) == (True, False, ())
