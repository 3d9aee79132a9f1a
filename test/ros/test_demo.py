"""The demo, as a user starts it."""

import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.ndimage import binary_closing

from ellipsoid_fitter_ros import Ellipsoid
from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing
from ellipsoid_fitter_ros.tools.raycast import camera_rays, ellipsoid_ranges

pytestmark = pytest.mark.skipif(bool(why_ros_is_missing()), reason=why_ros_is_missing())


def demo(folder, *arguments):
    program = "import sys; from ellipsoid_fitter_ros.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "demo", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=180)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    run = demo(folder, "--seconds", "0.3")
    assert run.returncode == 0, run.stderr
    return run.stdout, folder / "demo.png"


def panels(path):
    return np.array_split(pytest.importorskip("matplotlib.image").imread(path)[..., :3], 3, axis=1)


def colorful(picture):
    return np.ptp(picture, axis=-1) > 0.3


def test_every_cloud_is_answered_and_the_fits_match_the_truth(simulated):
    printed, _ = simulated
    assert len(re.findall(r"^cloud \d: OK.*latency", printed, re.MULTILINE)) == 3
    first = printed.partition("cloud 2")[0]
    pairs = re.findall(r"at (.*) semi-axes (\s*\S+\s+\S+\s+\S+).*\| truth at (.*) semi-axes (.*)", first)
    assert len(pairs) == 4
    millimetres = np.array([" ".join(pair).split() for pair in pairs], dtype=float)
    assert abs(millimetres[:, :6] - millimetres[:, 6:]).max() < 5


def test_the_node_finds_the_bin_free_inside_and_its_wall_blocked(simulated):
    printed, _ = simulated
    clearance = int(re.search(r"a gripper inside the bin: free by (\d+) mm", printed)[1])
    assert 15 < clearance < 75  # the floor is 75 mm away
    assert "a gripper on its wall: blocked" in printed


def test_the_picture_shows_the_answer_and_a_cut_through_two_walls_two_things_and_the_gripper(simulated):
    cloud, answer, cut = panels(simulated[1])
    assert colorful(cloud).mean() == 0
    assert colorful(answer).mean() > 0.03
    runs = [np.diff(np.flatnonzero(np.diff(row))) for row in binary_closing(colorful(cut), np.ones((1, 9)))]
    assert any(len(widths) == 2 * 5 - 1 and widths.min() > 5 for widths in runs)


def test_the_bin_and_what_lay_by_it_stay_when_the_camera_has_moved_on(tmp_path):
    run = demo(tmp_path)
    assert run.returncode == 0, run.stderr
    last = run.stdout.partition("cloud 60: OK")[2]
    assert re.search(r"at +-4(19|20|21) .* unseen \| truth at +-420 ", last)
    assert 15 < int(re.search(r"a gripper inside the bin: free by (\d+) mm", last)[1]) < 75
    assert "a gripper on its wall: blocked" in last


def test_a_bag_without_any_slab_gets_its_picture(tmp_path):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    from rclpy.serialization import serialize_message
    from rosbags.typesys import Stores, get_typestore

    from ellipsoid_fitter_ros.ros.conversions import cloud_message

    rays = camera_rays(160, 120, 0.5)
    ranges = ellipsoid_ranges(rays, Ellipsoid((0.02, 0.01, 1.0), (0.15, 0.1, 0.07), np.eye(3)))
    points = (rays * ranges[:, None])[np.isfinite(ranges)]
    with rosbag2.Writer(tmp_path / "bag", version=8) as bag:
        types = get_typestore(Stores.ROS2_JAZZY)
        topic = bag.add_connection("/points", "sensor_msgs/msg/PointCloud2", typestore=types)
        bag.write(topic, 1, serialize_message(cloud_message(points, "camera_optical_frame", 1)))

    run = demo(tmp_path, "--bag", "bag")

    assert run.returncode == 0, run.stderr
    assert "objects 1, bounds 1, slabs 0" in run.stdout
    _, answer, cut = panels(tmp_path / "demo.png")
    assert min(colorful(answer).mean(), colorful(cut).mean()) > 0.05


def test_a_missing_bag_gets_one_line(tmp_path):
    pytest.importorskip("rosbags")
    run = demo(tmp_path, "--bag", "absent.mcap")
    assert (run.returncode, run.stderr) == (1, "absent.mcap: no such file or folder\n")
