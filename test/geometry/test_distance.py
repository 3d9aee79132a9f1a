"""Distances against brute force, against their own certificates, and against coal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid, Slab
from ellipsoid_fitter_ros.geometry.distance import distance_between, distance_to_capsules

AXES = {
    "ordinary": (0.9, 0.5, 0.3),
    "unsorted": (0.2, 0.9, 0.5),
    "sphere": (0.5, 0.5, 0.5),
    "prolate": (1.0, 0.4, 0.4),
    "oblate": (1.0, 1.0, 0.3),
    "needle": (1.0, 1e-3, 1e-3),
    "disc": (1.0, 0.8, 1e-3),
    "blade": (1.0, 0.03, 1e-3),
}
every_shape = pytest.mark.parametrize("semi_axes", AXES.values(), ids=AXES)


def turned(rng):
    return Rotation.from_quat(rng.normal(size=4)).as_matrix()


def directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


SEARCHED = directions(np.random.default_rng(0), 20_000)


def reach(shape, normals):
    """The support function."""
    if isinstance(shape, Slab):
        return normals @ shape.center + abs(normals @ shape.rotation) @ shape.half_extents
    return normals @ shape.center + np.linalg.norm(normals @ shape.matrix, axis=-1)


def gap_to_capsule(shape, start, end, radius=0.0):
    return lambda normals: np.minimum(normals @ start, normals @ end) - radius - reach(shape, normals)


def assert_is_widest_gap(gap, distance, on_shape, on_other, polish=False):
    """The distance is attained along the closest points' direction, and no other direction does better."""
    normal = (on_other - on_shape) / distance
    assert np.linalg.norm(normal) == pytest.approx(1, abs=1e-4)
    assert gap(normal / np.linalg.norm(normal)) == pytest.approx(distance, abs=1e-6 if abs(distance) > 0.1 else 1e-4)
    gaps = gap(SEARCHED)
    widest = gaps.max()
    if polish:
        widest = -minimize(lambda n: -gap(n / np.linalg.norm(n)), SEARCHED[gaps.argmax()], method="Nelder-Mead").fun
    assert widest <= distance + 1e-12


def assert_on_surface(ellipsoid, points):
    on_sphere = (points - ellipsoid.center) @ ellipsoid.rotation / ellipsoid.semi_axes
    assert_allclose(np.linalg.norm(on_sphere, axis=-1), 1, atol=1e-9)


def distance_to_segment(point, start, end):
    along = end - start
    share = np.clip((point - start) @ along / max(along @ along, 1e-300), 0, 1)
    return np.linalg.norm(point - start - share * along)


@every_shape
@pytest.mark.parametrize(("scale", "offset"), [(1.0, 3.0), (1e-9, 0.0), (1e9, 0.0), (1.0, 5e6)])
def test_points_placed_along_normals_are_at_the_distance_they_were_placed(semi_axes, scale, offset):
    rng = np.random.default_rng(1)
    axes = np.array(semi_axes) * scale
    ellipsoid = Ellipsoid(rng.normal(size=3) * offset, axes, turned(rng))
    feet = directions(rng, 2000) * axes
    gradients = feet / axes**2
    slopes = np.linalg.norm(gradients, axis=1)
    to_medial_disc = axes.min() ** 2 * slopes
    truth = np.r_[-rng.uniform(0, 1, 1000) * to_medial_disc[:1000], 10 ** rng.uniform(-8, 4, 1000) * scale]
    points = ellipsoid.center + (feet + (truth / slopes)[:, None] * gradients) @ ellipsoid.rotation.T

    assert_allclose(ellipsoid.distance(points), truth, rtol=1e-12, atol=1e-14 * (scale + offset))


@every_shape
def test_points_on_the_axes_and_planes_of_symmetry(semi_axes):
    ellipsoid = Ellipsoid((0, 0, 0), semi_axes)
    steps = [0.0, 1e-200, 1e-12, -0.4, 2.0]
    grid = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3) * semi_axes
    medial_rim = np.diag(semi_axes - min(semi_axes) ** 2 / np.array(semi_axes))
    points = np.r_[grid, medial_rim, medial_rim * (1 + 1e-15), medial_rim * (1 - 1e-9)]

    found = distance_to_capsules(ellipsoid, points)

    assert found.distance[0] == pytest.approx(-min(semi_axes), rel=1e-14)
    assert_on_surface(ellipsoid, found.on_shape)
    assert_allclose(found.on_other, points, atol=1e-12)
    assert_allclose(np.linalg.norm(found.on_shape - points, axis=1), abs(found.distance), atol=1e-12)
    assert ((points @ SEARCHED.T - reach(ellipsoid, SEARCHED)).max(axis=1) <= found.distance + 1e-12).all()


