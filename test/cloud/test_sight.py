"""What a sensor saw, and the loops that make and read its image."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid, RigidTransform, _kernels
from ellipsoid_fitter_ros.cloud.sight import Sight, leads
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.tools.raycast import camera_rays, ellipsoid_ranges, lidar_rays

ORIGIN, AHEAD = np.zeros(3), np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]]).T
PATTERNS = {  # each looks along x
    "camera": camera_rays(160, 120, 1.0) @ AHEAD,
    "16 rings": lidar_rays(16, 1800, math.radians(30)),
    "64 rings": lidar_rays(64, 512, math.radians(45)),
    "rosette": Rotation.from_rotvec(np.random.default_rng(0).uniform(-0.5, 0.5, (30_000, 3)) * (0, 1, 1)).apply(
        (1, 0, 0)
    ),
}


def ball_in_a_dome(rays):
    """A ball of 0.5 m at x = 3, and all else 6 m away."""
    return rays * np.minimum(ellipsoid_ranges(rays, Ellipsoid((3, 0, 0), (0.5, 0.5, 0.5))), 6)[:, None]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_places_are_free_hidden_or_unknown_for_any_pattern_order_and_pose(pattern):
    rng = np.random.default_rng(0)
    pose = RigidTransform.from_quaternion(rng.normal(size=4), rng.normal(size=3))
    sight = Sight.of(pose.apply(rng.permutation(ball_in_a_dome(PATTERNS[pattern]))), pose.translation, 0, 0.1)

    def leads_around(*place):
        return leads([sight], pose.apply(place + 0.2 * fibonacci_sphere(200)))

    assert (leads_around(2, 0, 0) > 0.2).all()
    assert np.mean(leads_around(4, 1.3, 0) > 1) > 0.95
    assert np.mean(leads_around(4.5, 0, 0) < -1) > 0.95
    assert np.isnan(leads_around(0, 0, 3)).all()


def test_a_place_is_free_if_any_view_saw_it_so():
    points, back = ball_in_a_dome(PATTERNS["camera"]), RigidTransform.from_quaternion((0, 0, 1, 0), (6, 0, 0))
    front = Sight.of(points, ORIGIN, 0, 0.1)
    places = np.array([[2.0, 0, 0], [3, 0, 0], [4, 0, 0]])
    assert (leads([front], places) > 0).tolist() == [True, False, False]
    assert (leads([front, front.transformed(back)], places) > 0).tolist() == [True, False, True]


def test_points_that_lie_behind_each_other_contradict_the_viewpoint():
    assert Sight.of(np.random.default_rng(0).uniform(1, 2, (100_000, 3)), ORIGIN, 0.01, 0.05) is None


@pytest.mark.parametrize("sigma", [0.005, 0.02])
@pytest.mark.parametrize("pattern", ["camera", "16 rings"])
def test_the_noise_is_measured_and_not_understated(pattern, sigma):
    rays, rng = PATTERNS[pattern], np.random.default_rng(0)
    sight = Sight.of(rays * rng.normal(4, sigma, (len(rays), 1)), ORIGIN, 0, 0.1)
    assert sigma < np.interp(4, *sight.noise) < 2 * sigma


def test_nearest_returns_and_their_pixels(instruction_set):
    rng, step = np.random.default_rng(0), math.tau / 40
    rows, columns, ranges = rng.integers(4, 15, 700), rng.integers(3, 38, 700), rng.uniform(1, 9, 700)
    lifts, turns = (rows + rng.uniform(0.1, 0.9, 700)) * step - math.pi / 2, (columns + 0.5) * step - math.pi
    local = np.c_[np.cos(lifts) * np.cos(turns), np.cos(lifts) * np.sin(turns), np.sin(lifts)] * ranges[:, None]
    pose = np.vstack([Rotation.random(random_state=rng).as_matrix(), rng.normal(size=3)])
    points = local @ pose[:3] + pose[3]

    top, left, nearest, owners = _kernels.nearest_returns(np.vstack([points, [np.nan] * 3, pose[3]]), pose, 40)
    sight = pose, 40, top, left, nearest
    pixels, ahead = _kernels.pixels_of(sight, points), _kernels.leads([sight], points)

    expected = np.full((11, 35), np.inf)
    np.minimum.at(expected, (rows - 4, columns - 3), ranges)
    assert (top, left) == (4, 3)
    assert_allclose(nearest, np.nan_to_num(expected, posinf=0), rtol=1e-6)
    assert_array_equal(np.append(ranges, np.inf)[owners], expected)
    assert_array_equal(pixels, 35 * (rows - 4) + columns - 3)
    assert_allclose(ahead, expected.take(pixels) - ranges, atol=1e-5)


@pytest.mark.parametrize("share", [0.3, 0.8])
@pytest.mark.parametrize("width", [30, 64, 131])
def test_gaps_are_counted_and_filled(instruction_set, width, share):
    rng = np.random.default_rng(0)
    ranges = (rng.uniform(1, 2, (20, width)) * (rng.random((20, width)) < share)).astype(np.float32)
    reaches, counts, filled = rng.integers(1, 5, (2, 20)), np.zeros((2, 20, width + 1), int), ranges.copy()
    for axis in 0, 1:
        for number, (line, known) in enumerate(zip(*((ranges, filled) if axis else (ranges.T, filled.T)), strict=True)):
            for start, gap in zip(np.flatnonzero(line), np.diff(np.flatnonzero(line)), strict=False):
                counts[axis, number if axis else start, gap] += 1
            for start, gap in zip(np.flatnonzero(known), np.diff(np.flatnonzero(known)), strict=False):
                if gap <= reaches[axis, number if axis else start]:
                    known[start + 1 : start + gap] = min(known[start], known[start + gap])

    assert_array_equal(_kernels.count_gaps(ranges, 6), counts[..., :7])
    assert_array_equal(_kernels.fill_gaps(ranges, reaches), filled)
