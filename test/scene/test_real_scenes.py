"""Real scenes with the presets alone. Places and sizes are the model-labelled ones of the data's README."""

import numpy as np
import pytest
from scenery import enclosed, nearest, on_planes, process
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros import decode_points

TABLETOPS = {  # the plane, and each object's centroid and width
    "milk_cartoon_all_small_clorox": (
        (0.007, 0.823, 0.568, 0.462),
        [((-0.22, 0.02, -0.65), 0.10), ((-0.06, 0.14, -0.77), 0.14), ((0.17, 0.08, -0.69), 0.11)],
    ),
    "table_scene_mug_stereo_textured": ((0.016, -0.838, -0.546, 0.529), [((0.055, 0.067, 0.766), 0.12)]),
}
BALLS = {
    "example2_S1": (-2.028, -1.454, -0.231),
    "example3_S1": (1.725, 2.472, 0.010),
    "example3_S4": (1.706, 0.702, 0.039),
}


def first_cloud(path):
    with pytest.importorskip("rosbags.highlevel").AnyReader([path]) as bag:
        clouds = [connection for connection in bag.connections if connection.msgtype.endswith("PointCloud2")]
        connection, _, data = next(bag.messages(clouds))
        return decode_points(bag.deserialize(data, connection.msgtype))


def check_objects_on_a_plane(frame, normal, offset, objects):
    points = frame.points
    heights = points @ normal + offset
    owners = set()
    for centroid, width in objects:
        across = np.linalg.norm(np.cross(points - centroid, normal), axis=1)
        own = points[(across < 0.7 * width) & (heights > 0.01)]
        owner = nearest(frame, centroid)
        assert len(own) > 1000
        assert enclosed(frame.objects, own).mean() > 0.999
        assert max(bound.semi_axes.max() for bound in owner.bounds) < 0.25
        owners.add(owner.id)
    assert len(owners) == len(objects)
    ground = points[(abs(heights) < 0.005) & (np.linalg.norm(points, axis=1) < 1.4)]
    assert on_planes(frame, ground).mean() > 0.99
    assert enclosed(frame.objects, ground).mean() < 0.05


@pytest.mark.parametrize("name", TABLETOPS)
def test_the_bottles_and_the_mug_are_enclosed_and_the_ground_is_not(real_data, name):
    cloud = pytest.importorskip("pypcd4").PointCloud.from_path(real_data / "tabletop" / f"{name}.pcd")
    plane, objects = TABLETOPS[name]
    check_objects_on_a_plane(process(cloud.numpy(("x", "y", "z"))), np.array(plane[:3]), plane[3], objects)


def test_the_can_is_enclosed_and_the_floor_is_not(real_data):
    frame = process(first_cloud(real_data / "bags" / "perception_tutorial.bag"))
    floor = min(frame.planes, key=lambda plane: plane.normal[1])
    check_objects_on_a_plane(frame, floor.normal, -floor.normal @ floor.center, [((-0.06, 0.15, 0.95), 0.07)])


@pytest.mark.parametrize("dropped", [0.0, 0.02, 0.04, 0.06, 0.08])
@pytest.mark.parametrize("name", BALLS)
def test_the_ball_is_found_in_a_whole_lidar_scan_whichever_returns_are_missing(real_data, name, dropped):
    points = np.loadtxt(real_data / "lidar_balls" / f"{name}.xyz", usecols=(0, 1, 2))
    frame = process(points[np.random.default_rng(0).random(len(points)) >= dropped], preset="lidar")
    ball = nearest(frame, BALLS[name])
    assert np.linalg.norm(ball.fit.ellipsoid.center - BALLS[name]) < 0.05
    assert ball.fit.is_ellipsoid
    assert not enclosed(frame.objects, np.zeros((1, 3)))[0]


def test_peppers_that_do_not_touch_are_separate_objects(real_data):
    frame = process(first_cloud(real_data / "bags" / "capsicum_demo.bag"))
    peppers = [found for found in frame.objects if found.point_count > 100]
    assert 11 <= len(peppers) <= 14
    for pepper in peppers:
        assert np.ptp(pepper.points, axis=0).max() < 0.13  # one pepper's size
        assert cKDTree(pepper.points).query(pepper.points, 2)[0].max() < 0.03
    assert enclosed(frame.objects, frame.points).mean() > 0.99
