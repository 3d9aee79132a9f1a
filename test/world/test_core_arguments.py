"""The core trusts nothing that Python hands it: a bad call raises, and the next frame works."""

import math

import numpy as np
import pytest
from worlds import FLOOR, camera, post

from ellipsoid_fitter_ros import Config
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.world.core import Core, Settings, sensors_of

SENSOR = camera(80).at((-0.4, 0, 0.4), (0, 0, 0.05))
POINTS = SENSOR.scan([FLOOR, post(0, 0, 0.05, 0.1)], np.random.default_rng(0))[0]
SIGHT = Sight.of(POINTS, SENSOR.pose.translation, 0, 0.03)
SETTINGS = Settings.of(Config.load("tabletop"), remembers=True)
BALL = Ellipsoids(np.array([[0, 0, 0.1]]), np.full((1, 3), 0.02), np.eye(3)[None])
STAGES = "begin", "find_surfaces", "find_drops", "find_objects", "integrate", "postpone", "remembered", "renew"
STAGES += "erase", "cover"


def run(core, stages=STAGES, seconds=1.0, **changes):
    """A frame's calls, each with good arguments but for the `changes`. Returns the last one's result."""
    results = {"find_surfaces": np.zeros(0, np.int32), "remembered": ()}
    for stage in stages:
        rest = results["find_surfaces"]
        arguments = {
            "begin": {
                "points": POINTS,
                "near": SIGHT.origin,
                "time": seconds,
                "settings": SETTINGS,
                "sensors": sensors_of([SIGHT]),
                "recent": [(seconds - 0.1, [SIGHT.arrays])],
                "keyframes": [SIGHT.arrays],
            },
            "find_objects": {
                "rest": rest,
                "owners": np.where(BALL.hold(POINTS[rest]), 0, -1),
                "tracks": np.zeros(1, np.int64),
                "are_whole": np.ones(1, bool),
                "shapes": BALL.arrays,
                "velocities": np.zeros((1, 3)),
                "returns": len(POINTS),
            },
            "find_drops": {"known": POINTS[:5]},
            "integrate": {"remains": [(0, POINTS[:5] + 0.5)]},
            "postpone": {"blind": 0.1},
            "remembered": {"age": 0.0, "of_surfaces": False},
            "renew": {"shaded": np.ones(len(results["remembered"]), bool), "age": 0.1},
            "erase": {"chosen": np.zeros(len(results["remembered"]), bool)},
        }.get(stage, {})
        results[stage] = getattr(core, stage)(*(changes.get(name, same)(good) for name, good in arguments.items()))
    return results[stage]


def same(value):
    return value


def part(place, change):
    """Changes one item of a tuple or list."""
    return lambda items: (*items[:place], change(items[place]), *items[place + 1 :])


def setting(**values):
    return lambda settings: settings._replace(**values)


@pytest.fixture
def core():
    core = Core()
    run(core, seconds=0.5)
    yield core
    tracks, *_ = run(core, seconds=2.0)
    assert len(tracks) >= 2


BAD_ARGUMENTS = {
    "flat points": ("points", np.ravel),
    "flat drops": ("known", np.ravel),
    "flat remains": ("remains", part(0, part(1, np.ravel))),
    "a negative pause": ("blind", np.negative),
    "too many shaded": ("shaded", lambda mask: np.append(mask, True)),
    "fewer points than the pixels name": ("points", lambda points: points[:9]),
    "no points": ("points", lambda _: None),
    "a short place": ("near", lambda near: near[:2]),
    "a time that is no number": ("time", lambda _: math.nan),
    "a gap of 0": ("settings", setting(cluster_gap=0.0)),
    "a detail that is no number": ("settings", setting(detail=math.nan)),
    "an image off the sphere": ("sensors", part(0, part(0, part(2, lambda _: 10**6)))),
    "no columns": ("sensors", part(0, part(0, part(1, lambda _: 0)))),
    "owners of another image": ("sensors", part(0, part(1, lambda owners: owners[1:]))),
    "owners below those with a meaning": ("sensors", part(0, part(1, lambda owners: owners - 2))),
    "too few reaches": ("sensors", part(0, part(2, lambda reaches: reaches[:, 1:]))),
    "no noise": ("sensors", part(0, part(5, lambda noise: noise[:, :0]))),
    "an empty earlier image": ("recent", part(0, part(1, part(0, part(4, lambda ranges: ranges[:0]))))),
    "a keyframe without its origin": ("keyframes", part(0, part(0, lambda pose: pose[:3]))),
    "rows past the end": ("rest", lambda rest: rest + len(POINTS)),
    "negative rows": ("rest", lambda rest: -rest - 1),
    "rows that repeat": ("rest", lambda rest: np.sort(np.r_[rest[::2], rest[::2]])[: len(rest)]),
    "too few owners": ("owners", lambda owners: owners[1:]),
    "an owner that is no claim": ("owners", lambda owners: owners + 2),
    "too few tracks": ("tracks", lambda tracks: tracks[:0]),
    "too few flags": ("are_whole", lambda flags: flags[:0]),
    "too few rotations": ("shapes", part(2, lambda rotations: rotations[:0])),
    "flat velocities": ("velocities", np.ravel),
    "too many marks": ("chosen", lambda chosen: np.append(chosen, True)),
}


@pytest.mark.parametrize("case", BAD_ARGUMENTS)
def test_a_bad_argument_is_refused(core, case):
    name, change = BAD_ARGUMENTS[case]
    with pytest.raises((ValueError, TypeError)):
        run(core, **{name: change})


def test_settings_that_lack_a_name_are_refused(core):
    with pytest.raises(AttributeError, match="near_range"):
        run(core, settings=lambda _: object())


@pytest.mark.parametrize(
    "stages",
    [
        *[(stage,) for stage in STAGES[1:]],
        ("begin", "find_objects"),
        ("begin", "find_surfaces", "find_surfaces"),
        ("begin", "find_surfaces", "integrate"),
        (*STAGES[:4], "cover"),
        (*STAGES[:4], "find_drops"),
        (*STAGES[:5], "integrate"),
        (*STAGES, "cover"),
    ],
    ids=" ".join,
)
def test_stages_out_of_order_are_refused(core, stages):
    with pytest.raises(RuntimeError, match="out of order"):
        run(core, stages)


@pytest.mark.parametrize("count", range(1, len(STAGES)))
def test_a_frame_may_be_given_up_after_any_stage(core, count):
    run(core, STAGES[:count])


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_world_that_is_cut_short_is_refused_and_replaces_nothing(core, share):
    other = Core()
    run(other, points=lambda points: points + 1, sensors=lambda _: [])
    saved, before = other.saved(), core.saved()
    with pytest.raises(ValueError, match="end early"):
        core.load(saved[: int(share * len(saved))])
    assert core.saved() == before
