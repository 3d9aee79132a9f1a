"""Every form of a bag gives the messages that were written, and a damaged one gives those that are left."""

import os
import resource
import shutil
import sqlite3
import tracemalloc

import mcap.writer
import pytest
import zstandard
from recordings import (
    RECORD_NS,
    TICK,
    cloud,
    clouds,
    surface,
    transform,
    write_db3,
    write_mcap,
    write_ros1,
    write_ros2,
)

from ellipsoid_fitter_ros.offline import RecordingError
from ellipsoid_fitter_ros.offline.bags import Bag
from ellipsoid_fitter_ros.offline.inputs import expanded

MESSAGES = [transform(0, (1, 2, 3), topic="/tf_static"), *clouds(24)]


def read(path):
    with Bag(path) as bag:
        found = bag.messages([*bag.cloud_topics(), *bag.transform_topics()])
        return [(each.topic, each.channel.type, each.record_ns, each.cdr()) for each in found], bag.problems


def without_metadata(folder):
    (folder / "metadata.yaml").unlink()
    return folder


def with_blank_storage(folder):
    text = (folder / "metadata.yaml").read_text()
    assert "storage_identifier: sqlite3" in text
    (folder / "metadata.yaml").write_text(text.replace("storage_identifier: sqlite3", "storage_identifier: ''"))
    return folder


def as_foxy_wrote_it(path):
    database = sqlite3.connect(path)
    database.executescript("DROP TABLE message_definitions; DROP TABLE schema; DROP TABLE metadata;")
    database.close()
    return path


FORMS = {
    "mcap folder": lambda p: write_ros2(p / "a", MESSAGES),
    "sqlite3 folder": lambda p: write_ros2(p / "a", MESSAGES, "SQLITE3"),
    "bare db3, odd name": lambda p: write_db3(p / "a.db3", MESSAGES).rename(p / "50% #1?.DB3"),
    "bare mcap, no definitions": lambda p: write_mcap(p / "a.mcap", MESSAGES),
    "db3, no definitions": lambda p: as_foxy_wrote_it(write_db3(p / "a.db3", MESSAGES)),
    "no metadata": lambda p: without_metadata(write_ros2(p / "a", MESSAGES)),
    "blank storage": lambda p: with_blank_storage(write_ros2(p / "a", MESSAGES, "SQLITE3")),
    "zstd per db3 file": lambda p: write_ros2(p / "a", MESSAGES, "SQLITE3", "FILE"),
    "zstd per mcap file, bare": lambda p: write_ros2(p / "a", MESSAGES, "MCAP", "FILE") / "a.mcap.zstd",
    "zstd per message": lambda p: write_ros2(p / "a", MESSAGES, "SQLITE3", "MESSAGE"),
    "zstd per message, no metadata": lambda p: without_metadata(write_ros2(p / "a", MESSAGES, "MCAP", "MESSAGE")),
    "lz4 mcap": lambda p: write_mcap(p / "a.mcap", MESSAGES, compression="LZ4"),
    "no message indexes": lambda p: write_mcap(p / "a.mcap", MESSAGES, index_types=mcap.writer.IndexType.CHUNK),
    "ros1 profile": lambda p: write_mcap(p / "a.mcap", MESSAGES, "ros1"),
    "ROS 1": lambda p: write_ros1(p / "a.bag", MESSAGES),
    "ROS 1 bz2": lambda p: write_ros1(p / "a.bag", MESSAGES, "BZ2"),
    "ROS 1 lz4": lambda p: write_ros1(p / "a.bag", MESSAGES, "LZ4"),
    "ROS 1, tf/tfMessage and no slashes": lambda p: write_ros1(p / "a.bag", MESSAGES, old_names=True),
}
FILES = {
    "a.mcap": write_mcap,
    "plain.mcap": lambda path, messages: write_mcap(path, messages, compression="NONE", chunk_size=2**20),
    "a.bag": lambda path, messages: write_ros1(path, messages, "BZ2"),
    "plain.bag": lambda path, messages: write_ros1(path, messages, chunk_bytes=2**20),
    "a.db3": write_db3,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_messages_that_were_written(form, tmp_path):
    path = FORMS[form](tmp_path)
    assert list(expanded([str(path)])) == [str(path)]
    assert read(path) == (MESSAGES, [])
    with Bag(path) as bag:
        assert (bag.start_ns, bag.end_ns, bag.topics["/points"].count) == (RECORD_NS, RECORD_NS + 23 * TICK, 24)


@pytest.mark.parametrize("name", FILES)
def test_messages_written_out_of_order_come_in_time_order(name, tmp_path):
    messages = clouds(24)
    assert read(FILES[name](tmp_path / name, messages[1::2] + messages[::2])) == (messages, [])


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.bag"])
def test_twelve_splits_are_one_bag_in_time_order(name, tmp_path):
    for k in range(12):
        FILES[name](tmp_path / name.replace("a.", f"run_{k}."), MESSAGES[2 * k + (k > 0) : 2 * k + 3])
    assert list(expanded([str(tmp_path)])) == [str(tmp_path)]
    assert read(tmp_path) == (MESSAGES, [])


def test_a_bag_may_have_more_splits_than_a_process_may_open_files(tmp_path):
    messages = clouds(200, points=10)
    for k, message in enumerate(messages):
        write_mcap(tmp_path / f"run_{k}.mcap", [message])
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/dev/fd"))) + 20, limits[1]))
    try:
        assert read(tmp_path) == (messages, [])
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_a_missing_or_empty_split_is_named_and_the_others_are_read(tmp_path):
    folder = write_ros2(tmp_path / "a", MESSAGES)
    metadata = folder / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("  - a.mcap", "  - a.mcap\n  - a_1.mcap\n  - a_2.mcap"))
    (folder / "a_2.mcap").touch()
    messages, problems = read(folder)
    assert messages == MESSAGES
    assert [(problem.text, problem.lost) for problem in problems] == [
        ("a_1.mcap is listed in metadata.yaml but missing", True),
        ("a_2.mcap cannot be read: it is empty", True),
    ]


