"""Which points a shape owns, against distances by plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ellipsoid_fitter_ros import RigidTransform
from ellipsoid_fitter_ros.robot import Mesh, Part, Primitive, Robot, RobotError

# A U, which a convex hull would fill.
OUTLINE = np.array([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]) / 10
LID = np.array([(0, 1, 4), (1, 2, 3), (1, 3, 4), (0, 4, 5), (0, 5, 7), (5, 6, 7)])
WALLS = [face for k in range(8) for face in ((k, (k + 1) % 8, k + 8), ((k + 1) % 8, (k + 1) % 8 + 8, k + 8))]
VERTICES, FACES = [(x, y, z) for z in (0, 0.1) for x, y in OUTLINE], np.vstack([LID, LID + 8, WALLS])


def to_box(points, low, high):
    return np.linalg.norm(np.maximum(np.maximum(low - points, points - high), 0), axis=1)


def to_u(points):
    corners = ((0, 0), (0.3, 0.1)), ((0, 0), (0.1, 0.3)), ((0.2, 0), (0.3, 0.3))
    return np.min([to_box(points, (*low, 0), (*high, 0.1)) for low, high in corners], axis=0)


def to_cylinder(points):
    return to_box(np.c_[np.hypot(*points.T[:2]), points[:, 2]], (0, -0.25), (0.1, 0.25))


def owned(shape, points, padding, rng):
    link2cloud, shape2link = (RigidTransform.from_quaternion(rng.normal(size=4), rng.normal(size=3)) for _ in "ls")
    robot = Robot([Part("link", shape, shape2link)])
    return robot.placed({"link": link2cloud}).owns((link2cloud @ shape2link).apply(points), padding)


def cloud(rng):
    """Half of it in the order of an image, so that whole blocks are passed over."""
    points = rng.uniform(-0.4, 0.4, (60_011, 3))
    points[:30_000] = points[np.lexsort(np.floor(points[:30_000] / 0.1).T)]
    return points


@pytest.mark.parametrize("padding", [0, 0.02])
@pytest.mark.parametrize(
    ("shape", "distance"),
    [
        (Primitive.box(0.2, 0.4, 0.6), lambda points: to_box(points, (-0.1, -0.2, -0.3), (0.1, 0.2, 0.3))),
        (Primitive.sphere(0.2), lambda points: np.linalg.norm(points, axis=1) - 0.2),
        (Primitive.cylinder(0.1, 0.5), to_cylinder),
    ],
)
def test_primitives_are_exact(instruction_set, shape, distance, padding):
    points = cloud(rng := np.random.default_rng(0))
    points[::101] = np.nan
    assert_array_equal(owned(shape, points, padding, rng), distance(points) <= padding)


@pytest.mark.parametrize("padding", [0.005, 0.015, 0.04])
def test_a_mesh_is_solid_and_its_hollow_is_not(instruction_set, padding):
    points = cloud(rng := np.random.default_rng(1)) / 2 + (0.15, 0.15, 0.05)
    found, distances = owned(Mesh(VERTICES, FACES), points, padding, rng), to_u(points)
    assert not found[distances > padding].any()
    assert found[distances <= 0.7 * padding].all()
    assert found[distances <= padding].mean() > 0.998


def test_an_open_or_degenerate_mesh_still_owns_its_surface():
    mesh = Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0), (2, 0, 0)], [(0, 1, 2), (1, 3, 3)])
    points = [(0.2, 0.2, 0.009), (0.2, 0.2, -0.009), (1.5, 0.009, 0), (0.2, 0.2, 0.011), (0.6, 0.6, 0)]
    assert owned(mesh, points, 0.01, np.random.default_rng(0)).tolist() == [True] * 3 + [False] * 2


def test_a_mesh_follows_a_change_of_the_padding():
    mesh, rng = Mesh(VERTICES, FACES), np.random.default_rng(0)
    assert [owned(mesh, [(0.15, 0.2, 0.05)], padding, rng)[0] for padding in (0.02, 0.06, 0.02)] == [False, True, False]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Mesh(VERTICES, []), "no triangles"),
        (lambda: Mesh(VERTICES, [(0, 1, 16)]), "does not have"),
        (lambda: Mesh([(0, 0, np.nan)], [(0, 0, 0)]), "finite"),
        (lambda: Primitive.sphere(-1), "sizes"),
        (lambda: Robot([Part("hand", Primitive.sphere(1))]).placed({"arm": np.eye(4)}), "link 'hand'"),
    ],
)
def test_nonsense_is_refused(make, cause):
    with pytest.raises(RobotError, match=cause):
        make()
