"""Real scans and bags through the live node, and the same bags offline."""

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from live_node import OK, SECOND, next_stamp
from numpy.testing import assert_allclose
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from ellipsoid_fitter_ros import Config
from ellipsoid_fitter_ros.cloud.decode import decode_points
from ellipsoid_fitter_ros.ros.conversions import (
    array_message,
    cloud_message,
    ellipsoid_from_message,
    header_message,
    xyz,
)
from ellipsoid_fitter_ros.tools.simulation import tabletop_view

rosbag2 = pytest.importorskip("rosbags.rosbag2", reason="needs the extra 'offline'")

from ellipsoid_fitter_ros.offline import fit_recording  # noqa: E402
from ellipsoid_fitter_ros.offline.bags import Bag  # noqa: E402
from ellipsoid_fitter_ros.offline.bags.message import CLOUD_TYPE, TRANSFORM_TYPE, standard_types  # noqa: E402
from ellipsoid_fitter_ros.tools.replay import replay  # noqa: E402


def replayed(node, path, preset="single", overrides=None):
    """The exchanges with the live node, and the Config that it had."""
    with Bag(path) as bag:
        topics = bag.cloud_topics()
        config = Config.load(preset, {"topics": topics, "input.keep_all": True, **(overrides or {})})
        node.set(
            {name: value for name, value in config.as_dict().items() if name not in ("autostart", "input.timeout")}
        )
        node.arrays.clear()
        with node.another_peer() as peer:
            exchanges = list(replay(peer, bag, topics, rate=4.0))
        assert not bag.problems
        assert len(exchanges) == sum(bag.topics[topic].count for topic in topics)
    return exchanges, config


def assert_same_offline(path, config, exchanges):
    """To the last bit; but the shared node has given out ids before, so they start higher."""
    with pytest.importorskip("threadpoolctl").threadpool_limits(1):  # as the node and the command
        offline = [array_message(result) for result in fit_recording(path, config)]
    live = [exchange.answer for exchange in exchanges]
    for arrays in live, offline:
        first_id = min(fit.id for array in arrays for fit in array.ellipsoids)
        for fit in (fit for array in arrays for fit in array.ellipsoids):
            fit.id -= first_id
    assert live == offline


def write_two_camera_bag(path):
    """The cameras ride on a moving base, whose transforms are recorded after the clouds that need them."""
    rng, rows = np.random.default_rng(0), []

    def transform(parent, child, stamp_ns, x):
        entry = TransformStamped(header=header_message(parent, stamp_ns), child_frame_id=child)
        entry.transform.translation.x = x
        return TFMessage(transforms=[entry])

    rows += [("/tf_static", 0, transform("rover", name, 0, x)) for name, x in (("left_eye", 0.0), ("right_eye", 2.0))]
    rows.append(("/tf", 0, transform("field", "rover", 7 * SECOND, 0.0)))
    for step in range(1, 9):
        name, offset = ("left", "right")[step % 2], step * SECOND // 20
        points = tabletop_view(step / 20, rng, 160, 120).points
        rows.append((f"/{name}", offset, cloud_message(points, f"{name}_eye", 7 * SECOND + offset)))
        rows.append(
            ("/tf", offset + SECOND // 25, transform("field", "rover", 7 * SECOND + offset + 1000, 0.002 * step))
        )
    with rosbag2.Writer(path, version=8) as writer:
        kinds = {topic: TRANSFORM_TYPE if "tf" in topic else CLOUD_TYPE for topic, _, _ in rows}
        connections = {t: writer.add_connection(t, kind, typestore=standard_types()) for t, kind in kinds.items()}
        for topic, offset, message in rows:
            writer.write(connections[topic], 100 * SECOND + offset, serialize_message(message))
    return path


@pytest.mark.parametrize("fuse", [False, True])
def test_a_bag_gives_the_same_arrays_live_and_offline(node, tmp_path, fuse):
    path = write_two_camera_bag(tmp_path / "bag")
    settings = {"target_frame": "field", "fuse": fuse, "input.transform_wait": 10}

    exchanges, config = replayed(node, path, "tabletop", settings)

    assert [exchange.answer.status for exchange in exchanges[1:]] == [OK] * 7
    assert any(fit.has_velocity for fit in exchanges[-1].answer.ellipsoids)
    assert_same_offline(path, config, exchanges)


def test_the_scanned_tennis_ball_among_as_many_outliers_has_its_diameter(node, real_data):
    lines = (real_data / "objects/tennis_ball.obj").read_text().splitlines()
    ball = np.array([line.split()[1:4] for line in lines if line.startswith("v ")], dtype=float)
    strays = ball.mean(axis=0) + np.random.default_rng(0).uniform(-0.06, 0.06, ball.shape)

    for method in "auto", "mixture":
        node.set({"fit.method": method})
        (fit,) = node.send(cloud_message(np.concatenate([ball, strays]), "scanner", next_stamp())).ellipsoids
        assert_allclose(2 * np.array(xyz(fit.ellipsoid.semi_axes)), 0.0668, rtol=0.03)


@pytest.mark.parametrize(
    ("name", "preset"), [("perception_tutorial.bag", "tabletop"), ("ouster_converted_db3_zstd", "lidar")]
)
def test_real_bags_get_one_array_per_cloud_and_the_same_as_offline(node, real_data, name, preset):
    exchanges, config = replayed(node, real_data / "bags" / name, preset)

    assert [exchange.answer.status for exchange in exchanges] == [OK] * len(exchanges)
    node.await_array(lambda array: array.header.stamp == exchanges[-1].cloud.header.stamp)
    assert sum(array.source == exchanges[0].answer.source for array in node.arrays) == len(exchanges)
    assert_same_offline(real_data / "bags" / name, config, exchanges)


def test_the_kinect_cloud_cropped_to_the_can_gives_a_bound_that_holds_it(node, real_data):
    low, high = np.array([-0.11, 0.07, 0.89]), np.array([-0.01, 0.2, 1.01])
    crop = {
        f"crop.{end}_{axis}": value
        for end, corner in (("min", low), ("max", high))
        for axis, value in zip("xyz", corner.tolist(), strict=True)
    }

    ((exchange,), _) = replayed(node, real_data / "bags/kinect_converted_mcap", overrides=crop)

    points = decode_points(exchange.cloud)
    can = points[((points > low) & (points < high)).all(axis=1)]
    bounds = [ellipsoid_from_message(bound) for bound in exchange.answer.ellipsoids[0].bounds]
    assert len(can) > 1000
    assert np.any([bound.contains(can) for bound in bounds], axis=0).mean() >= 0.99
    assert max(bound.semi_axes.max() for bound in bounds) < 0.15