@pytest.mark.parametrize("name", FILES)
def test_a_cut_off_file_gives_the_messages_before_the_cut(name, tmp_path):
    messages = clouds(24, points=1000)
    path = FILES[name](tmp_path / name, messages)
    os.truncate(path, int(0.6 * path.stat().st_size))
    found, problems = read(path)
    assert len(found) >= 12
    assert found == messages[: len(found)]
    assert [problem.lost for problem in problems] == [True]
    assert f"{name} is cut off" in problems[0].text


@pytest.mark.parametrize("name", ["plain.mcap", "plain.bag"])
def test_the_last_whole_message_of_a_cut_off_chunk_is_kept(name, tmp_path):
    path = FILES[name](tmp_path / name, MESSAGES)
    os.truncate(path, path.read_bytes().index(MESSAGES[10].data[-100:]) + 100)
    assert read(path)[0] == MESSAGES[:11]


def test_a_cut_off_zstd_file_gives_the_messages_before_the_cut(tmp_path):
    messages = clouds(24, points=5000)
    packed = zstandard.compress(write_db3(tmp_path / "a.db3", messages).read_bytes())
    (tmp_path / "a.db3.zstd").write_bytes(packed[: len(packed) * 2 // 3])
    found, problems = read(tmp_path / "a.db3.zstd")
    assert len(found) >= 12
    assert found == messages[: len(found)]
    assert problems[0].lost


@pytest.mark.parametrize("name", ["a.mcap", "a.bag"])
def test_a_corrupt_chunk_costs_only_its_own_messages(name, tmp_path):
    path = FILES[name](tmp_path / name, MESSAGES)
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 8] = bytes(8)
    path.write_bytes(data)
    found, problems = read(path)
    assert set(found) < set(MESSAGES)
    assert len(found) >= len(MESSAGES) - 3
    assert problems[0].lost
    assert "is damaged at byte" in problems[0].text


def never_indexed(path, last_chunk_open=False):
    """As a killed ROS 1 recorder leaves it."""
    data = bytearray(path.read_bytes())
    at = data.index(b"index_pos=") + 10
    del data[int.from_bytes(data[at : at + 8], "little") :]
    data[at : at + 8] = bytes(8)
    if last_chunk_open:
        at = data.rindex(b"size=") + 5
        del data[at + 8 + int.from_bytes(data[at + 4 : at + 8], "little") :]
        data[at : at + 8] = bytes(8)
    path.write_bytes(data)
    return path.rename(path.with_suffix(".bag.active"))


@pytest.mark.parametrize(
    "write",
    [
        lambda p: never_indexed(write_ros1(p / "a.bag", MESSAGES, "LZ4")),
        lambda p: never_indexed(write_ros1(p / "a.bag", MESSAGES), last_chunk_open=True),
        lambda p: write_mcap(p / "a.mcap", MESSAGES, use_chunking=False),
        lambda p: write_mcap(p / "a.mcap", MESSAGES, index_types=mcap.writer.IndexType.NONE, use_statistics=False),
        lambda p: write_mcap(p / "a.mcap", MESSAGES, repeat_channels=False, repeat_schemas=False),
    ],
)
def test_a_bag_without_an_index_is_read_whole_and_says_so(write, tmp_path):
    messages, problems = read(write(tmp_path))
    assert messages == MESSAGES
    assert [("index" in problem.text, problem.lost) for problem in problems] == [(True, False)]


def test_a_compressed_chunk_left_open_is_read_as_far_as_it_goes(tmp_path):
    messages, problems = read(never_indexed(write_ros1(tmp_path / "a.bag", MESSAGES, "LZ4", 20_000), True))
    assert messages == MESSAGES
    assert problems[0].lost  # the compressor held more, for all that can be known


@pytest.mark.parametrize("name", ["a.mcap", "a.bag"])
def test_a_cut_in_the_index_loses_nothing(name, tmp_path):
    path = FILES[name](tmp_path / name, MESSAGES)
    os.truncate(path, path.stat().st_size - 50)
    messages, problems = read(path)
    assert messages == MESSAGES
    assert [problem.lost for problem in problems] == [False]


def test_zeros_after_a_power_cut_end_the_file(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", MESSAGES, use_chunking=False)
    path.write_bytes(path.read_bytes().partition(MESSAGES[10].data)[0] + MESSAGES[10].data + bytes(2**22))
    messages, problems = read(path)
    assert messages == MESSAGES[:11]
    assert "zeros" in problems[0].text


def test_messages_left_in_the_write_ahead_log_are_read_and_the_bag_is_not_touched(tmp_path):
    recorder = sqlite3.connect(write_db3(tmp_path / "live.db3", MESSAGES[:5]), isolation_level=None)
    recorder.execute("PRAGMA journal_mode=WAL")
    recorder.executemany("INSERT INTO messages VALUES (NULL, 2, ?, ?)", [each[2:] for each in MESSAGES[5:]])
    (folder := tmp_path / "killed").mkdir()
    for ending in "", "-wal":
        shutil.copy(tmp_path / f"live.db3{ending}", folder / f"killed_0.db3{ending}")
    recorder.close()
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert read(folder) == (MESSAGES, [])
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_of_two_types_on_one_topic_the_clouds_are_read(tmp_path):
    text = cloud(0)._replace(type="std_msgs/msg/String", data=b"\0\1\0\0\1\0\0\0\0")
    messages, problems = read(write_mcap(tmp_path / "a.mcap", [text, *MESSAGES]))
    assert messages == MESSAGES
    assert "/points has several types" in problems[0].text


def test_what_is_no_bag_is_refused_by_name(tmp_path):
    (tmp_path / "a.mcap").write_text("version https://git-lfs.github.com/spec/v1")
    with pytest.raises(RecordingError, match=r"a\.mcap cannot be read: it is no MCAP"):
        Bag(tmp_path / "a.mcap")


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "plain.bag", "unchunked.mcap"])
def test_memory_stays_flat_on_a_bag_ten_times_longer(name, tmp_path):
    write = FILES.get(name, lambda path, messages: write_mcap(path, messages, use_chunking=False))
    points = surface(count=20_000)

    def peak(count):
        path = write(tmp_path / f"{count}{name}", (cloud(k * TICK, points) for k in range(count)))
        tracemalloc.start()
        try:
            with Bag(path) as bag:
                assert sum(1 for _ in bag.messages(["/points"])) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(150) < 1.2 * peak(15)
