import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenery import ORIGIN, block, egg, nearest, render
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Config, Pipeline
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.tools.simulation import TABLE2CAMERA

STEP_NS = 50_000_000
BALL, BOX = egg(-0.15, 0, (0.05, 0.05, 0.05)), block(0.15, 0, (0.04, 0.04, 0.04))


def run(pipeline, scenes, stamps=None):
    rng = np.random.default_rng(0)
    stamps = stamps or [STEP_NS * (1 + index) for index in range(len(scenes))]
    clouds = (render(rng, shapes, width=240).points for shapes in scenes)
    return [pipeline.process(points, stamp, ORIGIN) for points, stamp in zip(clouds, stamps, strict=True)]


def tabletop(**arguments):
    return Pipeline(Config.load("tabletop"), **arguments)


def test_objects_that_pass_each_other_keep_their_ids_and_show_their_velocity():
    xs = np.linspace(-0.15, 0.15, 13)
    scenes = [[egg(x, -0.12, (0.05, 0.04, 0.035)), block(-x, 0.12, (0.04, 0.04, 0.04))] for x in xs]

    frames = run(tabletop(), scenes)

    found = [[nearest(frame, shape.center) for shape in shapes] for frame, shapes in zip(frames, scenes, strict=True)]
    assert len({(first.id, second.id) for first, second in found}) == 1
    assert found[0][0].id != found[0][1].id
    assert found[0][0].velocity is None
    assert_allclose(found[-1][0].velocity, TABLE2CAMERA.rotation @ (0.5, 0, 0), atol=0.005)
    assert_allclose(found[-1][1].velocity, TABLE2CAMERA.rotation @ (-0.5, 0, 0), atol=0.04)


def test_a_still_ellipsoid_keeps_its_fit():
    first, second = (frame.objects[0].fit for frame in run(tabletop(), [[BALL], [BALL]]))
    assert second.is_ellipsoid
    assert (second.ellipsoid.center == first.ellipsoid.center).all()


@pytest.mark.parametrize(("absence", "same"), [(2, True), (12, False)])
def test_a_lost_object_keeps_its_id_until_the_timeout(absence, same):
    frames = run(tabletop(), [[BALL], [], [BALL]], [STEP_NS, 2 * STEP_NS, (1 + absence) * STEP_NS])
    assert (frames[0].objects[0].id == frames[2].objects[0].id) == same


def test_a_slow_sensor_keeps_its_tracks():
    first, second = run(tabletop(), [[BALL], [BALL]], [10**9, 10**10])
    assert first.objects[0].id == second.objects[0].id


def test_stamps_that_stand_still_give_ids_but_no_velocity():
    frames = run(tabletop(), 3 * [[BALL]], [0, 0, 0])
    assert {(frame.objects[0].id, frame.objects[0].velocity) for frame in frames} == {(1, None)}


def test_time_that_jumps_back_begins_new_tracks():
    frames = run(tabletop(), 4 * [[BALL]], [STEP_NS, 2 * STEP_NS, STEP_NS, 2 * STEP_NS])
    assert [(frame.objects[0].id, frame.objects[0].velocity is None) for frame in frames] == [
        (1, True),
        (1, False),
        (2, True),
        (2, False),
    ]


def test_pipelines_that_share_a_counter_share_no_id():
    ids = itertools.count(1)
    frames = [run(tabletop(ids=ids), [[BALL, BOX]])[0] for _ in range(2)]
    assert sorted(found.id for frame in frames for found in frame.objects) == [1, 2, 3, 4]


def test_an_object_that_gains_a_part_shows_no_false_velocity():
    joined = [BOX, block(0.25, 0, (0.07, 0.02, 0.02), yaw=0)]
    velocity = run(tabletop(), [[BOX], [BOX], joined])[2].objects[0].velocity
    assert velocity is None or not velocity.any()


def test_a_box_that_is_swapped_for_a_ball_is_recognised():
    frames = run(tabletop(), [[BOX]] + 16 * [[egg(0.15, 0, (0.052, 0.052, 0.052))]])
    assert [frame.objects[0].fit.is_ellipsoid for frame in (frames[0], frames[-1])] == [False, True]


@pytest.mark.parametrize("semi_axes", [(1, 1, 1), (1.5, 1, 1), (1, 1, 0.6), (1.5, 1, 0.6)])
@pytest.mark.parametrize("one_sided", [False, True])
def test_axes_neither_flip_nor_spin(semi_axes, one_sided):
    rng, pipeline = np.random.default_rng(0), Pipeline()
    shape = 0.1 * fibonacci_sphere(900) * semi_axes
    poses = []
    for index in range(40):
        points = Rotation.from_rotvec(np.multiply((0.3, 0.5, 0.8), 1 + 0.02 * index)).apply(shape)
        points = points[points[:, 2] < 0] if one_sided else points
        (found,) = pipeline.process(points + (0, 0, 1) + 0.001 * rng.normal(size=points.shape), index * STEP_NS).objects
        assert_allclose(np.sort(found.fit.ellipsoid.semi_axes), 0.1 * np.sort(semi_axes), rtol=0.06)
        poses.append(Rotation.from_matrix(found.fit.ellipsoid.rotation.copy()))
    assert max((old.inv() * new).magnitude() for old, new in itertools.pairwise(poses)) < 0.1
