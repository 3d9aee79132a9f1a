"""Pieces, labels and grids, against plain NumPy."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.geometry.grid import even_cells, one_per_even_cell
from ellipsoid_fitter_ros.geometry.pieces import Pieces

FAR = np.array([5e5, 5e6, 100.0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def groups(rng):
    return [rng.normal(size=(size, 3)) for size in (5, 0, 300, 1)]


def test_pieces_are_picked_whole_or_evenly(instruction_set, groups):
    pieces = Pieces.of(groups)
    assert_array_equal(pieces.at(np.array([3, 1, 2, 3])).points, np.concatenate([groups[k] for k in (3, 1, 2, 3)]))
    some = pieces.at(slice(None), 30)
    assert some.sizes.tolist() == [5, 0, 30, 1]
    rows = (some.groups[2][:, None] == groups[2]).all(axis=2).argmax(axis=1)
    assert_array_equal(rows // 10, np.arange(30))


def test_pieces_are_extended_shifted_and_counted(instruction_set, groups, rng):
    pieces, added, labels = Pieces.of(groups), rng.normal(size=(40, 3)), rng.integers(-1, 6, 40)
    shifts = rng.normal(size=(4, 3))
    for label, found in enumerate(pieces.extended(added, labels, 7).groups):
        assert_array_equal(found, np.concatenate([*groups[label : label + 1], added[labels == label]]))
    for group, shift, found in zip(groups, shifts, pieces.shifted(shifts).groups, strict=True):
        assert_array_equal(found, group + shift)
    assert pieces.counts(pieces.points[:, 0] > 0).tolist() == [(group[:, 0] > 0).sum() for group in groups]


def test_spreads_keep_their_digits_far_from_the_origin(instruction_set, rng):
    points, weights, labels = rng.normal(0, 0.01, (200, 3)), rng.integers(1, 9, 200), rng.integers(-1, 3, 200)
    centroids, variances = _kernels.spreads(points + FAR, weights, labels, 3)
    for label in range(3):
        own = points[labels == label].repeat(weights[labels == label], axis=0)
        assert_allclose(centroids[label] - FAR, own.mean(axis=0), atol=1e-8)
        assert_allclose(variances[label], own.var(axis=0).sum(), rtol=1e-5)


def test_votes_are_summed_by_pair(instruction_set, rng):
    firsts, seconds, votes = rng.integers(-1, 80, (3, 9000))
    expected = Counter()
    for *pair, vote in zip(firsts, seconds, votes, strict=True):
        if min(pair) >= 0:
            expected[tuple(pair)] += vote
    assert [((a, b), total) for a, b, total in zip(*_kernels.tally(firsts, seconds, votes), strict=True)] == list(
        expected.items()
    )


def test_ids_are_found(instruction_set):
    assert _kernels.rows_of(np.array([7, 2**40, 3]), np.array([3, 4, 2**40, 0, 7])).tolist() == [2, -1, 1, -1, 0]
    assert _kernels.rows_of(np.array([1, 1, 5]), np.array([5, 1])).tolist() == [2, 0]


def test_links_are_counted_and_chosen(instruction_set, rng):
    links, group_of = rng.integers(0, 50, (300, 2)), rng.integers(-1, 3, 50)
    first, second = group_of[links].T
    assert_array_equal(_kernels.link_counts(51, links), np.bincount(links.ravel(), minlength=51))
    assert_array_equal(_kernels.links_within(group_of, links), links[(first == second) & (first >= 0)])


def test_vectors_are_scaled_and_turned(instruction_set, rng):
    vectors, factors = rng.normal(size=(9, 3)), rng.uniform(0, 9, 9)
    rotations = Rotation.random(9, random_state=rng).as_matrix()
    assert_array_equal(_kernels.scaled(vectors, factors), vectors * factors[:, None])
    assert_allclose(_kernels.turned(rotations, rotations[0]), rotations[0] @ rotations, atol=1e-15)
    assert_allclose(_kernels.growths(factors, 2, 3), np.clip(factors / 2, 1, 3))


def test_places_end_in_the_leaf_on_their_side_of_each_cut(instruction_set, rng):
    places, planes = rng.normal(size=(50, 3)), np.zeros((5, 4))
    planes[0], planes[2] = (1, 0, 0, 0.2), (0, 1, 0, -0.1)
    halves = np.array([[1, 2], [-1, -1], [3, 4], [-1, -1], [-1, -1]])
    expected = np.where(places[:, 0] > 0.2, 3 + (places[:, 1] > -0.1), 1)
    assert_array_equal(_kernels.leaves_of(places, np.zeros(50, int), planes, halves), expected)


def test_a_grid_far_from_the_origin_is_as_fine_as_one_near_it(instruction_set, rng):
    cells = rng.integers(0, 12, (3000, 3))
    points = FAR + 0.01 * (cells + rng.uniform(0.1, 0.9, cells.shape))
    cell_of, firsts, *_ = even_cells(np.vstack([[0, 0, 0], points]), 0.01, 0)
    assert_array_equal(one_per_even_cell(np.vstack([[0, 0, 0], points]), 0.01), firsts)
    assert len(firsts) == 1 + len(np.unique(cells, axis=0))
    assert_array_equal(cells[firsts[cell_of[1:]] - 1], cells)
