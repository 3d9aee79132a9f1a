"""What a fit says about itself is true."""

import numpy as np
import pytest
from scipy.stats import chi2
from surfaces import ORIGIN, all_round, mixed, one_side, parameters, posed, scatter, unit_vectors

from ellipsoid_fitter_ros import Config, Pipeline, fit_ellipsoid


@pytest.mark.parametrize("view", [all_round, one_side])
def test_the_covariance_is_calibrated(view):
    levels = []
    for rng in map(np.random.default_rng, range(80)):
        truth = posed(rng)
        fit = fit_ellipsoid(mixed(rng, view(rng, truth), scatter(rng, truth, 100)), ORIGIN)
        miss = parameters(fit.ellipsoid) - parameters(truth)
        levels.append(chi2.cdf(miss @ np.linalg.solve(fit.covariance, miss), 9))
    assert np.mean(np.less(levels, 0.95)) >= 0.85
    assert 0.3 <= np.mean(np.less(levels, 0.5)) <= 0.75


@pytest.mark.parametrize("method", ["auto", "mixture"])
@pytest.mark.parametrize("seed", range(3))
def test_sigma_inliers_and_coverage_of_a_closed_surface(seed, method):
    rng = np.random.default_rng(seed)
    truth = posed(rng)
    fit = fit_ellipsoid(np.vstack([all_round(rng, truth, 900, noise=0.004), scatter(rng, truth, 300)]), method=method)
    assert fit.sigma == pytest.approx(0.004, rel=0.15)
    assert fit.outlier_ratio == pytest.approx(0.25, abs=0.03)
    assert fit.inliers[:900].mean() > 0.98
    assert fit.inliers[900:].mean() < 0.08
    assert fit.coverage > 0.97
    assert fit.is_ellipsoid
    assert fit.converged
    assert (fit.covariance is None) == (method == "mixture")


@pytest.mark.parametrize(("lowest", "share"), [(0.0, 0.5), (-0.5, 0.75)])
def test_coverage_is_the_share_of_the_surface_that_is_sampled(lowest, share):
    directions = unit_vectors(np.random.default_rng(0), 4000)
    assert fit_ellipsoid(directions[directions[:, 2] > lowest]).coverage == pytest.approx(share, abs=0.06)


def revolved(rng, radius_at):
    height, angle = rng.uniform(-1, 1, 700), rng.uniform(0, 2 * np.pi, 700)
    return np.c_[radius_at(height) * np.cos(angle), radius_at(height) * np.sin(angle), 1.5 * height]


def part_of_sphere(rng, keep):
    directions = unit_vectors(rng, 20_000)
    return directions[keep(directions[:, 2])][:700]


def box(rng):
    points = rng.uniform(-1, 1, (900, 3))
    return points / abs(points).max(axis=1, keepdims=True)


OTHER_SHAPES = {
    "plane": lambda rng: rng.uniform(-1, 1, (700, 3)) * (1, 1, 0),
    "cylinder wall": lambda rng: revolved(rng, np.ones_like),
    "hyperboloid": lambda rng: revolved(rng, lambda height: np.hypot(0.6, height)),
    "box": box,
    "filled blob": lambda rng: rng.normal(size=(700, 3)),
    "thin belt": lambda rng: part_of_sphere(rng, lambda z: abs(z) < 0.12),
    "small cap": lambda rng: part_of_sphere(rng, lambda z: z > 0.9),
}


@pytest.mark.parametrize("noise", [0.0, 0.005])
@pytest.mark.parametrize("shape", OTHER_SHAPES)
def test_other_shapes_are_no_ellipsoids_and_get_near_bounds(shape, noise):
    rng = np.random.default_rng(1)
    pose = posed(rng, (0.3, 0.25, 0.2))
    points = OTHER_SHAPES[shape](rng)
    points = pose.center + (points + noise * rng.normal(size=points.shape)) @ pose.matrix

    frame = Pipeline(Config.load("single")).process(points)

    (found,) = frame.objects
    assert not found.fit.is_ellipsoid
    assert np.isfinite([found.fit.sigma, found.fit.coverage, found.fit.outlier_ratio]).all()
    held = np.any([bound.contains(points) for bound in found.bounds], axis=0)
    assert (~held).sum() == frame.unassigned_count <= (0.05 * len(points) if shape == "filled blob" else 0)
    radius = np.linalg.norm(points - points.mean(axis=0), axis=1).max()
    assert max(bound.semi_axes.max() for bound in found.bounds) < 1.5 * radius
