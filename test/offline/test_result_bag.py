"""The result bag, read by rosbags, mcap and rclpy from nothing but what it holds."""

import json
import sys
from pathlib import Path

import mcap.reader
import numpy as np
import pytest
import yaml
from recordings import TICK, cloud, parse_records, surface, write_mcap
from rosbags.highlevel import AnyReader

from ellipsoid_fitter_ros.cli import main
from ellipsoid_fitter_ros.tools.simulation import tabletop_view

RELEASED = Path(__file__).parent / "released"
ARRAYS, MARKERS = "/ellipsoid_fitter/ellipsoids", "/ellipsoid_fitter/markers"


def write_results(folder):
    """Two simulated scenes, then a cloud without a return. This also made the files in `released`."""
    rng = np.random.default_rng(0)
    scenes = [cloud(k * TICK, tabletop_view(k / 10, rng, 320, 240).points) for k in range(2)]
    path = write_mcap(folder / "simulated.mcap", [*scenes, cloud(2 * TICK, np.zeros((1, 3)))])
    outputs = ["--bag", folder / "bag", "--jsonl", folder / "records.jsonl", "--csv", folder / "objects.csv"]
    assert main(["fit", "-q", "--preset", "tabletop", *map(str, [path, *outputs])]) == 0


@pytest.fixture(scope="module", params=["written now", "written by release 1.0"])
def folder(request, tmp_path_factory):
    if request.param != "written now":
        return RELEASED
    write_results(new := tmp_path_factory.mktemp("results"))
    return new


def raw_messages(folder, topic):
    with (folder / "bag/bag.mcap").open("rb") as file:
        return [message for _, _, message in mcap.reader.make_reader(file, validate_crcs=True).iter_messages([topic])]


def record_of(array):
    """Written from the message's definition, not from the product's code."""

    def xyz(vector, axes="xyz"):
        return [getattr(vector, axis) for axis in axes]

    def shape(message, size="semi_axes"):
        pose = {"center": xyz(message.pose.position), "orientation": xyz(message.pose.orientation, "xyzw")}
        return {**pose, size: xyz(getattr(message, size))}

    plain = "id has_velocity has_covariance point_count inlier_count sigma coverage converged is_ellipsoid"
    return {
        "source": array.source,
        "stamp_ns": array.header.stamp.sec * 10**9 + array.header.stamp.nanosec,
        "frame_id": array.header.frame_id,
        "status": next(name for name in ("OK", "EMPTY", "FAILED") if getattr(array, name) == array.status),
        "detail": array.detail,
        "ellipsoids": [
            {
                **shape(found.ellipsoid),
                **{name: getattr(found, name) for name in plain.split()},
                "bounds": list(map(shape, found.bounds)),
                "velocity": xyz(found.velocity) if found.has_velocity else None,
                "covariance": found.covariance.tolist() if found.has_covariance else None,
            }
            for found in array.ellipsoids
        ],
        "planes": [shape(plane, "half_extents") for plane in array.planes],
        "unassigned_count": array.unassigned_count,
    }


def check_against_records(folder, arrays, marker_arrays):
    records = parse_records((folder / "records.jsonl").read_text())
    assert [record["status"] for record in records] == ["OK", "OK", "FAILED"]
    assert records[1]["planes"]
    assert any(found["velocity"] and found["covariance"] for found in records[1]["ellipsoids"])
    assert [message.log_time for message in raw_messages(folder, ARRAYS)] == [each["record_ns"] for each in records]
    for array, drawn, record in zip(arrays, marker_arrays, records, strict=True):
        for found in record["ellipsoids"]:
            found.pop("label", None)
        assert record_of(array) == {key: record[key] for key in record.keys() - {"input", "record_ns", "columns"}}
        fits = {each.id: each for each in drawn.markers if each.ns == "/points/fits" and each.action == each.ADD}
        assert {number: (each.scale.x / 2, each.pose.position.z) for number, each in fits.items()} == {
            found["id"]: (found["semi_axes"][0], found["center"][2]) for found in record["ellipsoids"]
        }
    assert {(each.action, each.header.frame_id) for each in marker_arrays[-1].markers} == {(2, "camera")}


def test_the_embedded_definitions_decode_the_messages(folder):
    with AnyReader([folder / "bag"]) as reader:
        messages = [(each.topic, reader.deserialize(data, each.msgtype)) for each, _, data in reader.messages()]
    check_against_records(folder, *([each for name, each in messages if name == topic] for topic in (ARRAYS, MARKERS)))


def test_rclpy_decodes_the_messages(folder):
    deserialize = pytest.importorskip("rclpy.serialization").deserialize_message
    from visualization_msgs.msg import MarkerArray

    from ellipsoid_fitter_ros.msg import EllipsoidFitArray

    types = {ARRAYS: EllipsoidFitArray, MARKERS: MarkerArray}
    decoded = ([deserialize(each.data, kind) for each in raw_messages(folder, topic)] for topic, kind in types.items())
    check_against_records(folder, *decoded)


def test_the_metadata_has_what_rosbag2_reads(folder):
    metadata = yaml.safe_load((folder / "bag/metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"], metadata["message_count"]) == (8, "mcap", 6)
    assert metadata["relative_file_paths"] == [each["path"] for each in metadata["files"]] == ["bag.mcap"]
    assert (metadata["compression_mode"], metadata["duration"]) == ("", {"nanoseconds": 2 * TICK})
    assert json.loads(metadata["custom_data"]["ellipsoid_fitter_parameters"])["scene.enabled"] is True
    assert {each["topic_metadata"]["offered_qos_profiles"] for each in metadata["topics_with_message_count"]} == {""}


def test_the_type_hashes_are_those_that_rosidl_generated(folder):
    metadata = yaml.safe_load((folder / "bag/metadata.yaml").read_text())["rosbag2_bagfile_information"]
    for topic in (each["topic_metadata"] for each in metadata["topics_with_message_count"]):
        description = Path(sys.prefix, "share", f"{topic['type']}.json")
        if not description.exists():
            pytest.skip("rosidl's type descriptions are not installed in this environment")
        hashes = {each["type_name"]: each["hash_string"] for each in json.loads(description.read_text())["type_hashes"]}
        assert topic["type_description_hash"] == hashes[topic["type"]]


def test_cloud_files_are_played_one_after_another(fit, tmp_path):
    np.save("a.npy", surface())
    fit("a.npy", "a.npy", "a.npy", "--bag", "bag")
    assert [message.log_time for message in raw_messages(tmp_path, ARRAYS)] == [0, TICK, 2 * TICK]
