import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid, RigidTransform


@pytest.fixture(params=range(8))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def ellipsoid(rng):
    return Ellipsoid(rng.normal(size=3), rng.uniform(0.1, 2, 3), Rotation.from_quat(rng.normal(size=4)).as_matrix())


def surface(ellipsoid, rng, count=5000):
    on_sphere = rng.normal(size=(count, 3))
    on_sphere /= np.linalg.norm(on_sphere, axis=1, keepdims=True)
    return ellipsoid.center + (on_sphere * ellipsoid.semi_axes) @ ellipsoid.rotation.T


def test_quaternion_and_euler_angles_give_the_rotation(ellipsoid):
    assert_allclose(Rotation.from_quat(ellipsoid.quaternion).as_matrix(), ellipsoid.rotation, atol=1e-12)
    assert_allclose(Rotation.from_euler("xyz", ellipsoid.euler_angles).as_matrix(), ellipsoid.rotation, atol=1e-12)


@pytest.mark.parametrize("pitch", [np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-7])
def test_euler_angles_at_gimbal_lock(pitch):
    rotation = Rotation.from_euler("xyz", (0.3, pitch, -1.1)).as_matrix()
    angles = Ellipsoid((0, 0, 0), (3, 2, 1), rotation).euler_angles
    assert_allclose(Rotation.from_euler("xyz", angles).as_matrix(), rotation, atol=1e-8)


def test_quadric_contains_and_distance_agree(ellipsoid, rng):
    stretch = np.r_[rng.uniform(0, 0.999, 100), rng.uniform(1.001, 3, 100)]
    points = ellipsoid.center + (surface(ellipsoid, rng, 200) - ellipsoid.center) * stretch[:, None]
    homogeneous = np.c_[points, np.ones(200)]

    assert_allclose(((homogeneous @ ellipsoid.quadric) * homogeneous).sum(axis=1), stretch**2 - 1, atol=1e-10)
    assert_array_equal(ellipsoid.contains(points), stretch < 1)
    assert_array_equal(ellipsoid.distance(points) < 0, stretch < 1)


def test_box_and_volume_are_those_of_the_surface(ellipsoid, rng):
    points = surface(ellipsoid, rng)
    low, high = ellipsoid.box
    for slack in points.min(axis=0) - low, high - points.max(axis=0):
        assert ((slack >= 0) & (slack < 0.01)).all()
    assert 0.99 < ConvexHull(points).volume / ellipsoid.volume < 1


def test_from_matrix_ignores_how_the_sphere_was_turned_or_mirrored(ellipsoid, rng):
    mirrored = -Rotation.from_quat(rng.normal(size=4)).as_matrix()
    again = Ellipsoid.from_matrix(ellipsoid.center, ellipsoid.matrix @ mirrored)
    assert_allclose(again.matrix, ellipsoid.matrix, atol=1e-12)
    assert_allclose(again.semi_axes, np.sort(ellipsoid.semi_axes)[::-1])


def test_transformed_moves_the_surface(ellipsoid, rng):
    source2target = RigidTransform.from_quaternion(rng.normal(size=4), rng.normal(size=3))
    moved_points = source2target.apply(surface(ellipsoid, rng, 50))
    assert_allclose(ellipsoid.transformed(source2target).distance(moved_points), 0, atol=1e-12)


@pytest.mark.parametrize(("subdivisions", "most_volume"), [(0, 1.21), (1, 1.08), (2, 1.025), (3, 1.006)])
def test_mesh_is_closed_faces_outwards_and_encloses_tightly(ellipsoid, subdivisions, most_volume):
    vertices, triangles = ellipsoid.mesh(subdivisions)

    a, b, c = (vertices - ellipsoid.center)[triangles.T]
    normals = np.cross(b - a, c - a)
    heights = (normals * a).sum(axis=1)
    assert len(triangles) == 20 * 4**subdivisions
    assert (heights >= np.linalg.norm(normals @ ellipsoid.matrix, axis=1)).all()
    assert heights.sum() / 6 < most_volume * ellipsoid.volume
    edges = {tuple(edge) for edge in triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()}
    assert len(edges) == 3 * len(triangles)
    assert edges == {edge[::-1] for edge in edges}


@pytest.mark.parametrize("subdivisions", [-1, 7, 1.5])
def test_mesh_refuses_other_subdivisions(subdivisions):
    with pytest.raises(ValueError, match="subdivisions"):
        Ellipsoid((0, 0, 0), (1, 1, 1)).mesh(subdivisions)


def test_is_immutable_and_shares_nothing_with_its_arguments():
    center = np.zeros(3)
    ellipsoid = Ellipsoid(center, (3, 2, 1))
    center[0] = 9
    assert ellipsoid.center[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        ellipsoid.semi_axes[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        ellipsoid.center = center


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (((0, 0), (1, 1, 1)), "center must have shape"),
        (((0, 0, np.nan), (1, 1, 1)), "center must be finite"),
        (((0, 0, 0), (1, 0, 1)), "semi_axes must be positive"),
        (((0, 0, 0), (1, 1, 1), np.diag([1, 1, -1])), "determinant"),
        (((0, 0, 0), (1, 1, 1), 2 * np.eye(3)), "orthonormal"),
    ],
)
def test_refuses_what_is_no_ellipsoid(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Ellipsoid(*arguments)
