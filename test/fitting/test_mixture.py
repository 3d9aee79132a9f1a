"""The paper's method and its parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree
from surfaces import all_round, error, mixed, posed, scatter, unit_vectors

from ellipsoid_fitter_ros import Ellipsoid, MixtureOptions, fit_ellipsoid
from ellipsoid_fitter_ros.fitting.epsilon import extrapolate, find_limit, find_limit_restarting
from ellipsoid_fitter_ros.fitting.mixture import em_step
from ellipsoid_fitter_ros.fitting.rdos import rdos
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere


def fit(points, **options):
    return fit_ellipsoid(points, method="mixture", options=MixtureOptions(**options))


@pytest.mark.parametrize("outliers", [0, 450])
def test_closed_surfaces_are_fitted(outliers):
    errors = []
    for rng in map(np.random.default_rng, range(7)):
        truth = posed(rng)
        errors.append(
            error(fit(mixed(rng, all_round(rng, truth, 300, 0.01), scatter(rng, truth, outliers))).ellipsoid, truth)
        )
    assert np.median(errors) < 0.05


@pytest.mark.parametrize("variance", [0.5, 0.003])
def test_a_step_is_the_papers_with_the_whole_posterior_matrix(instruction_set, variance):
    rng = np.random.default_rng(0)
    a, t, w, volume = np.eye(3) + 0.1 * rng.normal(size=(3, 3)), 0.05 * rng.normal(size=3), 0.2, 20.0
    x, y = np.vstack([unit_vectors(rng, 250), rng.uniform(-1.4, 1.4, (51, 3))]), fibonacci_sphere(203)
    x = x[cKDTree(x).indices]
    densities = (2 * np.pi * variance) ** -1.5 * np.exp(-((x[:, None] - y @ a.T - t) ** 2).sum(axis=2) / (2 * variance))
    joint = (1 - w) / len(y) * densities
    posterior = joint / (joint.sum(axis=1, keepdims=True) + w / volume)
    lifted = np.c_[y, np.ones(len(y))]
    affine = np.linalg.solve(lifted.T @ (posterior.sum(axis=0)[:, None] * lifted), lifted.T @ posterior.T @ x).T
    new_variance = (posterior * ((x[:, None] - lifted @ affine.T) ** 2).sum(axis=2)).sum() / (3 * posterior.sum())

    omega, likelihood = em_step(x, y.T.astype(np.float32), volume, np.r_[a.ravel(), t, variance, w])

    expected = np.r_[affine[:, :3].ravel(), affine[:, 3], new_variance, 1 - posterior.sum() / len(x)]
    assert_allclose(omega, expected, rtol=1e-4, atol=2e-6)
    assert likelihood == pytest.approx(np.log(joint.sum(axis=1) + w / volume).sum(), abs=0.01)


def test_restarting_reaches_the_same_limit_sooner_and_only_by_likelier_points():
    rates, limit = np.array([0.95, 0.9, 0.5]), np.array([1.0, 2.0, 3.0])

    def run(sign):
        return find_limit_restarting(
            lambda x: (limit + rates * (x - limit), sign * np.linalg.norm(x - limit)), 0 * limit, 1e-14, 999
        )

    plain = find_limit(lambda x: limit + rates * (x - limit), 0 * limit, 1e-14, 999)
    assert_allclose(run(-1).estimate, limit, atol=1e-4)
    assert run(-1).iterations < plain.iterations < run(1).iterations


def test_rdos_is_the_neighbours_density_over_a_points_own():
    points = np.vstack([unit_vectors(np.random.default_rng(0), 200), [[3.0, 0, 0]]])
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    nearest = np.argsort(squares, axis=1)[:, :8]
    density = []
    for row, near in zip(squares, nearest, strict=True):
        bandwidth = row[near[1:]].mean()
        density.append(np.mean((2 * np.pi * bandwidth) ** -1.5 * np.exp(-row[near] / (2 * bandwidth))))

    scores = rdos(cKDTree(points), 7)

    assert_allclose(scores, np.array(density)[nearest[:, 1:]].mean(axis=1) / density)
    assert scores[-1] > 10 > 2 > np.median(scores)


def test_epsilon_finds_the_limit_of_a_geometric_sequence():
    limit, offset = np.array([1.0, -2.0, 3.0]), np.array([0.5, 0.1, -4.0])
    assert_allclose(extrapolate(*(limit + 0.9**n * offset for n in range(3))), limit)
    assert find_limit(lambda x: x, limit, 1e-8, 10).converged  # a fixed point divides by no zero


def test_epsilon_stops_earlier_than_plain_em_at_the_same_place():
    counts = np.zeros(2)
    for rng in map(np.random.default_rng, range(6)):
        points = all_round(rng, posed(rng), 200, noise=0.015)
        fast, plain = fit(points), fit(points, accelerate=False)
        assert error(fast.ellipsoid, plain.ellipsoid) < 0.03
        counts += fast.iterations, plain.iterations
    assert counts[0] < counts[1]


def test_the_iteration_limit_is_reported():
    rng = np.random.default_rng(0)
    found = fit(all_round(rng, posed(rng), 800), max_iterations=5)
    assert (found.iterations, found.converged) == (5, False)


def test_a_large_cloud_is_thinned():
    rng = np.random.default_rng(0)
    truth = posed(rng)
    found = fit(all_round(rng, truth, 300_000), max_points=1500)
    assert error(found.ellipsoid, truth) < 0.03
    assert found.inliers.shape == (300_000,)


@pytest.mark.parametrize("option", [{"neighbours": 0}, {"components": 3}, {"initial_outlier_ratio": 1}, {"delta": -1}])
def test_a_wrong_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        MixtureOptions(**option)


@pytest.mark.parametrize("seed", range(10))
def test_the_uniform_term_does_not_swallow_a_clean_cloud_in_a_tight_box(seed):
    rng, truth = np.random.default_rng(seed), Ellipsoid((0, 0, 0), (1, 0.25, 0.2))
    found = fit((unit_vectors(rng, 200) + 0.05 * rng.normal(size=(200, 3))) * truth.semi_axes)
    assert error(found.ellipsoid, truth) < 0.2
    assert found.outlier_ratio < 0.1
