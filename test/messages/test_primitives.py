import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros.geometry.normals import unit
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.messages.primitives import COUNTS, Kind, around_ellipsoids

# How far places are from the middle of a primitive, where its surface is 1.
GAUGES = {
    Kind.BOX: lambda places: abs(places).max(axis=1),
    Kind.SPHERE: lambda places: np.linalg.norm(places, axis=1),
    Kind.CYLINDER: lambda places: np.maximum(np.linalg.norm(places[:, :2], axis=1), abs(places[:, 2])),
}


@pytest.mark.parametrize("allowance", [0.003, 0.015, 0.1])
def test_primitives_hold_their_ellipsoid_and_keep_to_the_allowance_unless_they_run_out(allowance):
    rng = np.random.default_rng(0)
    turns = Rotation.from_quat(rng.normal(size=(100, 4))).as_matrix()
    ellipsoids = Ellipsoids(rng.normal(size=(100, 3)), 10 ** rng.uniform(-2.3, -0.7, (100, 3)), turns)
    directions = unit(rng.normal(size=(500, 3)))

    primitives = around_ellipsoids(ellipsoids, np.full(100, allowance))

    for row, ellipsoid in enumerate(ellipsoids):
        own, skin = primitives.at(primitives.rows == row), ellipsoid.center + directions @ ellipsoid.matrix
        pairs = list(zip(own.kinds, own.boxes, strict=True))
        gauges = [GAUGES[kind]((skin - box.center) @ box.rotation / box.half_extents) for kind, box in pairs]
        assert np.min(gauges, axis=0).max() <= 1 + 1e-9
        for kind, box in pairs:
            assert np.linalg.det(box.rotation) == pytest.approx(1)
            assert kind == Kind.BOX or box.half_extents[0] == box.half_extents[1]
            outside = box.center + (directions / GAUGES[kind](directions)[:, None] * box.half_extents) @ box.rotation.T
            assert ellipsoid.distance(outside).max() <= allowance + 1e-9 or len(pairs) == COUNTS[-1]


def test_a_ball_is_one_sphere():
    ball = Ellipsoids(np.zeros((1, 3)), np.array([[0.04, 0.041, 0.039]]), np.eye(3)[None])
    assert around_ellipsoids(ball, np.array([0.015])).kinds.tolist() == [Kind.SPHERE]
