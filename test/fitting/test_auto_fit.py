"""The default method finds the ellipsoid in what sensors give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from surfaces import ORIGIN, all_round, error, mixed, one_side, posed, rays_towards, scatter, table_behind, unit_vectors

from ellipsoid_fitter_ros import Ellipsoid, FitError, RigidTransform, fit_ellipsoid


def rings(rng, truth):
    rays = rays_towards(rng, truth, 3000)
    rays[:, 1] = np.round(rays[:, 1] / rays[:, 2] / 0.025) * 0.025 * rays[:, 2]
    return one_side(rng, truth, 400, rays=rays / np.linalg.norm(rays, axis=1, keepdims=True))


def occluded(rng, truth):
    points = one_side(rng, truth, 1500)
    return points[points[:, 0] > np.quantile(points[:, 0], 0.35)]


def flying_pixels(rng, truth):
    points = one_side(rng, truth)
    rim = points[np.argsort(-np.linalg.norm(points, axis=1))[:100]]
    return mixed(rng, points, rim * rng.uniform(1.0, 1.2, (100, 1)))


def uneven(rng, truth):
    points = all_round(rng, truth, 4000)
    return points[rng.random(4000) < np.exp(10 * (points[:, 0] - points[:, 0].max()))]


def clumps(rng, truth):
    places = truth.center + 0.45 * unit_vectors(rng, 2)
    return mixed(rng, all_round(rng, truth), *(place + 0.015 * rng.normal(size=(300, 3)) for place in places))


CLOUDS = {  # how to make it, and the error allowed
    "closed": (all_round, 0.02),
    "heavy noise": (lambda rng, truth: all_round(rng, truth, 1000, noise=0.025), 0.08),
    "heavy tails": (lambda rng, truth: one_side(rng, truth, errors=rng.standard_t(2, 800)), 0.06),
    "uneven sampling": (uneven, 0.03),
    "85% outliers": (lambda rng, truth: mixed(rng, all_round(rng, truth, 300), scatter(rng, truth, 1700)), 0.03),
    "clumps": (clumps, 0.02),
    "far strays": (lambda rng, truth: mixed(rng, all_round(rng, truth), 50 * rng.normal(size=(15, 3))), 0.02),
    "one side": (one_side, 0.04),
    "one side, 50% outliers": (lambda rng, truth: mixed(rng, one_side(rng, truth), scatter(rng, truth, 800)), 0.05),
    "a table behind": (lambda rng, truth: mixed(rng, one_side(rng, truth), table_behind(rng, truth, 3000)), 0.04),
    "occluded": (occluded, 0.06),
    "lidar rings": (rings, 0.06),
    "flying pixels": (flying_pixels, 0.08),
}


@pytest.mark.parametrize("viewpoint", [ORIGIN, None], ids=["viewpoint", "none"])
@pytest.mark.parametrize("kind", CLOUDS)
def test_the_ellipsoid_is_found(kind, viewpoint):
    make, allowed = CLOUDS[kind]
    errors = []
    for rng in map(np.random.default_rng, range(7)):
        truth = posed(rng)
        errors.append(error(fit_ellipsoid(make(rng, truth), viewpoint).ellipsoid, truth))
    assert np.median(errors) < allowed
    assert max(errors) < 4 * allowed


@pytest.mark.parametrize("semi_axes", [(0.3, 0.04, 0.03), (0.3, 0.25, 0.03)], ids=["needle", "disc"])
@pytest.mark.parametrize("view", [all_round, one_side])
@pytest.mark.parametrize("seed", range(3))
def test_axis_ratios_of_ten(seed, view, semi_axes):
    rng = np.random.default_rng(seed)
    truth = posed(rng, semi_axes)
    fit = fit_ellipsoid(view(rng, truth, 800, noise=0.001), ORIGIN)
    assert error(fit.ellipsoid, truth) < 0.08
    assert fit.is_ellipsoid


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_surface_is_found_in_94_percent_outliers(seed):
    rng = np.random.default_rng(seed)
    truth = posed(rng)
    points = mixed(rng, all_round(rng, truth, 250, noise=0.007), scatter(rng, truth, 3900))
    assert error(fit_ellipsoid(points).ellipsoid, truth) < 0.1


@pytest.mark.parametrize("view", [all_round, one_side])
@pytest.mark.parametrize("seed", range(5))
def test_points_without_noise_give_an_exact_fit_even_among_duplicates_and_outliers(seed, view):
    rng = np.random.default_rng(seed)
    truth = posed(rng)
    exact = view(rng, truth, 200, noise=0.0)
    fit = fit_ellipsoid(mixed(rng, exact, np.repeat(exact[:3], 2000, axis=0), scatter(rng, truth, 60)))
    assert error(fit.ellipsoid, truth) < 1e-7
    assert fit.is_ellipsoid
    assert fit.inliers.sum() == 6200


@pytest.mark.parametrize("seed", range(12))
def test_the_fit_follows_rotation_translation_and_scale(seed):
    rng = np.random.default_rng(seed)
    truth = posed(rng)
    points = mixed(rng, (one_side if seed % 2 else all_round)(rng, truth), scatter(rng, truth, 100))
    scale = 10.0 ** rng.uniform(-9, 9)
    move = RigidTransform(Rotation.from_quat(rng.normal(size=4)).as_matrix(), 5e6 * rng.normal(size=3))
    expected = fit_ellipsoid(points, ORIGIN).ellipsoid

    found = fit_ellipsoid(scale * move.apply(points), scale * move.translation).ellipsoid

    assert np.linalg.det(found.rotation) == pytest.approx(1.0)
    assert (np.diff(found.semi_axes) <= 0).all()
    found = Ellipsoid(found.center / scale, found.semi_axes / scale, found.rotation).transformed(move.inverse())
    assert error(found, expected) < 0.015  # the outliers' box is aligned with the axes, which moves the fit a little


def test_the_same_input_gives_the_same_fit_and_is_left_alone():
    rng = np.random.default_rng(0)
    truth = posed(rng)
    points = mixed(rng, one_side(rng, truth), table_behind(rng, truth, 2000))
    points.setflags(write=False)
    first, second = fit_ellipsoid(points), fit_ellipsoid(points.tolist())
    assert_array_equal(first.ellipsoid.matrix, second.ellipsoid.matrix)
    assert_array_equal(first.inliers, second.inliers)


@pytest.mark.parametrize("method", ["auto", "mixture"])
def test_non_finite_and_absurd_rows_are_ignored(method):
    rng = np.random.default_rng(0)
    points = all_round(rng, posed(rng))
    bad = [[np.nan, 0, 0], [0, np.inf, 0], [0, 0, -np.inf], [1e300, 1e300, 0], [1e30, 0, 0]]
    clean, dirty = fit_ellipsoid(points, method=method), fit_ellipsoid(np.vstack([bad, points]), method=method)
    assert error(dirty.ellipsoid, clean.ellipsoid) < 2e-3
    assert dirty.inliers.shape == (405,)
    assert not dirty.inliers[:5].any()


def test_a_large_cloud_is_classified_point_by_point():
    rng = np.random.default_rng(0)
    truth = posed(rng)
    fit = fit_ellipsoid(np.vstack([all_round(rng, truth, 150_000, noise=0.001), scatter(rng, truth, 50_000)]))
    assert error(fit.ellipsoid, truth) < 0.002
    assert fit.inliers[:150_000].mean() > 0.995
    assert fit.inliers[150_000:].mean() < 0.02


@pytest.mark.parametrize("viewpoint", [(0, 0, 9.0), (9.0, 0, 2), (0.2, -0.1, 2.0)], ids=["behind", "beside", "inside"])
def test_a_viewpoint_that_the_points_contradict_is_dropped(viewpoint):
    rng = np.random.default_rng(0)
    truth = posed(rng)
    assert error(fit_ellipsoid(one_side(rng, truth), viewpoint).ellipsoid, truth) < 0.05


def test_points_may_each_have_their_own_viewpoint():
    rng = np.random.default_rng(0)
    truth = posed(rng)
    front = one_side(rng, truth)
    viewpoints = np.repeat([ORIGIN, 2 * truth.center], len(front), axis=0)
    assert error(fit_ellipsoid(np.vstack([front, 2 * truth.center - front]), viewpoints).ellipsoid, truth) < 0.01


def test_a_ball_comes_out_round_and_a_slightly_oval_thing_does_not():
    rng = np.random.default_rng(0)
    ball, oval = posed(rng, (0.2, 0.2, 0.2)), Ellipsoid((0, 0, 2), (0.21, 0.2, 0.19))
    assert np.ptp(fit_ellipsoid(one_side(rng, ball), ORIGIN).ellipsoid.semi_axes) < 1e-4
    assert_allclose(fit_ellipsoid(one_side(rng, oval), ORIGIN).ellipsoid.semi_axes, oval.semi_axes, atol=0.005)


LINE = np.linspace(0, 1, 50)[:, None] * (1.0, 2.0, 3.0) + 7
PLANE = np.random.default_rng(0).random((50, 2)) @ [[1.0, 2.0, 0.5], [0.3, -1.0, 2.0]]


@pytest.mark.parametrize("method", ["auto", "mixture"])
@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([], "too few"),
        (np.eye(3), "too few"),
        (np.full((50, 3), np.nan), "too few"),
        (np.repeat(np.r_[np.eye(3), -np.eye(3)], 20, axis=0), "too few"),
        (np.ones((50, 3)), "identical"),
        (LINE, "collinear"),
        (PLANE, "coplanar"),
    ],
)
def test_points_that_hold_no_ellipsoid_are_refused_with_the_cause(points, cause, method):
    with pytest.raises(FitError, match=cause):
        fit_ellipsoid(points, method=method)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"points": np.ones((20, 2))}, "points"),
        ({"points": "cloud"}, "points"),
        ({"method": "best"}, "method"),
        ({"viewpoint": (1, 2)}, "viewpoint"),
        ({"viewpoint": (0, np.nan, 0)}, "viewpoint"),
        ({"initial": (1, 2, 3)}, "initial"),
    ],
)
def test_a_wrong_argument_is_named(arguments, name):
    with pytest.raises((ValueError, TypeError), match=name):
        fit_ellipsoid(**{"points": unit_vectors(np.random.default_rng(0), 20), **arguments})
