"""The compiled arithmetic of a fit, against slow and obvious NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surfaces import ORIGIN, all_round, one_side, posed

from ellipsoid_fitter_ros import Ellipsoid, _kernels
from ellipsoid_fitter_ros.fitting.covariance import step_terms
from ellipsoid_fitter_ros.fitting.outline import Outline
from ellipsoid_fitter_ros.fitting.patches import SAME, convex_patches, distinct
from ellipsoid_fitter_ros.fitting.prior import FREE
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.fitting.symmetric import to_matrices
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids

SEMI_AXES, CENTER = (0.3, 0.2, 0.15), (0.2, -0.1, 2.0)


@pytest.mark.parametrize("seed", range(3))
def test_the_shape_after_a_step_and_its_covariance_match_finite_differences(seed):
    rng = np.random.default_rng(seed)
    surface, root = Surfaces.around(posed(rng, SEMI_AXES, CENTER), 0.01, 0.9), rng.normal(size=(9, 9))
    from_sphere = np.linalg.inv(surface.to_sphere[0])

    def parameters(step):
        shape = Ellipsoid.from_matrix(from_sphere @ step[:3], from_sphere @ (np.eye(3) + to_matrices(step[3:])[0]))
        return np.r_[surface.center[0] + shape.center, shape.matrix[np.triu_indices(3)]]

    step = rng.normal(0, 0.02, 9)
    center, semi_axes, axes, _ = _kernels.stepped_shape(surface, step, np.eye(9))
    assert_allclose(np.r_[center, ((axes * semi_axes) @ axes.T)[np.triu_indices(3)]], parameters(step), atol=1e-12)
    slopes = np.array([parameters(1e-5 * way) - parameters(-1e-5 * way) for way in root.T]).T / 2e-5
    assert_allclose(_kernels.stepped_shape(surface, np.zeros(9), root @ root.T)[3], slopes @ slopes.T, atol=1e-7)


def test_an_outline_touches_the_ellipsoid_and_weighs_in_as_least_squares_do(instruction_set):
    truth = posed(rng := np.random.default_rng(0), SEMI_AXES, CENTER)
    outline = Outline.of(one_side(rng, truth, 5000, noise=0.0), ORIGIN, [])
    surface, root = Surfaces.around(truth, 0.01, 0.9), rng.normal(0, 0.1, (9, 9))
    step, covariance = rng.normal(0, 0.1, 9), root @ root.T + 0.01 * np.eye(9)

    weighed, narrowed, gaps = outline.weighed(surface, step, covariance, wariness=np.inf)

    assert abs(gaps).max() < 0.03
    normals = np.linalg.solve(surface.to_sphere[0].T, outline.normals.T)
    terms = step_terms(normals / np.linalg.norm(normals, axis=0)) / 0.1
    assert_allclose(narrowed, np.linalg.inv(np.linalg.inv(covariance) + terms @ terms.T), atol=1e-12)
    assert_allclose(weighed, narrowed @ (np.linalg.solve(covariance, step) + terms @ gaps / 0.1), atol=1e-12)


def test_a_ball_is_seeded_and_a_plane_is_not(instruction_set):
    rng = np.random.default_rng(0)
    points = all_round(rng, Ellipsoid(CENTER, (0.1, 0.1, 0.1)), 3000, 0.0005)
    balls = convex_patches(points, ORIGIN, FREE, 0)
    assert_allclose(balls.centers[0], CENTER, atol=0.025)
    assert balls.radii[0] == pytest.approx(0.1, rel=0.25)
    assert (balls.normals @ CENTER < 0).all()
    assert not len(convex_patches(rng.uniform(0, 1, (3000, 3)) * (1, 1, 0.002), None, FREE, 0).radii)


def test_distinct_balls_are_those_that_no_earlier_choice_covers():
    rng = np.random.default_rng(0)
    centers, radii, kept = rng.uniform(0, 1, (200, 3)), rng.uniform(0.1, 0.5, 200), list(range(5))
    for row in range(5, 200):
        if (np.linalg.norm(centers[kept] - centers[row], axis=1) > SAME * np.minimum(radii[kept], radii[row])).all():
            kept.append(row)
    assert distinct(centers, radii, 200, 5).tolist() == kept[5:]
    assert distinct(centers, radii, 3, 5).tolist() == kept[5:8]


def test_claims_reach_a_skin_beyond_each_surface(instruction_set):
    rng = np.random.default_rng(0)
    balls = Ellipsoids.of([posed(rng, (0.2, 0.2, 0.2), (x, 0, 0)) for x in (0.0, 0.35)])
    points, middles = rng.uniform(-0.3, 0.6, (5003, 3)), balls.centers + 0.01
    distances = np.array([ball.distance(points) for ball in balls])

    owners, reaches = _kernels.claimed_points(balls.arrays, np.full(2, 0.02), middles, np.array([7, 3]), points)

    assert owners.tolist() == np.where(distances.min(axis=0) < 0.02, np.take([7, 3], distances.argmin(0)), -1).tolist()
    farthest = [np.linalg.norm(points[owners == name] - middles[row], axis=1).max() for row, name in enumerate((7, 3))]
    assert_allclose(0.2 * reaches, farthest)