def test_distance_keeps_the_shape_of_its_input_and_gives_nan_for_missing_points():
    ball = Ellipsoid((1, 0, 0), (2, 2, 2))
    assert ball.distance((4, 0, 0)).shape == ()
    assert ball.distance(np.empty((0, 3))).shape == (0,)
    assert_allclose(ball.distance([[[4, 0, 0], [np.nan, 0, 0], [np.inf, 0, 0]]]), [[1, np.nan, np.nan]])
    with pytest.raises(ValueError, match="shape"):
        ball.distance([[1, 2], [3, 4], [5, 6]])


def awkward_segments(rng, shape, sizes, count):
    """Near and through the shape: random ones, short ones, and some along its axes and through its centre."""
    starts = rng.normal(size=(count, 3)) * sizes * 10 ** rng.uniform(-1, 0.3, (count, 1))
    ends = starts + rng.normal(size=(count, 3)) * rng.choice([0, 1e-9, 0.2, 2], (count, 1))
    starts = np.r_[starts, rng.normal(size=(count // 3, 3)), -2 * np.eye(3), np.zeros((3, 3)), 2 - np.eye(3) * 4]
    ends = np.r_[ends, rng.normal(size=(count // 3, 3)), 2 * np.eye(3), np.eye(3), np.full((3, 3), 2.0)]
    return shape.center + starts @ shape.rotation.T, shape.center + ends @ shape.rotation.T


@every_shape
@pytest.mark.parametrize("kind", [Ellipsoid, Slab])
@pytest.mark.parametrize("posed", [False, True])
def test_capsule_distance_is_the_widest_gap(kind, semi_axes, posed):
    rng = np.random.default_rng(2)
    shape = kind(rng.normal(size=3) * posed, np.array(semi_axes), turned(rng) if posed else np.eye(3))
    starts, ends = awkward_segments(rng, shape, semi_axes, 36)

    found = distance_to_capsules(shape, starts, ends)

    assert found.distance.min() < 0 < found.distance.max()
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        contact = found.distance[row], found.on_shape[row], found.on_other[row]
        assert_is_widest_gap(gap_to_capsule(shape, start, end), *contact, polish=row % 20 == 0)
        assert distance_to_segment(found.on_other[row], start, end) < 1e-6
    assert_allclose(distance_to_capsules(shape, found.on_shape).distance, 0, atol=1e-12)


def test_a_needle_pushed_through_a_disc_is_drawn_out_the_way_it_went_in():
    disc = Ellipsoid((0, 0, 0), (1, 1, 0.1))
    for tip, depth in (0.05, 0.15), (0.3, 0.4), (0.0, 0.1):
        found = distance_to_capsules(disc, (0, 0, -5), (0, 0, tip), 0.01)
        assert_allclose(found.distance, [-depth - 0.01])
        assert_allclose(found.on_shape, [[0, 0, -0.1]], atol=1e-12)
        assert_allclose(found.on_other, [[0, 0, tip + 0.01]], atol=1e-12)


def test_a_slab_without_thickness():
    sheet = Slab(np.zeros(3), np.array([1.0, 1.0, 0.0]), np.eye(3))
    found = distance_to_capsules(sheet, [(0, 0, -1), (0, 0, 0), (0, 0, 2)], [(0, 0, 0.25), (0.5, 0, 0), (5, 0, 2)])
    assert_allclose(found.distance, [-0.25, 0, 2])


@every_shape
@pytest.mark.parametrize("spread", [0.0, 0.05, 0.3, 2.0])
def test_distance_between_ellipsoids_is_the_widest_gap(semi_axes, spread):
    rng = np.random.default_rng([3, int(spread * 100), int(semi_axes[1] * 1000)])
    for other_axes in rng.permutation(list(AXES.values()))[:3]:
        shape = Ellipsoid(rng.normal(size=3), semi_axes, turned(rng))
        other = Ellipsoid(shape.center + rng.normal(size=3) * spread, other_axes, turned(rng))

        found = distance_between(shape, other)

        def gap(normals, shape=shape, other=other):
            return -reach(other, -normals) - reach(shape, normals)

        assert_is_widest_gap(gap, float(found.distance), found.on_shape, found.on_other, polish=True)
        assert_on_surface(shape, found.on_shape)
        assert_on_surface(other, found.on_other)


def test_an_ellipsoid_overlaps_itself_by_its_shortest_diameter():
    ellipsoid = Ellipsoid((1, 2, 3), (3, 2, 1))
    assert distance_between(ellipsoid, ellipsoid).distance == pytest.approx(-2, abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"starts": [[0, 0, np.nan]]}, "starts must be finite"),
        ({"starts": [[0, 0, 0]], "ends": [[1e200, 0, 0]]}, "ends must be finite"),
        ({"starts": [[0, 0]]}, "starts must have shape"),
        ({"starts": np.zeros((2, 3)), "ends": np.zeros((1, 3))}, "2 starts, but 1 ends"),
        ({"starts": np.zeros((2, 3)), "radii": [1, 2, 3]}, "one for each of the 2"),
        ({"starts": np.zeros((2, 3)), "radii": [1, -1]}, "radii must be from 0"),
        ({"starts": np.zeros((2, 3)), "radii": np.nan}, "radii must be from 0"),
    ],
)
def test_bad_capsules_are_refused_by_name(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        distance_to_capsules(Ellipsoid((0, 0, 0), (1, 1, 1)), **arguments)


def coal_distance(coal, first, first_pose, second, second_pose):
    request, result = coal.DistanceRequest(), coal.DistanceResult()
    request.gjk_tolerance, request.epa_tolerance = 1e-9, 1e-8
    request.gjk_max_iterations = request.epa_max_iterations = 1000
    distance = coal.distance(
        first, coal.Transform3s(*first_pose), second, coal.Transform3s(*second_pose), request, result
    )
    return distance, np.array(result.getNearestPoint1()), np.array(result.getNearestPoint2())


@pytest.mark.parametrize(
    "pair", ["ellipsoid-sphere", "ellipsoid-capsule", "ellipsoid-ellipsoid", "slab-sphere", "slab-capsule"]
)
def test_agrees_with_coal_in_random_poses(pair):
    coal = pytest.importorskip("coal")
    rng = np.random.default_rng(4)
    overlaps = []
    for _ in range(80):
        pose, other_pose = ((turned(rng), rng.normal(size=3) * 0.45) for _ in range(2))
        sizes, other_sizes = rng.uniform(0.1, 1.0, (2, 3))
        if pair.startswith("slab"):
            shape, peer = Slab(pose[1], sizes, pose[0]), coal.Box(*2 * sizes)
        else:
            shape, peer = Ellipsoid(pose[1], sizes, pose[0]), coal.Ellipsoid(*sizes)
        if pair.endswith("ellipsoid"):
            other_peer = coal.Ellipsoid(*other_sizes)
            found = distance_between(shape, Ellipsoid(other_pose[1], other_sizes, other_pose[0]))
        else:
            radius, half = other_sizes[0] / 4, other_sizes[1] * pair.endswith("capsule")
            other_peer = coal.Capsule(radius, 2 * half) if half else coal.Sphere(radius)
            arm = half * other_pose[0][:, 2]
            found = distance_to_capsules(shape, other_pose[1] - arm, other_pose[1] + arm, radius)

        distance, on_shape, on_other = coal_distance(coal, peer, pose, other_peer, other_pose)

        if distance < -1e300:  # coal's search for the penetration depth gave up
            continue
        assert found.distance.item() == pytest.approx(distance, abs=1e-6)
        assert_allclose(found.on_shape.ravel(), on_shape, atol=2e-3)
        assert_allclose(found.on_other.ravel(), on_other, atol=2e-3)
        overlaps.append(distance < 0)
    assert len(overlaps) >= 76
    assert 10 < sum(overlaps) < 70
