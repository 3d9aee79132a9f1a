"""The real scans and bags, through a plain `ellipsoid-fitter fit PATH`."""

import os
import shutil

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from ellipsoid_fitter_ros.offline.bags import Bag
from ellipsoid_fitter_ros.offline.files import read_cloud_file

BAG_CLOUDS = {
    "perception_tutorial.bag": 1,
    "embag_test.bag": 5,
    "ouster_os1_ros1profile.mcap": 2,
    "capsicum_demo.bag": 3,
    "kinect_converted_mcap": 1,
    "ouster_converted_db3_zstd": 2,
}
FILE_POINTS = {  # that are finite
    "lidar_balls/example2_S1.xyz": 14_044,
    "lidar_balls/example3_S1.xyz": 19_232,
    "lidar_balls/example3_S4.xyz": 19_302,
    "tabletop/milk_cartoon_all_small_clorox.pcd": 241_407,
    "tabletop/table_scene_mug_stereo_textured.pcd": 209_280,
    "magnetometer/mag_out.txt": 347,
    **{f"objects/{name}.obj": 8194 for name in ("tennis_ball", "golf_ball", "racquetball", "lemon", "pear")},
}


@pytest.fixture
def records_of(fit, real_data):
    def records(name, *options):
        run = fit(real_data / name, *options, "--jsonl", "-")
        assert run.status == 0, run.err
        return [{**record, "input": ""} for record in run.records]

    return records


@pytest.mark.parametrize("name", BAG_CLOUDS)
def test_every_bag_is_analysed(records_of, name):
    assert [record["status"] for record in records_of(f"bags/{name}")] == ["OK"] * BAG_CLOUDS[name]


@pytest.mark.parametrize("name", FILE_POINTS)
def test_every_file_is_analysed(records_of, real_data, name):
    assert np.isfinite(read_cloud_file(real_data / name).points).all(axis=1).sum() == FILE_POINTS[name]
    assert [record["status"] for record in records_of(name)] == ["OK"]


@pytest.mark.parametrize(
    ("source", "converted", "options"),
    [
        ("perception_tutorial.bag", "kinect_converted_mcap", "--preset single"),
        ("perception_tutorial.bag", "kinect_converted_mcap", "--preset tabletop"),
        ("ouster_os1_ros1profile.mcap", "ouster_converted_db3_zstd", "--preset single"),
        ("ouster_os1_ros1profile.mcap", "ouster_converted_db3_zstd", "--preset lidar -p target_frame:=os1_sensor"),
    ],
)
def test_converted_bags_give_the_results_of_their_sources(records_of, source, converted, options):
    expected = records_of(f"bags/{source}", *options.split())
    assert {record["status"] for record in expected} == {"OK"}
    assert records_of(f"bags/{converted}", *options.split()) == expected


@pytest.mark.parametrize("name", ["capsicum_demo.bag", "embag_test.bag"])
def test_messages_are_those_that_rosbags_reads(real_data, name):
    with AnyReader([real_data / "bags" / name]) as reader, Bag(real_data / "bags" / name) as bag:
        expected = sorted((time, each.topic, bytes(data)) for each, time, data in reader.messages())
        assert sorted((each.record_ns, each.topic, each.data) for each in bag.messages(bag.topics)) == expected


def test_a_real_bag_that_is_cut_off_gives_its_first_clouds(fit, records_of, real_data):
    os.truncate(shutil.copyfile(real_data / "bags/embag_test.bag", "cut.bag"), 2_500_000)
    run = fit("cut.bag", "--jsonl", "-")
    assert (run.status, "cut.bag is cut off" in run.err) == (1, True)
    assert [{**record, "input": ""} for record in run.records] == records_of("bags/embag_test.bag")[:3]


def test_the_labelled_apples_of_an_orchard_have_about_their_size(records_of, real_data):
    options = "--preset tabletop --viewpoint 0 0 0 -p scene.label_field:=labels -p fit.shape:=sphere"
    (record,) = records_of("orchard/apples.npz", *options.split())
    radii = {each["label"]: each["semi_axes"][0] for each in record["ellipsoids"] if each["label"]}
    assert list(radii) == list(range(1, 29))
    assert np.median(abs(list(radii.values()) / np.load(real_data / "orchard/apples.npz")["radii"][1:] - 1)) < 0.11


def test_the_tennis_ball_has_its_size(records_of):
    (found,) = records_of("objects/tennis_ball.obj")[0]["ellipsoids"]
    assert found["semi_axes"] == pytest.approx([0.0334] * 3, rel=0.02)
    assert found["center"] == pytest.approx([0.0082, -0.0442, 0.0329], abs=0.001)
