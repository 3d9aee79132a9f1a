"""Memory and motion, in worlds that change while the sensor watches."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from worlds import FLOOR, blocked, box, camera, lidar, owner, person, post, walls

from ellipsoid_fitter_ros import Ellipsoid, Status, clearance

ABOVE = camera(200).at((-0.55, 0, 0.65), (0, 0, 0.05))
LEVEL = lidar(32, 600).at((0, 0, 0.7), (1, 0, 0.7))
CAN, BALL = post(0, 0, 0.03, 0.1), Ellipsoid((0, 0, 0.05), (0.05, 0.05, 0.05))
SCREEN = box((-0.22, -0.1, 0.2), (-0.16, 0.1, 0.36))  # between ABOVE and the middle of the floor
HALL = [FLOOR, *walls(9, 6, 4, 0.2)]


def film(worlds, sensors=ABOVE, settings=None, step=0.1, riding=False):
    """The frames: in the world or, if `riding`, in the sensor's frame."""
    sensors = sensors if isinstance(sensors, list) else [sensors] * len(worlds)
    rng, pipeline, frames = np.random.default_rng(0), sensors[0].pipeline(settings), []
    for index, (world, sensor) in enumerate(zip(worlds, sensors, strict=True)):
        points = np.full((9, 3), np.nan) if world is None else sensor.pose.inverse().apply(sensor.scan(world, rng)[0])
        pose = {"target2fixed" if riding else "cloud2target": sensor.pose}
        frames.append(pipeline.process(points, round(index * step * 1e9), (0, 0, 0), **pose))
    return frames


def at(frame, place):
    return owner(frame, np.array([place], float))


@pytest.mark.parametrize("thing", [CAN, BALL])
def test_a_hidden_thing_keeps_its_id_and_bounds_until_the_memory_ends(thing):
    frames = film([[FLOOR, thing]] + 8 * [[FLOOR, thing, SCREEN]], settings={"tracking.memory": 0.65})
    first = at(frames[0], (0, 0, 0.05))

    for frame in frames[1:7]:
        hidden = at(frame, (0, 0, 0.05))
        assert (hidden.id, hidden.point_count, hidden.fit.is_ellipsoid) == (first.id, 0, thing is BALL)
        assert hidden.bounds.hold(first.points).all()
    assert not blocked(frames[7], (0, 0, 0.05))


@pytest.mark.parametrize("thing", [CAN, BALL])
def test_what_hides_a_thing_does_not_take_its_id(thing):
    board = box((-0.13, -0.06, 0.11), (-0.12, 0.06, 0.25))
    frames = film(3 * [[FLOOR, thing]] + 2 * [[FLOOR, thing, board]])
    assert at(frames[-1], (0, 0, 0.05)).id == 1 != at(frames[-1], (-0.13, 0, 0.2)).id


def test_without_memory_a_hidden_thing_is_gone():
    frames = film([[FLOOR, CAN], [FLOOR, CAN, SCREEN]], settings={"tracking.memory": 0.0})
    assert [bool(blocked(frame, (0, 0, 0.05))) for frame in frames] == [True, False]


@pytest.mark.parametrize("thing", [CAN, BALL])
def test_a_thing_that_was_taken_away_unseen_goes_when_rays_pass_its_place(thing):
    frames = film([[FLOOR, thing], [FLOOR, SCREEN], [FLOOR]])
    assert blocked(frames[1], (0, 0, 0.05))
    assert frames[2].status is Status.EMPTY


def test_the_memory_outlasts_a_blind_frame():
    frames = film([[FLOOR, CAN], [FLOOR, CAN], *9 * [None], [FLOOR, CAN, SCREEN]])
    assert frames[5].status is Status.FAILED
    assert at(frames[-1], (0, 0, 0.05)).id == at(frames[0], (0, 0, 0.05)).id


def test_a_jump_back_in_time_forgets_what_is_hidden():
    rng, pipeline = np.random.default_rng(0), ABOVE.pipeline()
    for stamp, world in (5, [FLOOR, CAN]), (6, [FLOOR, CAN]), (1, [FLOOR, CAN, SCREEN]):
        frame = pipeline.process(ABOVE.pose.inverse().apply(ABOVE.scan(world, rng)[0]), stamp, (0, 0, 0), ABOVE.pose)
    assert not blocked(frame, (0, 0, 0.05))


def test_a_thing_that_is_hidden_in_the_middle_stays_one():
    plank, screen = box((0, -0.25, 0), (0.04, 0.25, 0.05)), box((-0.22, -0.04, 0.2), (-0.16, 0.04, 0.36))
    first, second = film([[FLOOR, plank], [FLOOR, plank, screen]])
    assert {at(second, (0.02, y, 0.04)).id for y in (-0.2, 0, 0.2)} == {first.objects[0].id}


@pytest.mark.parametrize("memory", [0.0, 2.0])
def test_a_surface_that_leaves_the_view_is_remembered(memory):
    sensors = [ABOVE, camera(200).at((-0.55, 0, 0.65), (-0.55, 0.55, 0.05))]
    frame = film(2 * [[FLOOR]], sensors, {"tracking.memory": memory})[1]
    assert (clearance(frame, [(0.1, -0.2, 0)]).distances[0] < 0.005) == bool(memory)


