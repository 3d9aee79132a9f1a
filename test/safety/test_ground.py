"""Ground is what the robot stands on, and where it falls away there is a rim. z is up."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rig import ENDLESS, Rig, level
from scipy.spatial.transform import Rotation
from worlds import FLOOR, box, camera, lidar, post, walls

from ellipsoid_fitter_ros import Slab
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.messages.obstacles import obstacle_points

HEAD = replace(camera(160), reach=5.0)
ORIGINS = pytest.mark.parametrize("origin", [0.0, 0.45], ids=["origin on the floor", "origin in the air"])
STAIRS = [  # they lead down from x = 0, in a corridor
    box((-15, -1, -4), (0, 1, 0)),
    *(box((0.3 * step, -1, -4), (0.3 * step + 0.3 + 2 * (step == 6), 1, -0.18 * (step + 1))) for step in range(7)),
    *(box((-15, y, -4), (4.2, y + 0.2, 2.6)) for y in (-1.2, 1)),
    box((4.1, -1, -4), (4.3, 1, 2.6)),
]


def ground_share(frame, places):
    return Slabs.of(frame.planes).at(frame.ground).hold(places).mean()


def lowered(solids, by):
    return [replace(solid, center=solid.center - (0, 0, by)) for solid in solids]


@pytest.mark.parametrize("height", [0.45, 0.8])
def test_an_arms_table_is_the_ground_although_the_floor_has_more_returns(height):
    solids = [box((-0.15, -0.35, -0.04), (0.6, 0.35, 0)), *lowered([FLOOR], height), post(0.3, 0.1, 0.04, 0.12)]
    rig = Rig(HEAD)
    for turn in np.linspace(0.4, 2.4, 6):
        frame = rig.look(HEAD.at((0.2 + 0.9 * math.cos(turn), 0.9 * math.sin(turn), 1), (0.2, 0, 0)), solids)
        table, floor, _ = rig.returns
        assert len(floor) > 1.5 * len(table)
        assert ground_share(frame, table[table[:, 2] > -0.003]) > 0.9
        assert ground_share(frame, floor) < 0.02


@ORIGINS
@pytest.mark.parametrize(
    "raised", [box((0, -0.8, 0.74), (1.4, 0.8, 0.78)), box((0, -1.2, 0), (2.5, 1.2, 0.16))], ids=["table", "platform"]
)
def test_the_floor_stays_the_ground_as_a_head_camera_nears_a_raised_surface(raised, origin):
    rig, solids = Rig(HEAD), lowered([raised, FLOOR], origin)
    for x in np.linspace(-2.2, -0.15, 12):
        frame = rig.look(HEAD.at((x, 0, 1.4 - origin), (x + 1.4, 0, 0.2 - origin)), solids, after=0.4)
        top, floor = rig.returns
        top = top[top[:, 2] > 0.12 - origin]
        assert not len(top) or ground_share(frame, top) < 0.02, f"at {x:.2f} m"
        assert len(floor) < 3000 or ground_share(frame, floor) > 0.9, f"at {x:.2f} m"
    assert len(top) > 3 * len(floor)


@ORIGINS
@pytest.mark.parametrize("rings", [32, 64])
def test_the_upper_floor_stays_the_ground_at_the_top_of_stairs(rings, origin):
    sensor, solids = lidar(rings, 500), lowered(STAIRS, origin)
    rig, well = Rig(sensor, ENDLESS), np.linspace((0.35, 0, -origin), (1.8, 0, -origin), 20)
    for x in np.linspace(-4.5, -0.8, 14):
        frame = rig.look(level(sensor, x, 0.7 - origin), solids, after=0.25)
        upper, below = rig.returns[0], np.vstack(rig.returns[1:8])
        assert ground_share(frame, upper[(abs(upper[:, 1]) < 0.8) & (abs(upper[:, 0] - x) < 4)]) > 0.9, f"at {x:.2f} m"
        assert not len(below) or ground_share(frame, below) < 0.02, f"at {x:.2f} m"
        assert ground_share(frame, well) == 0, f"at {x:.2f} m"


def marks_of(rig, frame):
    """What a costmap takes in that ignores the lowest 5 cm, as seen from above."""
    points = obstacle_points(frame, rig.pipeline.config)
    return points[points[:, 2] > 0.05, :2]


def widest_gap(marks, x, half_width):
    """How far the edge at that x may be from a mark."""
    edge = np.linspace((x, -half_width), (x, half_width), 9)
    return np.linalg.norm(edge[:, None] - marks, axis=2).min(axis=1, initial=np.inf).max()


def floor_with_pit(x, depth):
    """It is 60 cm square, and begins at that x."""
    spans = (-30, -30, x, 30), (x + 0.6, -30, 30, 30), (x, -30, x + 0.6, -0.3), (x, 0.3, x + 0.6, 30)
    return [*(box((a, b, -2), (c, d, 0)) for a, b, c, d in spans), *lowered([FLOOR], depth)]


@pytest.mark.parametrize(("x", "depth"), [(2.0, 0.6), (2.25, 0.3), (2.5, 1.0)])
@pytest.mark.parametrize("rings", [32, 64])
def test_a_small_pit_has_a_rim(rings, x, depth):
    sensor = level(lidar(rings, 720))
    rig = Rig(sensor)
    for _ in range(2):
        frame = rig.look(sensor, floor_with_pit(x, depth))
        marks = marks_of(rig, frame)
        assert widest_gap(marks, x, 0.2) < 0.25
        assert abs(marks - (x + 0.3, 0)).max() < 0.7
    assert widest_gap(frame.drops[:, :2], x, 0.2) < 0.25
    assert abs(frame.drops[:, 2]).max() < 0.05


@pytest.mark.parametrize("last", [-1.2, -0.5])
def test_the_top_of_stairs_is_marked_all_the_way_there_and_while_the_robot_waits(last):
    sensor = lidar(32, 600)
    rig = Rig(sensor)
    for k, x in enumerate([*np.linspace(-3.9, last, 16), *12 * [last]]):
        marks = marks_of(rig, rig.look(level(sensor, x), STAIRS, after=0.4))
        assert widest_gap(marks, 0, 0.6) < 0.4, f"in frame {k}, at {x:.2f} m"
        assert not ((abs(marks[:, 1]) < 0.6) & (marks[:, 0] > -6) & (marks[:, 0] < -0.8)).any(), f"in frame {k}"


@pytest.mark.parametrize("rings", [32, 64])
def test_the_rim_goes_once_the_pit_is_seen_covered(rings):
    sensor = level(lidar(rings, 720))
    rig = Rig(sensor, ENDLESS)
    assert len([rig.look(sensor, floor_with_pit(2.1, 0.5)) for _ in range(3)][-1].drops)
    frame = [rig.look(sensor, [FLOOR]) for _ in range(3)][-1]
    assert len(frame.drops) == len(marks_of(rig, frame)) == 0


def floor_with_ramp(degrees):
    turn = Rotation.from_euler("y", -degrees, degrees=True).as_matrix()
    return [box((-30, -30, -2), (2.5, 30, 0)), Slab(turn @ (10, 0, -1) + (2.5, 0, 0), np.array([10.0, 30, 1]), turn)]


@pytest.mark.parametrize("rings", [16, 64])
@pytest.mark.parametrize(
    ("solids", "mirrored"),
    [([FLOOR], 0), (floor_with_ramp(-3.5), 0), (floor_with_ramp(3.5), 0), ([FLOOR, *walls(9, 8, 3, 0.2)], 0.03)],
    ids=["flat", "ramp down", "ramp up", "shiny"],
)
def test_a_whole_floor_has_no_rim(solids, mirrored, rings):
    """A ray that the floor mirrors seems to end under it, as far away as the wall."""
    rig = Rig(lidar())
    for x in np.linspace(-1, 0, 4):
        sensor = level(lidar(rings, 500), x)
        ranges, labels = rig.measure(sensor, solids)
        images = rig.measure(sensor, [replace(each, center=each.center * (1, 1, -1)) for each in solids[1:]])[0]
        is_mirrored = (labels == 0) & (rig.rng.random(len(ranges)) < mirrored)
        frame = rig.play(sensor, np.where(is_mirrored, images, ranges))
        assert not (np.linalg.norm(marks_of(rig, frame), axis=1) < 6).any()
        assert len(frame.drops) == 0


def test_a_roof_at_the_height_of_the_odometrys_origin_does_not_become_the_ground():
    sensor, van = lidar(64, 900), box((1, 1.5, -1.7), (2, 2.5, 0))
    rig, solids = Rig(sensor, ENDLESS), [van, *lowered([FLOOR], 1.7)]
    for x in np.linspace(0, 3, 8):
        frame = rig.look(level(sensor, x, 0.15 * x), solids)
        assert ground_share(frame, rig.returns[1]) > 0.9, f"at {x:.2f} m"


def test_a_table_that_is_not_level_in_the_output_frame_has_no_drops():
    sensor = camera(200).at((-0.6, 0, 0.6), (0, 0, 0))
    points = sensor.pose.inverse().apply(sensor.scan([FLOOR], np.random.default_rng(0))[0])
    frame = sensor.pipeline({"scene.up": [-1.0, 0.0, 0.0]}).process(points, viewpoint=(0, 0, 0))
    assert (frame.ground.any(), len(frame.drops)) == (False, 0)
