"""The promises of docs/collision.md."""

import itertools

import numpy as np
import pytest
from scenery import ORIGIN, TABLE, block, clutter, egg, enclosed, nearest, on_planes, process, render

from ellipsoid_fitter_ros import Config, Pipeline, RigidTransform, Status, View
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.tools.simulation import TABLE2CAMERA

CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))


@pytest.mark.parametrize("seed", range(24))
def test_every_point_is_enclosed_with_its_margin_or_on_a_plane_or_counted(seed):
    rng = np.random.default_rng(seed)
    scene = render(rng, clutter(rng, int(rng.integers(2, 12))), width=240)
    points = np.vstack([scene.points, rng.uniform(-0.5, 0.5, (40, 3)) + np.array([0, 0, 0.8])])
    margin = [0.0, 0.004, 0.05][seed % 3]
    settings = {"voxel.leaf_size": [0, 0.004, 0.03, 0][seed % 4], "scene.max_objects": [64, 1, 3, 64, 2][seed % 5]}

    frame = process(points, {"bounds.margin": margin, **settings}, viewpoint=None if seed % 7 == 0 else ORIGIN)

    assert frame.status is Status.OK
    assert len(frame.objects) <= settings["scene.max_objects"]
    held, on_plane = enclosed(frame.objects, points), on_planes(frame, points)
    assert (~held & ~on_plane).sum() <= frame.unassigned_count <= 100
    raised = scene.points[(scene.labels != TABLE) & ~on_plane[:-40]][::5]
    around = (raised[:, None] + 0.999 * margin * fibonacci_sphere(20)).reshape(-1, 3)
    assert (~enclosed(frame.objects, around)).reshape(len(raised), -1).any(axis=1).sum() <= frame.unassigned_count
    assert enclosed(frame.objects, around).mean() > 0.99


@pytest.mark.parametrize("seed", range(6))
def test_the_hidden_side_of_an_ellipsoid_is_covered_even_in_a_poor_view(seed):
    rng = np.random.default_rng(seed)
    truth = egg(0, 0, (0.07, 0.05, 0.04), RigidTransform.from_quaternion(rng.normal(size=4)).rotation)
    (found,) = process(render(rng, [truth], width=200, noise=0.0018).points).objects
    assert found.fit.is_ellipsoid
    assert enclosed([found], truth.center + fibonacci_sphere(400) @ truth.matrix).all()
    assert sum(bound.volume for bound in found.bounds) < 2.2 * truth.volume


@pytest.mark.parametrize("lift", [0.0, 0.04])
def test_a_box_is_filled_down_to_the_table(lift):
    box = block(0, 0, (0.05, 0.04, 0.07), lift=lift)
    (found,) = process(render(np.random.default_rng(0), [box]).points).objects
    under = block(0, 0, (0.045, 0.035, 0.068 + lift / 2))  # less a pixel, which the camera may miss
    assert not found.fit.is_ellipsoid
    assert found.fit.covariance is None
    corners = under.center + CORNERS * under.half_extents @ under.rotation.T
    held = enclosed([found], corners)
    is_hidden = np.array([box.contains(np.linspace(0, corner, 500)).any() for corner in corners])
    assert is_hidden.sum() == (5 if lift else 8)  # the camera sees under two sides of a lifted one
    assert held[is_hidden].all()
    assert not (lift and held[(CORNERS[:, 1:] == -1).all(axis=1)].all())  # under its front edge
    assert len(found.bounds) <= 16


def test_an_arch_gets_several_bounds_and_stays_open():
    legs = [block(x, 0, (0.012, 0.012, 0.13), yaw=0) for x in (-0.2, 0.2)]
    scene = render(np.random.default_rng(0), [*legs, block(0, 0, (0.21, 0.012, 0.012), yaw=0, lift=0.26)])
    (found,) = process(scene.points).objects
    assert 3 <= len(found.bounds) <= 24
    assert not enclosed([found], TABLE2CAMERA.apply([[0, 0, 0.1]]))[0]


def test_what_touches_an_ellipsoid_is_enclosed_with_it():
    ball = egg(0, 0, (0.06, 0.06, 0.06))
    scene = render(np.random.default_rng(0), [ball, block(0.1, 0, (0.05, 0.008, 0.035), yaw=0)])
    frame = process(scene.points)
    assert nearest(frame, ball.center).fit.is_ellipsoid
    assert enclosed(frame.objects, scene.points[scene.labels != TABLE]).mean() > 0.995


def test_the_table_is_a_thin_slab_that_faces_the_sensor_and_a_large_box_is_not():
    scene = render(np.random.default_rng(0), [block(0, 0.1, (0.2, 0.17, 0.08), yaw=0.1)])
    frame = process(scene.points)
    (table,) = frame.planes
    assert table.normal @ TABLE2CAMERA.rotation[:, 2] > 0.9999
    assert np.linalg.det(table.rotation) == pytest.approx(1)
    assert table.half_extents[2] < 0.02
    assert table.contains(scene.points[scene.labels == TABLE]).all()
    assert enclosed(frame.objects, scene.points[scene.labels == 0]).mean() > 0.995


@pytest.mark.parametrize("seed", range(10))
def test_the_plane_of_a_mostly_hidden_table_does_not_tilt_through_a_book(seed):
    rng = np.random.default_rng(seed)
    front = rng.uniform((-0.3, -0.3, 0), (0.3, -0.15, 0), (4000, 3))
    glimpses = rng.uniform((-0.3, -0.15, 0), (0.3, 0.3, 0), (3500, 3))
    book = rng.uniform((-0.15, 0.15, 0.025), (0.15, 0.3, 0.025), (3000, 3))
    points = TABLE2CAMERA.apply(rng.normal(np.vstack([front, glimpses, book]), 0.001))
    frame = process(points)
    assert frame.planes[0].normal @ TABLE2CAMERA.rotation[:, 2] > 0.9999
    assert enclosed(frame.objects, points[-len(book) :]).all()


