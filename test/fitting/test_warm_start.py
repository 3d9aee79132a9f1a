import numpy as np
import pytest
from surfaces import ORIGIN, all_round, error, mixed, one_side, posed, scatter

from ellipsoid_fitter_ros import Ellipsoid, fit_ellipsoid


@pytest.mark.parametrize("view", [all_round, one_side])
@pytest.mark.parametrize("seed", range(4))
def test_a_recent_fit_saves_iterations(seed, view):
    rng = np.random.default_rng(seed)
    truth = posed(rng)
    earlier = fit_ellipsoid(mixed(rng, view(rng, truth), scatter(rng, truth, 100)) + 0.003, ORIGIN)
    points = mixed(rng, view(rng, truth), scatter(rng, truth, 100))
    cold, warm = fit_ellipsoid(points, ORIGIN), fit_ellipsoid(points, ORIGIN, initial=earlier)
    assert warm.iterations < 0.6 * cold.iterations
    assert error(warm.ellipsoid, cold.ellipsoid) < 0.01


@pytest.mark.parametrize("as_ellipsoid", [False, True])
@pytest.mark.parametrize("distance", [0.03, 0.1, 0.3, 5.0, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_a_stale_start_gives_what_a_cold_one_does(seed, distance, as_ellipsoid):
    rng = np.random.default_rng(seed)
    truth = posed(rng)
    stale = fit_ellipsoid(all_round(rng, posed(rng, center=truth.center + distance)))
    points = mixed(rng, one_side(rng, truth), scatter(rng, truth, 200))
    warm = fit_ellipsoid(points, ORIGIN, initial=stale.ellipsoid if as_ellipsoid else stale)
    assert error(warm.ellipsoid, fit_ellipsoid(points, ORIGIN).ellipsoid) < 0.02


def test_a_start_is_stale_once_a_larger_ellipsoid_has_come_into_view():
    rng = np.random.default_rng(0)
    small, large = Ellipsoid((1, 0, 2), (0.1, 0.08, 0.07)), posed(rng)
    earlier = fit_ellipsoid(all_round(rng, small, 200))
    points = mixed(rng, all_round(rng, small, 200), all_round(rng, large, 1500))
    assert error(fit_ellipsoid(points, initial=earlier).ellipsoid, large) < 0.02
