"""The loops over cells against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.geometry.shapes import Slabs

pytestmark = pytest.mark.usefixtures("instruction_set")


@pytest.mark.parametrize("near_range", [np.inf, 0.5])
def test_grid_cells(near_range):
    rng = np.random.default_rng(0)
    points, sensor = rng.normal(size=(1500, 3)), rng.normal(size=3)
    ranges = np.maximum(np.linalg.norm(points - sensor, axis=1, keepdims=True) / near_range, 1)
    bent = np.minimum(ranges, 4)
    keys = np.floor((points - sensor) * (np.log(bent) + ranges / bent) / ranges / 0.2)

    cell_of, firsts, counts, centers, links = _kernels.grid_cells(points, sensor, near_range, 4, 0.2, 0)

    assert_array_equal(firsts, np.sort(np.unique(keys, axis=0, return_index=True)[1]))
    assert_array_equal(keys[firsts][cell_of], keys)
    assert_array_equal(counts, np.bincount(cell_of))
    assert_allclose(centers, [points[cell_of == cell].mean(axis=0) for cell in range(len(firsts))], atol=1e-12)
    touching = np.argwhere(np.triu(cdist(keys[firsts], keys[firsts], "chebyshev") == 1))
    assert sorted(np.sort(links).tolist()) == touching.tolist()

    some = _kernels.grid_cells(points, sensor, near_range, 4, 0.2, 1400)[4]
    both_ways = np.concatenate([touching, touching[:, ::-1]])
    assert sorted(some.tolist()) == sorted(both_ways[np.isin(both_ways[:, 0], cell_of[1400:])].tolist())


def test_links_between():
    found = _kernels.links_between(np.array([0, 0, 1, -1]), np.array([(0, 1), (1, 2), (2, 3), (2, 0)]))
    assert found.tolist() == [[1, 2, 0, 1], [2, 0, 1, 0]]


def test_each_place_is_measured_from_its_nearest_sensor():
    places, sensors = np.random.default_rng(0).normal(size=(2, 30, 3))
    rays = places - sensors[cdist(places, sensors).argmin(axis=1)]
    assert_allclose(_kernels.nearest_rays(places, sensors), rays)
    assert_allclose(_kernels.nearest_ranges(places, sensors) ** 2, _kernels.dots(rays, rays))
    assert_allclose(_kernels.dots(places, rays), (places * rays).sum(axis=1))
    assert not _kernels.nearest_ranges(places, sensors[:0]).any()


def test_components():
    links = np.random.default_rng(0).integers(0, 300, (200, 2))
    graph = np.zeros((300, 300), bool)
    graph[tuple(links.T)] = True
    assert_array_equal(_kernels.components(300, links), connected_components(graph, directed=False)[1])


def test_grow_facets_finds_both_sides_of_a_fold_and_leaves_the_crease():
    rng = np.random.default_rng(0)
    u, v = np.mgrid[-15:16, 0:20].reshape(2, -1)
    turn = Rotation.random(random_state=rng)
    centers = turn.apply(rng.normal(np.c_[np.minimum(u, 0), v, np.maximum(u, 0)], 0.01))
    counts, links = rng.integers(1, 9, len(u)), np.argwhere(np.triu(cdist(centers, centers) < 1.5, 1))
    graph = links, links[:0], np.arange(len(u))

    facet_of, planes = _kernels.grow_facets(centers, counts, np.full(len(u), 0.1), 0 * centers, *graph, 0.25, 0.05, 10)

    assert_array_equal(facet_of[abs(u) > 1], u[abs(u) > 1] > 0)
    assert (facet_of[u == 0] == -1).all()
    for facet, (center, normal) in enumerate(planes):
        own, weights = centers[facet_of == facet], counts[facet_of == facet]
        assert abs(normal @ np.linalg.eigh(np.cov(own.T, fweights=weights))[1][:, 0]) > 1 - 1e-6
        assert abs(normal @ (center - np.average(own, 0, weights))) < 1e-3


def test_cells_at_boxes():
    rng = np.random.default_rng(0)
    boxes = Slabs(rng.normal(size=(5, 3)), rng.random((5, 3)), Rotation.random(5, random_state=rng).as_matrix())
    centers, reaches = rng.normal(size=(403, 3)), rng.uniform(0.1, 0.4, 403)
    links, box_of = rng.integers(0, 403, (500, 2)), rng.integers(-1, 5, 403)

    pairs, heights = _kernels.cells_at_boxes(boxes.arrays, centers, reaches, links, box_of)

    local = np.einsum("cbi,bij->cbj", centers[:, None] - boxes.centers, boxes.rotations)
    limits = boxes.half_sizes * (1, 1, 0) + reaches[:, None, None] * np.array([2, 2, 1])
    assert_array_equal(pairs[:, :2], np.argwhere((abs(local) <= limits).all(axis=2)))
    for (cell, box, kinship), found in zip(pairs, heights, strict=True):
        around = [cell] if box_of[cell] == box else [cell, *links[(links == cell).any(axis=1)].ravel()]
        assert kinship == (2 if box_of[cell] == box else box in box_of[around])
        assert_allclose(found, [local[around, box, 2].min(), local[around, box, 2].max()])


def test_take_bands():
    rng = np.random.default_rng(0)
    points, cell_of, owners = rng.normal(size=(999, 3)), rng.integers(0, 4, 999), np.array([0, 0, 2, 3, 3, 3])
    normals = rng.normal(size=(6, 3))
    bands = np.c_[normals / np.linalg.norm(normals, axis=1, keepdims=True), rng.uniform(0.3, 0.6, (6, 2))]

    band_of, ends = _kernels.take_bands(points, cell_of, [0, 2, 2, 3, 6], bands)

    heights = points @ bands[:, :3].T - bands[:, 3]
    inside = (abs(heights) <= bands[:, 4]) & (cell_of[:, None] == owners)
    assert_array_equal(band_of, np.where(inside.any(axis=1), inside.argmax(axis=1), -1))
    for band, found in enumerate(ends):
        own = heights[band_of == band, band]
        lifts = np.array([own.min(), own.max()]) - own.mean()
        assert_allclose(found, points[band_of == band].mean(axis=0) + lifts[:, None] * bands[band, :3])


def test_sort_by_label():
    labels = np.random.default_rng(0).choice([-1, 0, 1, 3], 500)
    rows, starts = _kernels.sort_by_label(labels, 5)
    assert_array_equal(rows, np.argsort(labels, kind="stable")[(labels < 0).sum() :])
    assert_array_equal(starts, np.searchsorted(labels[rows], np.arange(6)))


@pytest.mark.parametrize("index", [-2, 2])
def test_an_index_out_of_range_is_refused(index):
    for call in lambda: _kernels.sort_by_label([index], 2), lambda: _kernels.components(2, [[0, index]]):
        with pytest.raises(ValueError, match="out of range"):
            call()