def test_a_walker_goes_on_behind_a_pillar_and_comes_out_with_the_same_id():
    ys = np.arange(-1.8, 1.8, 0.12)
    frames = film([[*HALL, box((2.1, -0.4, 0), (2.8, 0.4, 3)), *person(4, y)] for y in ys], LEVEL)

    assert all(
        clearance(frame, [(3.9, y, 1.1)], radii=0.1).distances[0] < 0 for frame, y in zip(frames, ys, strict=True)
    )
    first, last = at(frames[3], (3.88, ys[3], 1.1)), at(frames[-1], (3.88, ys[-1], 1.1))
    assert first.id == last.id
    assert_allclose(last.velocity, (0, 1.2, 0), atol=0.2)
    assert not blocked(frames[-1], (4, -1.5, 1.1))


def test_a_rod_that_slides_into_the_view_has_the_speed_of_its_tip():
    frames = film([[FLOOR, box((0, 0.2 - 0.05 * index, 0.1), (0.06, 2, 0.16))] for index in range(6)])
    assert_allclose(frames[-1].objects[0].velocity, (0, -0.5, 0), atol=0.06)


def test_a_wall_that_comes_nearer_is_an_object_with_a_velocity():
    xs = [4, 3.8, 3.6, 3.4, 3.2]
    frames = film([[FLOOR, box((x, -6, 0), (x + 0.1, 6, 3)), *walls(12, 9, 8, 0.2)] for x in xs], LEVEL)
    assert clearance(frames[0], [(3.9, 0, 1)]).ids[0] == 0
    assert at(frames[-1], (3.2, 0, 0.7)).velocity[0] == pytest.approx(-2, abs=0.2)


def test_on_a_driving_robot_a_fixed_frame_keeps_memory_and_velocities_right():
    """It turns as it drives, and a crate hides a post at the end."""
    times = np.arange(8) * 0.1
    sensors = [lidar(32, 600).at((t, 0, 0.7), (t + np.cos(t), np.sin(t), 0.7)) for t in times]
    crate = box((2.5, 0.2, 0), (3, 1.6, 2))
    worlds = [[*HALL, post(5, 1.5, 0.1, 1.5), post(3, -3 + t, 0.2, 1.7), *([crate] if t > 0.35 else [])] for t in times]

    frame, world2sensor = film(worlds, sensors, riding=True)[-1], sensors[-1].pose.inverse()

    hidden, mover = at(frame, world2sensor.apply((4.92, 1.48, 0.7))), at(frame, world2sensor.apply((2.86, -2.18, 0.7)))
    assert hidden.point_count == 0
    assert not hidden.velocity.any()
    assert_allclose(mover.velocity, world2sensor.rotation @ (0, 1, 0), atol=0.2)


def test_things_that_a_driving_sensor_passes_stand_still():
    things = [box((3, 1, 0), (5, 2, 1.2)), post(4, -1.5, 0.06, 1.5)]
    frames = film(12 * [[*HALL, *things]], [lidar(32, 600).at((x, 0, 0.7), (9, 0, 0.7)) for x in np.arange(12) * 0.3])
    velocities = [found.velocity for frame in frames[1:] for found in frame.objects if found.point_count > 25]
    assert sum(velocity is not None for velocity in velocities) >= 22
    assert not np.any([velocity for velocity in velocities if velocity is not None])


def test_ahead_a_mover_takes_its_whole_way_and_a_standing_thing_does_not_grow():
    frame = film([[*HALL, post(4, y, 0.2, 1.7), post(3, 3, 0.2, 1.7)] for y in np.arange(5) * 0.15], LEVEL)[-1]
    places = [(3.9, 1.4, 1), (3.9, 2.1, 1), (3.9, -0.6, 1), (2.5, 2.5, 1)]
    now, later = (clearance(frame, places, ahead=ahead).distances for ahead in (0, 1))
    assert (now > 0).all()
    assert (later > 0).tolist() == [False, False, True, True]
    assert later[3] == now[3]


def test_clearance_says_what_was_seen_and_which_way_leads_away():
    frame = LEVEL.look([*HALL, post(3, 0, 0.3, 2)])
    starts, ends = (
        [(2.3, 0, 0.7), (4, 0, 0.7), (1, 0, 3), (4, -2, 0.7)],
        [(2.3, 0, 0.7), (4, 0, 0.7), (1, 0, 3), (4, 2, 0.7)],
    )
    answer = clearance(frame, starts, ends, 0.05)
    assert answer.seen.tolist() == [True, False, False, False]
    assert answer.directions[0, 0] < -0.9


def test_a_pipeline_does_not_grow_however_far_it_drives():
    rng, sensor = np.random.default_rng(0), lidar(16, 200)
    pipeline, sizes = sensor.pipeline({"tracking.memory": 0.5}), []
    for index in range(60):
        here = sensor.at((0.5 * index, 0, 1), (99, 0, 1))
        street = [post(2 * (index // 4 + k), y, 0.3, 2) for k in range(-3, 4) for y in (-3, 3)]
        points = here.pose.inverse().apply(here.scan([FLOOR, *street], rng)[0])
        pipeline.process(points, index * 10**8, (0, 0, 0), target2fixed=here.pose)
        sizes.append(len(pickle.dumps(pipeline)))
    assert max(sizes[40:]) < 1.2 * max(sizes[:20])
