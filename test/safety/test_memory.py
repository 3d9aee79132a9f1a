"""The memory does not age while a sensor cannot look, and space without returns is not seen. z is up."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rig import ENDLESS, Rig, distances, has_failed, level, lidar_with
from worlds import FLOOR, blocked, box, camera, lidar, post, walls

from ellipsoid_fitter_ros import Ellipsoid, clearance

BRIEF = {"tracking.memory": 1.0}
ABOVE, LEVEL = camera(128).at((-0.6, 0, 0.5), (0, 0, 0.05)), level(lidar(32, 400), height=0.8)
CAN, BOARD = post(0, 0.02, 0.04, 0.13), box((-0.25, -0.12, 0), (-0.24, 0.14, 0.33))
ROOM, PANEL = [FLOOR, *walls(7, 5, 3, 0.2)], box((2, -0.7, 0), (2.1, 0.7, 1.5))
SCENES = {  # the sensor, a thing, what may hide it, and the rest
    "can": (ABOVE, CAN, BOARD, [FLOOR]),
    "ball": (ABOVE, Ellipsoid((0, 0, 0.06), (0.06, 0.06, 0.06)), BOARD, [FLOOR]),
    "crate": (LEVEL, box((4, -0.4, 0), (4.6, 0.4, 1.0)), PANEL, ROOM),
}


def shown(name, settings=BRIEF):
    """A rig that has seen the thing, and its returns but for those near the floor."""
    sensor, thing, _, rest = SCENES[name]
    rig = Rig(sensor, settings)
    rig.look(sensor, rest)
    for _ in range(3):
        rig.look(sensor, [thing, *rest])
    returns = rig.returns[0]
    return rig, returns[returns[:, 2] > 0.4 * returns[:, 2].max()]


@pytest.mark.parametrize("name", SCENES)
def test_the_memory_does_not_age_during_failed_frames_and_goes_on_after_them(name):
    (rig, places), (sensor, thing, screen, rest) = shown(name), SCENES[name]
    assert all(has_failed(rig.play(sensor, np.full(len(sensor.rays), np.nan))) for _ in range(30))
    frames = [rig.look(sensor, [thing, screen, *rest]) for _ in range(16)]
    assert not len(rig.returns[0])
    assert all(blocked(frame, places).all() for frame in frames[:8])
    assert not blocked(frames[-1], places).any()


@pytest.mark.parametrize("name", SCENES)
def test_the_memory_does_not_age_behind_a_dead_patch_of_the_lens(name):
    (rig, places), (sensor, thing, _, rest) = shown(name), SCENES[name]
    towards = sensor.pose.inverse().apply(thing.center)
    is_dead = sensor.rays @ towards > math.cos(0.2) * np.linalg.norm(towards)
    for _ in range(20):
        ranges, labels = rig.measure(sensor, [thing, *rest])
        assert is_dead[labels == 0].all()
        frame = rig.play(sensor, np.where(is_dead, np.nan, ranges), after=0.2)
        assert not has_failed(frame), frame.detail
        assert blocked(frame, places).all()


@pytest.mark.parametrize(("height", "gap", "rest"), [(0.55, 0.45, ROOM), (0.8, 0.9, [FLOOR])], ids=["room", "yard"])
def test_a_low_box_is_kept_while_the_robot_waits_with_it_in_the_blind_cone(height, gap, rest):
    sensor, low = lidar(16, 600), box((0, -0.125, 0), (0.25, 0.125, 0.25))
    rig, places = Rig(sensor), []
    for x in [*np.linspace(-3.5, -gap, 20), *20 * [-gap]]:
        frame = rig.look(level(sensor, x, height), [low, *rest], after=0.3)
        places += [place for place in rig.returns[0] if place[2] > 0.12]
        assert not places or distances(frame, places).max() < 0.05, f"at {x:.2f} m"
    assert len(places) > 20
    assert not len(rig.returns[0])


@pytest.mark.parametrize("name", SCENES)
def test_the_memory_ends_for_what_is_occluded(name):
    (rig, places), (sensor, thing, screen, rest) = shown(name), SCENES[name]
    frames = [rig.look(sensor, [thing, screen, *rest], after=0.2) for _ in range(7)]
    assert blocked(frames[3], places).all()
    assert not blocked(frames[-1], places).any()


@pytest.mark.parametrize("target", [(-1.2, 0, 0.05), (-0.6, 0.6, 0.05)], ids=["behind", "beside"])
@pytest.mark.parametrize("name", ["can", "ball"])
def test_the_memory_ends_for_what_is_out_of_a_cameras_view(name, target):
    (rig, places), away = shown(name), ABOVE.at(ABOVE.pose.translation, target)
    frames = [rig.look(away, [SCENES[name][1], FLOOR], after=0.2) for _ in range(7)]
    assert blocked(frames[3], places).all()
    assert not blocked(frames[-1], places).any()


@pytest.mark.parametrize("fault", ["light spray", "heavy spray", "wrong viewpoint"])
@pytest.mark.parametrize("name", SCENES)
def test_one_bad_frame_loses_nothing_and_does_not_shatter_the_floor(name, fault):
    (rig, places), (sensor, thing, screen, rest) = shown(name, ENDLESS), SCENES[name]
    floor, solids = rig.returns[1], [thing, screen, *rest]
    before = [rig.look(sensor, solids) for _ in range(3)][-1]
    ranges, reach = rig.measure(sensor, solids)[0], np.linalg.norm(thing.center - sensor.pose.translation)
    if fault == "wrong viewpoint":  # the origin of the output frame, as when a cloud was transformed upstream
        bad = rig.play(sensor, ranges, viewpoint=sensor.pose.inverse().translation)
    else:
        is_wet = rig.rng.random(len(ranges)) < (0.1 if fault == "light spray" else 0.45)
        bad = rig.play(sensor, np.where(is_wet, reach * rig.rng.uniform(0.15, 0.3, len(ranges)), ranges))
    frames = [bad, *(rig.look(sensor, solids) for _ in range(5))]
    for frame in frames[has_failed(bad) :]:
        assert blocked(frame, places).all()
        assert distances(frame, floor[::20]).max() < 3 * sensor.noise
    assert len(frames[-1].planes) <= 2 * len(before.planes) + 3


LOOKING = {  # the sensor, and the angles between its rays, sideways and upwards
    "camera": (replace(camera(160), reach=9.0), 0.0077, 0.0077),
    "fine camera": (replace(camera(320), reach=9.0), 0.0038, 0.0038),
    "32 rings": (lidar(32, 720), math.tau / 720, math.radians(45 / 31)),
    "64 rings": (lidar(64, 512), math.tau / 512, math.radians(45 / 63)),
}


def towards(turns, lifts):
    return np.column_stack([np.cos(lifts) * np.cos(turns), np.cos(lifts) * np.sin(turns), np.sin(lifts)])


@pytest.mark.parametrize(("degrees", "is_bar"), [(0, True), (35, True), (90, True), (120, True), (0, False)])
@pytest.mark.parametrize("name", LOOKING)
def test_a_black_bar_or_patch_of_five_rays_is_not_seen_but_the_space_beside_it_is(name, degrees, is_bar):
    sensor, sideways, upwards = LOOKING[name]
    sensor, rig, angle = level(sensor, height=1.5), Rig(sensor), math.radians(degrees)
    along, across = np.array([math.cos(angle), math.sin(angle)]), np.array([-math.sin(angle), math.cos(angle)])
    half_width, half_length = 2.5 * np.hypot(*(across * (sideways, upwards))), 0.6 if is_bar else 2.5 * sideways
    angles = np.column_stack([np.arctan2(sensor.rays[:, 1], sensor.rays[:, 0]), np.arcsin(sensor.rays[:, 2])])
    is_black = (abs(angles @ across) < half_width) & (abs(angles @ along) < half_length)
    frame = rig.play(sensor, np.where(is_black, np.nan, rig.measure(sensor, [FLOOR, *walls(3, 3, 5, 0.2)])[0]))
    middles = np.linspace(-0.15, 0.15, 5)[:, None] * along * is_bar
    for side, is_seen in (0, False), (-2.2, True), (2.2, True):
        places = sensor.pose.apply(2 * towards(*(middles + side * half_width * across).T))
        assert clearance(frame, places, radii=0.002).seen.tolist() == 5 * [is_seen]


@pytest.mark.parametrize(
    "degrees",
    [
        [-25, -15.6, -11.3, -8.8, -7.3, -6.1, *np.arange(-5.3, 2, 0.33), 2.3, 3.3, 4.7, 7, 10.3, 15],
        [-19, -14, *np.arange(-13, -6), *np.arange(-6, 2, 0.25), 2, 3, 5, 8, 11, 15],
    ],
    ids=["gradual", "in steps"],
)
def test_the_space_between_unevenly_spaced_rings_is_seen(degrees):
    sensor = level(lidar_with(degrees, 900), height=1.5)
    frame = Rig(sensor).look(sensor, [FLOOR, *walls(5, 4, 5, 0.2)])
    lifts = np.radians(np.add(degrees[2:], degrees[1:-1]) / 2)  # the lowest gap is too wide to count
    for turn in 0.3, 2.0, -2.5:
        assert clearance(frame, sensor.pose.apply(2 * towards(turn, lifts)), radii=0.02).seen.all()
