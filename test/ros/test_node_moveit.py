"""The planning scene that the node's diffs build up."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from live_node import CAMERA2WORLD, FAILED, TABLE, blind_cloud, scene_cloud
from rclpy.serialization import deserialize_message

from ellipsoid_fitter_ros import Config, Ellipsoid, Frame, Pipeline, Status
from ellipsoid_fitter_ros.messages.planning_scene import SceneMirror
from ellipsoid_fitter_ros.stream.dispatch import Result
from ellipsoid_fitter_ros.tools.peer import wait_for
from ellipsoid_fitter_ros.tools.simulation import block, crate, depth_points

pytest.importorskip("coal")
messages = pytest.importorskip("moveit_msgs.msg")
from move_group import MoveGroup, Scene  # noqa: E402

CARTON = block((0.15, -0.05, 0), (0.33, 0.13, 0.18))
BIN = crate((-0.38, -0.12, 0), (-0.06, 0.16, 0.12))
IN_THE_BIN, ON_ITS_WALL = (-0.22, 0.04, 0.09), (-0.22, 0.155, 0.09)
BALL = Ellipsoid((0.04, -0.15, 0.04), (0.04, 0.04, 0.04), np.eye(3))
EVERYTHING = [TABLE, CARTON, BALL, *BIN]
ENABLED = {"moveit.enabled": True, "moveit.max_rate": 50}


@pytest.fixture
def move_group(node):
    node.watch_a_world(ENABLED)
    with node.another_peer() as peer:
        scene = MoveGroup(peer)
        peer.await_fitter()
        yield scene
        node.set({"moveit.enabled": False})
        wait_for(lambda: not any("ellipsoid_fitter" in name for name in scene.world), "the node's objects to go")


def rolled(way):
    return Ellipsoid(BALL.center + way * np.eye(3)[0], BALL.semi_axes, BALL.rotation)


def results_of(*worlds):
    pipeline, rng = Pipeline(Config.load("tabletop")), np.random.default_rng(0)
    for number, solids in enumerate(worlds, 1):
        points = depth_points(solids, CAMERA2WORLD, rng, 320)
        yield Result(
            "points", number * 10**8, "world", pipeline.process(points, number * 10**8, (0, 0, 0), CAMERA2WORLD)
        )


def mirrored(results):
    mirror, scene = SceneMirror("/fitter"), Scene()
    for result in results:
        if diff := mirror.diff([result], Config.load("tabletop")):
            scene.apply(deserialize_message(diff, messages.PlanningScene))
        yield result, scene


def test_a_carton_is_solid_a_bin_is_open_and_what_is_taken_away_stops_colliding(node, move_group):
    move_group.world["fixture"] = messages.CollisionObject(id="fixture")
    node.send(scene_cloud(EVERYTHING))
    (name,) = wait_for(lambda: move_group.touched_by(BALL.center), "the ball")

    assert move_group.touched_by(CARTON.center)
    assert move_group.touched_by(ON_ITS_WALL)
    assert not move_group.touched_by(IN_THE_BIN, 0.02)
    assert move_group.touched_by((0, -0.3, 0), 0.01) == {f"{node.namespace[1:]}.ellipsoid_fitter:ground"}
    assert {each.header.frame_id for each in move_group.diffs[0].world.collision_objects} == {"world"}

    node.send(scene_cloud([TABLE, CARTON, *BIN]))
    wait_for(lambda: name not in move_group.world, "the ball to go")
    assert not move_group.touched_by(BALL.center, 0.02)
    assert ("fixture" in move_group.world, move_group.complaints) == (True, [])


def test_a_failed_frame_removes_nothing_and_a_late_subscriber_gets_it_all(node, move_group):
    node.send(scene_cloud(EVERYTHING))
    names = set(wait_for(lambda: move_group.world, "the scene"))
    assert node.send(blind_cloud()).status == FAILED

    with node.another_peer() as peer:
        late = Scene()
        peer.listen(messages.PlanningScene, "planning_scene", late.apply)
        wait_for(lambda: late.world, "the scene for a late subscriber")

    assert set(late.world) == set(move_group.world) == names


def test_what_moveit_has_lost_comes_again_and_what_is_stale_or_held_does_not_stay(node, move_group):
    node.send(scene_cloud(EVERYTHING))
    (ball,) = wait_for(lambda: move_group.touched_by(BALL.center), "the ball")
    expected, stale = set(move_group.world) - {ball}, ball.replace(":", ":999")

    move_group.attached[ball] = move_group.world[ball]
    move_group.world = {stale: messages.CollisionObject(id=stale)}  # cleared, but for what an earlier run has left

    wait_for(lambda: set(move_group.world) == expected, "the scene to be mended")


def test_a_reset_removes_the_objects_at_once_and_the_ground_if_it_is_not_seen_again(node, move_group):
    node.send(scene_cloud(EVERYTHING))
    wait_for(lambda: move_group.touched_by(BALL.center), "the ball")
    ground = f"{node.namespace[1:]}.ellipsoid_fitter:ground"

    node.forget()

    wait_for(lambda: set(move_group.world) == {ground}, "all but the ground to go")
    node.set({"crop.min_z": 0.05})
    node.send(scene_cloud([TABLE, CARTON]))
    wait_for(lambda: move_group.touched_by(CARTON.center) and ground not in move_group.world, "the new world alone")
    assert move_group.complaints == []


def test_diffs_keep_to_their_rate_and_the_last_one_is_not_lost(node, move_group):
    node.set({"moveit.max_rate": 2})
    started = time.monotonic()
    for step in range(12):
        ball = rolled(0.02 * step)
        node.send(scene_cloud([TABLE, ball]))
    wait_for(lambda: move_group.touched_by(ball.center + 0.039 * np.eye(3)[0]), "the ball in its last place")
    assert len(move_group.diffs) <= 1 + 2 * (time.monotonic() - started)


def test_it_is_refused_for_one_object_per_cloud(node):
    assert "scene.enabled" in node.try_set({"moveit.enabled": True}).reason


def test_only_what_has_changed_is_sent_and_every_return_stays_enclosed():
    still = rolled(-0.2)
    results = list(results_of(*([TABLE, CARTON, still, rolled(0.001 * step)] for step in range(12))))
    for result, scene in mirrored(results):
        assert all(scene.touched_by(point, 1e-4) for each in result.frame.objects for point in each.points[::197])
    sent = [each.id for diff in scene.diffs for each in diff.world.collision_objects]
    counts = [sent.count(*scene.touched_by(place)) for place in (still.center, (0, 0.3, 0), BALL.center)]
    assert counts[0] <= 2
    assert counts[1] <= 2 <= counts[2] < 12
    *_, (_, scene) = mirrored([results[0]] * 3)
    assert len(scene.diffs) == 1


@pytest.mark.parametrize("letters", range(8))
def test_every_kind_of_primitive_arrives_however_the_names_shift_the_fields(letters):
    (result,) = results_of(EVERYTHING)
    diff, scene = SceneMirror("/f" + "x" * letters).diff([result], Config.load("tabletop")), Scene()
    scene.apply(deserialize_message(diff, messages.PlanningScene))
    kinds = {(solid.type, len(solid.dimensions)) for each in scene.world.values() for solid in each.primitives}
    assert kinds == {(1, 3), (2, 1), (3, 2)}
    for each in result.frame.objects:
        assert f"f{'x' * letters}:{each.id}" in scene.touched_by(each.bounds[-1].center)


def test_a_shape_that_was_sent_from_afar_is_sent_again_with_less_padding_once_the_sensor_is_near():
    (near,) = results_of([TABLE, BALL])
    far = replace(near, frame=replace(near.frame, sights=(SimpleNamespace(origin=np.array([0.0, -10, 0])),)))
    over_the_ball = BALL.center + np.array([0, 0, 0.06])
    assert [bool(scene.touched_by(over_the_ball)) for _, scene in mirrored([far, near])] == [True, False]


def test_the_ground_stays_while_out_of_view_since_moveit_would_forget_the_contact_allowed_with_it():
    (first,) = results_of([TABLE, BALL])
    *_, (_, scene) = mirrored([first, replace(first, frame=Frame(Status.EMPTY))])
    assert set(scene.world) == {"fitter:ground"}
