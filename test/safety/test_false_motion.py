"""A velocity needs evidence, and goes to the thing that moves. z is up."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rig import Rig, level, lidar_with, places_of, speed_of
from worlds import FLOOR, box, lidar, person, walls

from ellipsoid_fitter_ros import clearance

ROOM = [FLOOR, *walls(11, 5, 3, 0.2)]


def holder(frame, returns):
    """The object that holds the most of them."""
    return max(frame.objects, key=lambda found: found.bounds.hold(returns).sum())


def velocity_of(found):
    return np.zeros(3) if found.velocity is None else found.velocity


@pytest.mark.parametrize(("rings", "gap"), [(32, 2.5), (64, 1.5)])
def test_the_glint_on_a_pane_stands_while_a_person_who_keeps_pace_moves(rings, gap):
    rig, pane, velocities = Rig(lidar()), box((-8, gap, 0), (8, gap + 0.01, 2.5)), []
    for x in np.arange(14) / 10:
        sensor = level(lidar(rings, 720), x, 0.9)
        ranges, labels = rig.measure(sensor, [*person(x + 0.5, -2), *ROOM])
        glints = sensor.rays[:, 1] > math.cos(math.radians(3))
        ranges = np.where(glints, rig.measure(sensor, [pane])[0], ranges)
        frame = rig.play(sensor, ranges)
        glint = holder(frame, places := places_of(sensor, ranges, glints))
        assert glint.bounds.hold(places).all()
        assert speed_of(glint) == 0, f"at {x} m"
        velocities.append(velocity_of(holder(frame, places_of(sensor, ranges, (labels >= 0) & (labels < 4)))))
    assert_allclose(velocities[6:], 8 * [(1, 0, 0)], atol=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_a_flickering_crumb_in_a_still_room_takes_no_room_ahead(seed):
    sensor, turns = level(lidar(32, 600), height=0.9), np.arange(8) * math.tau / 8
    rig, round_it = Rig(sensor, seed=seed), np.column_stack([np.cos(turns), 3 + np.sin(turns), np.full(8, 0.9)])
    for k in range(20):
        ranges, column, ring = rig.measure(sensor, ROOM)[0], *rig.rng.integers((143, 13), (154, 17))
        if k > 1 and rig.rng.random() < 0.8:
            crumb = ranges.reshape(600, 32)[column : column + 4, ring : ring + 3]
            crumb[:] = rig.rng.normal(rig.rng.uniform(2.85, 3.15), 0.02, crumb.shape)
        frame = rig.play(sensor, ranges)
        now, ahead = (clearance(frame, round_it, ahead=seconds).distances for seconds in (0, 1))
        assert_allclose(ahead, now, atol=0.01, err_msg=f"in frame {k}")


@pytest.mark.parametrize(("rings", "height", "step"), [(32, 2.5, 0.05), (16, 0.9, 0.4)])
@pytest.mark.parametrize("wall_is", ["a surface", "an object", "a surface at first", "black at first"])
def test_a_pedestrians_id_never_goes_to_the_long_wall_that_they_pass(wall_is, rings, height, step):
    """The wall changes in the tenth frame, when they are 2 cm from it."""
    rig, wall, ids = Rig(lidar()), box((-10, 3, 0), (10, 3.3, height)), []
    for k, y in enumerate(np.interp(range(20), (0, 2, 7, 14, 19), (2.2, 2.2, 2.74, 2.74, 2.2))):
        is_surface = wall_is == "a surface" or (wall_is == "a surface at first" and k < 9)
        rig.set({"scene.max_planes": 32 if is_surface else 1})
        sensor = level(lidar(rings, 500), step * k - 3, 0.7)
        ranges, labels = rig.measure(sensor, [wall, FLOOR, *person(0.13 * k - 1, y)])
        frame = rig.play(sensor, np.where((labels == 0) & (wall_is == "black at first" and k < 9), np.nan, ranges))
        ids.append(holder(frame, places_of(sensor, ranges, labels > 1)).id)
        for bounds in (found.bounds for found in frame.objects if found.id == ids[0]):
            assert np.ptp(bounds.centers[:, 0]) + bounds.half_sizes.max() < 3, f"in frame {k}"
    assert len(set(ids[:4])) == 1


@pytest.mark.parametrize(("columns", "velocity"), [(900, (0, 0.6, 0)), (540, (0, -1.2, 0)), (1080, (-0.7, 0.4, 0))])
def test_legs_before_a_lidar_of_one_ring_get_their_velocity(columns, velocity):
    sensor = level(lidar_with([0], columns), height=0.3)
    rig, errors = Rig(sensor), []
    for seconds in np.arange(-10, 10) / 10:
        x, y, _ = np.multiply(velocity, seconds)
        frame = rig.look(sensor, [*person(2.5 + x, y), *walls(5, 4, 3, 0.2)])
        errors.append(np.linalg.norm(velocity_of(holder(frame, np.vstack(rig.returns[:2]))) - velocity))
    assert np.median(errors[7:]) < 0.2
