"""Labels, grids and vectors, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.geometry.grid import one_per_even_cell

FAR = np.array([5e5, 5e6, 100.0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_vectors_are_scaled_and_turned(instruction_set, rng):
    vectors, factors = rng.normal(size=(9, 3)), rng.uniform(0, 9, 9)
    rotations = Rotation.random(9, random_state=rng).as_matrix()
    assert_array_equal(_kernels.scaled(vectors, factors), vectors * factors[:, None])
    assert_allclose(_kernels.turned(rotations, rotations[0]), rotations[0] @ rotations, atol=1e-15)


def test_rows_are_sorted_by_label(instruction_set, rng):
    labels = rng.integers(-1, 6, 300)
    rows, starts = _kernels.sort_by_label(labels, 7)
    assert [own.tolist() for own in np.split(rows, starts[1:-1])] == [
        np.flatnonzero(labels == k).tolist() for k in range(7)
    ]


def test_a_grid_far_from_the_origin_is_as_fine_as_one_near_it(instruction_set, rng):
    cells = rng.integers(0, 12, (3000, 3))
    points = FAR + 0.01 * (cells + rng.uniform(0.1, 0.9, cells.shape))
    firsts = one_per_even_cell(np.vstack([[0, 0, 0], points]), 0.01)
    assert_array_equal(firsts, [0, *1 + np.sort(np.unique(cells, axis=0, return_index=True)[1])])
