"""A world is kept wherever it is valid, and is never lost in silence."""

import math

import pytest
from sensing import CAMERA_POSE, FLOOR, dispatcher_for, message, ns, photo, post

from ellipsoid_fitter_ros import RigidTransform

CAN = photo([FLOOR, post(0.6, 0, 0.05, 0.1)])


@pytest.fixture
def dispatcher():
    settings = {"target_frame": "base", "tracking.fixed_frame": "odom", "tracking.memory": math.inf}
    dispatcher = dispatcher_for("tabletop", settings)
    dispatcher.transforms.add("base", "camera", 0, CAMERA_POSE, static=True)
    dispatcher.transforms.add("odom", "base", 0, RigidTransform(translation=(3, 1, 0)), static=True)
    return dispatcher


def look(dispatcher, seconds, frame_id="camera"):
    return dispatcher.process("a", message(seconds, CAN, frame_id)).frame


def ids(frame):
    return {each.id for each in frame.objects}


def change(dispatcher, values):
    dispatcher.config = dispatcher.config.updated(values)


def mistype_a_frame(dispatcher):
    change(dispatcher, {"tracking.fixed_frame": "odum"})
    assert look(dispatcher, 1.05).status.name == "FAILED"
    change(dispatcher, {"tracking.fixed_frame": "odom"})


@pytest.mark.parametrize(
    "event",
    [
        lambda d: change(d, {"topics": ["a", "b"]}),
        lambda d: change(d, {"target_frame": "odom"}),
        mistype_a_frame,
        lambda d: look(d, 0.9),  # out of order
        lambda d: d.process_points("a", CAN, 0, "camera"),
        lambda d: look(d, -50, "unknown"),
        lambda d: d.silence("a", ns(1.05), "timed out"),
        lambda d: d.pause(),
    ],
)
def test_the_world_is_kept_where_it_is_still_valid(dispatcher, event):
    before = ids(look(dispatcher, 1))
    event(dispatcher)
    after = look(dispatcher, 1.1)
    assert ids(after) == before != set()
    assert "forgotten" not in after.advice


@pytest.mark.parametrize(
    ("values", "seconds", "cause"),
    [
        ({"tracking.fixed_frame": ""}, 1.1, "tracking.fixed_frame changed from 'odom' to ''"),
        ({"input.scale": 1.001}, 1.1, "input.scale changed"),
        ({}, 0.2, "the stamps went back by 0.8 s"),
    ],
)
def test_a_world_that_is_no_longer_valid_is_dropped_and_the_cause_is_given_once(dispatcher, values, seconds, cause):
    before = ids(look(dispatcher, 1))
    change(dispatcher, values)
    after = look(dispatcher, seconds)
    assert min(ids(after)) > max(before)
    assert f"the world was forgotten, since {cause}" in after.advice
    assert "forgotten" not in look(dispatcher, seconds + 0.1).advice