def test_a_bowl_is_not_filled():
    sphere = fibonacci_sphere(6000)
    (found,) = process(0.5 * sphere[sphere[:, 2] > -0.1] + (0, 0, 0.3), {"scene.max_planes": 0}).objects
    assert not found.fit.is_ellipsoid


@pytest.mark.parametrize(
    "points",
    [np.tile([0.1, 0.2, 1.0], (50, 1)), np.linspace((0, 0, 1), (0.1, 0.05, 1.1), 100), 0.005 * CORNERS + (0, 0, 1)],
    ids=["identical", "collinear", "few"],
)
def test_points_that_cannot_be_fitted_are_still_an_obstacle(points):
    frame = process(points)
    assert frame.status is Status.OK
    assert enclosed(frame.objects, points).all()
    assert process(points, preset="single").status is Status.FAILED


def test_a_cloud_too_sparse_for_the_gap_is_enclosed_and_not_dropped_as_speckle():
    points = np.random.default_rng(0).uniform(-3, 3, (3000, 3))
    frame = process(points)
    assert frame.status is Status.OK
    assert frame.unassigned_count == (~enclosed(frame.objects, points)).sum() <= 150


def test_thousands_of_objects_are_enclosed_within_the_limit():
    rng = np.random.default_rng(0)
    points = (rng.uniform(-1, 1, (2500, 1, 3)) + 0.001 * rng.normal(size=(2500, 10, 3))).reshape(-1, 3)
    frame = process(points, {"scene.max_objects": 20}, viewpoint=None)
    assert len(frame.objects) <= 20
    assert enclosed(frame.objects, points).all()


def test_an_empty_table_is_empty_but_no_return_is_failed():
    table = render(np.random.default_rng(0), []).points
    frame = process(np.vstack([table, [[0, 0, 0.3], [0.1, 0, 0.4]]]))
    assert (frame.status, len(frame.planes), frame.unassigned_count) == (Status.EMPTY, 1, 2)
    for preset in "tabletop", "single":
        assert process(table, {"crop.max_range": 0.1}, preset).status is Status.EMPTY
        for blind in np.full((9, 3), np.nan), np.zeros((9, 3)), np.empty((0, 3)):
            frame = process(blind, preset=preset)
            assert (frame.status, "no valid return" in frame.detail) == (Status.FAILED, True)


@pytest.mark.parametrize("preset", ["tabletop", "single"])
def test_a_far_frame_a_fine_grid_and_an_absurd_point_change_nothing(preset):
    rng = np.random.default_rng(0)
    truth = egg(0, 0, (0.07, 0.05, 0.04))
    scene = render(rng, [truth])
    points = scene.points if preset == "tabletop" else scene.points[scene.labels == 0]
    to_map = RigidTransform.from_quaternion(rng.normal(size=4), (5e6, 4e5, 100))
    pipeline = Pipeline(Config.load(preset, {"voxel.leaf_size": 0.001}))

    (found,) = pipeline.process(np.vstack([points, [1e30, 0, 0]]), 0, ORIGIN, to_map).objects

    assert np.linalg.norm(found.fit.ellipsoid.center - to_map.apply(truth.center)) < 0.002
    assert enclosed([found], to_map.apply(scene.points[scene.labels == 0])).mean() > 0.999


def test_two_views_are_merged_and_the_robots_body_is_left_out():
    rng = np.random.default_rng(0)
    truth, half_turn = egg(0, 0, (0.07, 0.05, 0.04)), RigidTransform.from_quaternion((0, 0, 1, 0))
    front, back = render(rng, [truth, block(0.25, 0, (0.03, 0.03, 0.1))]), render(rng, [truth])
    camera2table = TABLE2CAMERA.inverse()
    views = [View(front.points, ORIGIN, camera2table), View(back.points, ORIGIN, half_turn @ camera2table)]
    config = Config.load("tabletop", {"exclude.boxes": [0.15, -0.1, -0.05, 0.35, 0.1, 0.3]})

    (found,) = Pipeline(config).process_views(views).objects

    assert found.fit.coverage > 0.65
    assert np.linalg.norm(found.fit.ellipsoid.center - (0, 0, 0.04)) < 0.001


@pytest.mark.parametrize("leaf_size", [0.0, 0.02])
def test_one_object_mode_holds_the_inliers_at_full_resolution_and_counts_the_rest(leaf_size):
    rng = np.random.default_rng(0)
    surface = fibonacci_sphere(5000) * (0.3, 0.2, 0.1) + 0.002 * rng.uniform(-1, 1, (5000, 3))
    points = np.vstack([surface, rng.uniform(-0.5, 0.5, (200, 3))])
    frame = process(points, {"voxel.leaf_size": leaf_size, "bounds.margin": 0.02}, "single", None)
    assert enclosed(frame.objects, (surface[:, None] + 0.0199 * fibonacci_sphere(12)).reshape(-1, 3)).all()
    assert frame.unassigned_count == (~enclosed(frame.objects, points)).sum() > 150
    assert not frame.advice


def test_a_whole_scene_in_one_object_mode_gets_advice_once():
    points, pipeline = render(np.random.default_rng(0), [block(0, 0, (0.05, 0.05, 0.05))], width=120).points, Pipeline()
    assert "'tabletop'" in pipeline.process(points).advice
    assert not pipeline.process(points).advice
    assert "'lidar'" in Pipeline().process(20 * points).advice
