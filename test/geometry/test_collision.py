import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid, Frame, Obstacle, Slab, Status
from ellipsoid_fitter_ros.collision import BlindError, clearance
from ellipsoid_fitter_ros.geometry.distance import distance_to_capsules


def obstacle(number, *bounds):
    return Obstacle(id=number, fit=None, bounds=bounds, velocity=None, points=np.empty((0, 3)))


def random_shape(rng, kind):
    sizes = 10 ** rng.uniform(-2.5, 0, 3)
    return kind(rng.uniform(-1, 1, 3), sizes, Rotation.from_quat(rng.normal(size=4)).as_matrix())


@pytest.mark.parametrize(("seed", "count"), [(0, 1), (1, 50), (2, 50), (3, 1500)])
def test_pruning_and_batching_change_nothing(seed, count):
    rng = np.random.default_rng(seed)
    objects = [obstacle(number, random_shape(rng, Ellipsoid), random_shape(rng, Ellipsoid)) for number in range(1, 11)]
    planes = [random_shape(rng, Slab) for _ in range(3)]
    frames = [Frame(Status.OK, objects=objects[:4]), Frame(Status.OK, objects=objects[4:], planes=planes)]
    shapes = [(0, plane) for plane in planes] + [(each.id, bound) for each in objects for bound in each.bounds]
    middles, arms = rng.uniform(-1.5, 1.5, (count, 3)), rng.normal(size=(count, 3)) * rng.choice([0, 0.5], (count, 1))
    middles[: len(shapes)] = [shape.center for _, shape in shapes[:count]]
    capsules = middles - arms, middles + arms, rng.uniform(0, 0.1, count)

    found = clearance(frames, *capsules)

    each = [distance_to_capsules(shape, *capsules) for _, shape in shapes]
    nearest = np.argmin([separation.distance for separation in each], axis=0)
    assert_allclose(found.distances, [each[k].distance[row] for row, k in enumerate(nearest)], atol=1e-12)
    assert_array_equal(found.ids, [shapes[k][0] for k in nearest])
    apart = found.distances > 0  # a segment through a centre has two equally short ways out
    assert_allclose(
        found.closest[apart], np.array([each[k].on_shape[r] for r, k in enumerate(nearest)])[apart], atol=1e-6
    )


def test_a_sphere_between_a_ball_and_a_table():
    table = Slab(np.zeros(3), np.array([2.0, 2.0, 0.01]), np.eye(3))
    frame = Frame(Status.OK, objects=(obstacle(7, Ellipsoid((0, 0, 1), (0.2, 0.2, 0.2))),), planes=(table,))

    found = clearance(frame, [(0, 0, 0.7), (0, 0, 0.11)], radii=0.15)

    assert_allclose(found.distances, [-0.05, -0.05])
    assert_allclose(found.closest, [(0, 0, 0.8), (0, 0, 0.01)], atol=1e-12)
    assert found.ids.tolist() == [7, 0]
    assert clearance(frame, []).distances.shape == (0,)


def test_only_a_scene_seen_to_be_empty_is_infinitely_far():
    assert clearance([Frame(Status.EMPTY)], (0, 0, 0)).distances.tolist() == [np.inf]
    with pytest.raises(BlindError, match=r"FAILED.*no transform"):
        clearance([Frame(Status.EMPTY), Frame.failed("no transform")], (0, 0, 0))
    with pytest.raises(BlindError, match="UNKNOWN"):
        clearance([Frame(Status.UNKNOWN)], (0, 0, 0))
    with pytest.raises(BlindError, match="no frame"):
        clearance([], (0, 0, 0))
    with pytest.raises(ValueError, match="finite"):
        clearance([Frame(Status.EMPTY)], (0, 0, np.nan))
