"""`fit_ellipsoids`, and what the user knows beforehand."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surfaces import ORIGIN, all_round, error, one_side, posed, unit_vectors

from ellipsoid_fitter_ros import Config, Ellipsoid, Pipeline, Slab, _kernels, fit_ellipsoid, fit_ellipsoids
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.tools.raycast import Cylinder, camera_rays, cast, lidar_rays

WALL = Slab(np.array([0, 0, 0.85]), np.array([1, 1, 0.01]), np.eye(3))


def heap(rng):
    """Six fruit that touch or overlap a little."""
    places = [(x, y, 0.8) for x in (-0.07, 0, 0.07) for y in (-0.035, 0.035)]
    return [posed(rng, rng.uniform(0.03, 0.04, 3), place) for place in places]


def view(rng, solids):
    rays = camera_rays(200, 150, 0.45)
    ranges, labels = cast(rays, solids)
    return rays * rng.normal(ranges, 0.0007)[:, None], labels


def worst_error(fits, truths):
    return max(min(error(fit.ellipsoid, truth) for fit in fits) for truth in truths)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("viewpoint", [ORIGIN, None])
def test_each_fruit_of_a_heap_is_found_once(seed, viewpoint):
    truths = heap(rng := np.random.default_rng(seed))
    points = np.vstack([view(rng, [*truths, WALL])[0], np.full((3, 3), np.nan)])

    fits = fit_ellipsoids(points, viewpoint)

    assert len(fits) == 6
    assert worst_error(fits, truths) < 0.15
    assert np.sum([fit.inliers for fit in fits], axis=0).max() == 1
    assert {len(fit.inliers) for fit in fits} == {len(points)}


def test_many_small_balls_far_apart_are_found():
    rng = np.random.default_rng(0)
    centers = np.c_[0.25 * np.array(np.divmod(np.arange(120), 12)).T, rng.uniform(1, 3, 120)]
    points = np.vstack([all_round(rng, Ellipsoid(center, (0.04, 0.04, 0.04)), 300, 0.001) for center in centers])
    assert len(fit_ellipsoids(points)) == 120


def test_cans_and_boxes_are_no_ellipsoids():
    upright = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
    cans = [Cylinder(np.array([x, 0, 0.8]), np.array([0.035, 0.035, 0.05]), upright) for x in (-0.07, 0)]
    solids = [*cans, Slab(np.array([0.08, 0, 0.8]), np.full(3, 0.04), np.eye(3)), WALL]
    assert fit_ellipsoids(view(np.random.default_rng(0), solids)[0], ORIGIN) == []


@pytest.mark.parametrize("points", [np.empty((0, 3)), np.zeros((50, 3)), np.full((50, 3), np.nan)])
def test_no_surface_gives_no_fits(points):
    assert fit_ellipsoids(points) == []


@pytest.mark.parametrize("viewpoint", [ORIGIN, None])
@pytest.mark.parametrize("noise", [0.0, 0.001])
def test_in_a_stream_balls_that_are_sampled_all_round_stay_ellipsoids(viewpoint, noise):
    rng, pipeline = np.random.default_rng(0), Pipeline(Config.load("single", {"scene.enabled": True}))
    for index in range(6):
        balls = [Ellipsoid((x + 0.01 * index, 0, 1), (0.1, 0.1, 0.1)) for x in (-0.5, 0.5)]
        frame = pipeline.process(np.vstack([all_round(rng, b, 3000, noise) for b in balls]), index * 10**8, viewpoint)
        assert [found.fit.is_ellipsoid for found in frame.objects] == [True, True]
    assert_allclose(frame.objects[0].velocity, (0.1, 0, 0), atol=0.005)


def test_a_ball_is_not_stretched_by_its_stand():
    ball, rays = Ellipsoid((2.6, 0, 0), (0.3, 0.3, 0.3)), lidar_rays(32, 1024, math.radians(45))
    ranges, _ = cast(rays, [ball, Cylinder(np.array([2.6, 0, -0.6]), np.array([0.06, 0.06, 0.33]), np.eye(3))])
    hit = np.isfinite(ranges)
    for rng in map(np.random.default_rng, range(5)):
        (fit,) = fit_ellipsoids(rays[hit] * rng.normal(ranges[hit], 0.012)[:, None], ORIGIN)
        assert_allclose(fit.ellipsoid.semi_axes, 0.3, rtol=0.1)


def bled(rng, truths):
    """The points, and masks that take in a rim of the wall."""
    points, _ = view(rng, [*truths, WALL])
    wider = [Ellipsoid(truth.center, 1.15 * truth.semi_axes, truth.rotation) for truth in truths]
    labels = view(rng, [*wider, WALL])[1]
    return points, np.where(labels < len(truths), 10 * (labels + 1), 0)


def test_each_label_gets_its_fit_although_masks_bleed():
    truths = heap(rng := np.random.default_rng(0))
    points, labels = bled(rng, truths)
    fits = fit_ellipsoids(points, ORIGIN, labels)
    assert [fit.label for fit in fits] == [10, 20, 30, 40, 50, 60]
    assert max(error(fit.ellipsoid, truth) for fit, truth in zip(fits, truths, strict=True)) < 0.2


def test_in_a_scene_each_label_is_an_object_and_the_rest_stays_covered():
    truths = heap(rng := np.random.default_rng(0))
    points, labels = bled(rng, truths)
    frame = Pipeline(Config.load("tabletop")).process(points, 0, ORIGIN, labels=np.where(labels > 30, 0, labels))
    assert [found.fit.label for found in frame.objects[:3]] == [10, 20, 30]
    assert {found.fit.label for found in frame.objects[3:]} == {None}
    assert Ellipsoids.joined(found.bounds for found in frame.objects).hold(points[points[:, 2] < 0.82]).all()


def test_a_label_of_few_points_still_gets_a_fit():
    (fit,) = fit_ellipsoids([(0, 0, 1), (0.02, 0, 1), (5, 5, 5)], ORIGIN, [4, 4, 0], sizes=(0.03, 0.05))
    assert (fit.label, fit.is_ellipsoid) == (4, False)
    assert_allclose(fit.ellipsoid.semi_axes, 0.03)


def test_real_apples_by_their_masks(real_data):
    scan = np.load(real_data / "orchard" / "apples.npz")
    fits = fit_ellipsoids(scan["points"], ORIGIN, scan["labels"])
    errors = [abs(np.cbrt(fit.ellipsoid.semi_axes.prod()) / scan["radii"][fit.label] - 1) for fit in fits]
    assert len(fits) == 28
    assert np.median(errors) < 0.1
    assert min(fit.ellipsoid.semi_axes[2] / fit.ellipsoid.semi_axes[1] for fit in fits) > 0.5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"shape": "cube"}, "shape.*cube"),
        ({"sizes": (0.2, 0.1)}, "sizes"),
        ({"sizes": (-1, 0.1)}, "sizes"),
        ({"sizes": 0.1}, "sizes"),
        ({"labels": [1, 2]}, "labels"),
        ({"labels": np.full(20, 0.5)}, "labels"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        fit_ellipsoids(unit_vectors(np.random.default_rng(0), 20), **arguments)


@pytest.mark.parametrize("shape", ["sphere", "spheroid"])
@pytest.mark.parametrize("seed", range(3))
def test_a_known_shape_can_be_fitted_to_points_that_repeat_on_a_lattice(shape, seed):
    points = np.round(np.random.default_rng(seed).normal(size=(300, 3))) * (0.1, 0.2, 0.05)
    fit = fit_ellipsoid(points, shape=shape)
    assert math.isfinite(fit.sigma)
    assert np.diff(np.sort(fit.ellipsoid.semi_axes)).min() < 1e-3 * fit.ellipsoid.semi_axes.max()


def test_shapes_and_sizes_are_obeyed():
    rng = np.random.default_rng(0)
    points = all_round(rng, posed(rng, (0.3, 0.29, 0.2)))
    spheroid, sphere = (fit_ellipsoid(points, shape=shape).ellipsoid.semi_axes for shape in ("spheroid", "sphere"))
    assert_allclose(spheroid, (0.295, 0.295, 0.2), atol=0.004)
    assert spheroid[0] == pytest.approx(spheroid[1])
    assert np.ptp(sphere) < 1e-9
    assert_allclose(fit_ellipsoid(points, sizes=(0.22, 0.28)).ellipsoid.semi_axes, (0.28, 0.28, 0.22), atol=0.005)


@pytest.mark.parametrize("sizes", [None, (0.3, 0.3)])
def test_a_calibration_ball_on_sixteen_rings(sizes):
    ball, rays = Ellipsoid((4, 0, 0), (0.3, 0.3, 0.3)), lidar_rays(16, 900, math.radians(30))
    for rng in map(np.random.default_rng, range(10)):
        fit = fit_ellipsoid(one_side(rng, ball, noise=0.015, rays=rays), ORIGIN, shape="sphere", sizes=sizes)
        assert fit.is_ellipsoid
        assert error(fit.ellipsoid, ball) < (0.05 if sizes else 0.2)


def test_a_ball_with_shared_noise_and_steps_of_depth_is_an_ellipsoid():
    ball = Ellipsoid((0, 0, 1.8), (0.12, 0.12, 0.12))
    for rng in map(np.random.default_rng, range(5)):
        points = one_side(rng, ball, 3000, noise=0.0)
        waves = np.sin(points[:, :2] @ rng.normal(0, 100, (2, 8)) + rng.uniform(0, 6, 8)).sum(axis=1)
        points *= (np.round((points[:, 2] + 0.0013 * waves) / 0.009) * 0.009 / points[:, 2])[:, None]
        fit = fit_ellipsoid(points, ORIGIN)
        assert fit.is_ellipsoid
        assert_allclose(fit.ellipsoid.semi_axes, 0.12, rtol=0.15)


def test_a_shallow_cap_is_no_ellipsoid():
    for rng in map(np.random.default_rng, range(5)):
        normals = unit_vectors(rng, 8000)
        points = normals[normals[:, 2] < -0.88] * (0.45, 0.3, 0.2) + (0, 0, 2)
        assert not fit_ellipsoid(points * rng.normal(1, 0.003, (len(points), 1)), ORIGIN).is_ellipsoid


def test_a_room_is_no_ellipsoid(real_data):
    assert not fit_ellipsoid(np.loadtxt(real_data / "lidar_balls" / "example3_S4.xyz")[:, :3], ORIGIN).is_ellipsoid


def test_heavy_range_noise_does_not_flatten_the_fit():
    truth = Ellipsoid((0, 0, 3), (0.3, 0.25, 0.35))
    fits = [fit_ellipsoid(one_side(rng, truth, 2000, 0.035), ORIGIN) for rng in map(np.random.default_rng, range(8))]
    assert np.mean([fit.ellipsoid.matrix[2, 2] for fit in fits]) == pytest.approx(0.35, rel=0.1)


def test_the_kernels_that_find_each_ellipsoids_points_match_numpy():
    rng = np.random.default_rng(0)
    shapes, points = heap(rng), rng.uniform(-0.1, 0.1, (3000, 3)) + np.array([0, 0, 0.8])
    arrays, inside = Ellipsoids.of(shapes).arrays, np.array([shape.contains(points) for shape in shapes])

    rows, counts = _kernels.points_within(arrays, points, 3000)
    owners, _ = _kernels.nearest_surfaces(arrays, points, np.ones(6))

    assert [sorted(own[:count]) for own, count in zip(rows, counts, strict=True)] == [
        np.flatnonzero(own).tolist() for own in inside
    ]
    assert ((owners >= 0) == inside.any(axis=0)).all()
    assert inside[owners[owners >= 0], np.flatnonzero(owners >= 0)].all()
