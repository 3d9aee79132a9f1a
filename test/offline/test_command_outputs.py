"""The command's outputs, its exit statuses, and its answers to mistakes."""

import contextlib
import csv
import io
import json
import os
import pty
import shutil
import signal
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import zstandard
from recordings import (
    COMMAND,
    TICK,
    Written,
    cloud,
    clouds,
    parse_records,
    start_command,
    surface,
    wait_until,
    write_mcap,
    write_pcd,
    write_ros2,
)
from rosbags.highlevel import AnyReader

from ellipsoid_fitter_ros.cli import main
from ellipsoid_fitter_ros.offline.recorder import as_json

ALL_OUTPUTS = ["--jsonl", "out.jsonl", "--csv", "out.csv", "--bag", "out", "--report", "out.html"]


@pytest.fixture
def bag(tmp_path):
    """Three good clouds, and one without a return."""
    return write_mcap(tmp_path / "run.mcap", [*clouds(3), cloud(3 * TICK, np.zeros((9, 3)))]).name


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("has_msgspec", [True, False])
@pytest.mark.parametrize("name", ["run.mcap", 'a "b",\n\0c', "pomme\u2028\u00e9", "not_unicode\udcff"])
def test_a_line_of_json_is_the_standard_librarys_and_keeps_every_bit(monkeypatch, name, has_msgspec):
    if not has_msgspec:
        monkeypatch.setitem(sys.modules, "msgspec", None)
    record = {"input": name, "stamp_ns": 2**62 + 1, "planes": [{"center": [0.1, -2.0, None]}], "ellipsoids": []}
    assert as_json(record) == json.dumps(record)
    rng = np.random.default_rng(0)
    record["planes"] = (rng.normal(size=1000) * 10.0 ** rng.integers(-300, 300, 1000)).tolist()
    assert json.loads(as_json(record)) == record


def test_the_table_has_a_row_per_cloud(fit, bag):
    run = fit(bag)
    name, headings, source, *rows = run.out.splitlines()
    assert (run.status, name, source) == (0, bag, "/points in camera")
    assert "semi-axes" in headings
    assert [row.split()[:2] for row in rows] == [["0.000", "OK"], ["0.100", "OK"], ["0.200", "OK"], ["0.300", "FAILED"]]
    assert [float(cell) for cell in rows[2].split()[3:9]] == pytest.approx([0.02, 0, 2, 0.3, 0.2, 0.1], abs=0.005)
    assert "4 clouds (3 OK, 1 FAILED)" in run.err
    assert fit(bag, "-q") == (0, "", "")


@pytest.mark.parametrize("width", [70, 80, 120])
def test_on_a_terminal_the_table_fits_puts_ellipsoids_first_and_sums_up(fit, tmp_path, monkeypatch, width):
    rods = [np.linspace((k, 2, 2), (k, 2.4 + k / 10, 2), 120) for k in range(7)]  # all steps below the gap
    points = np.concatenate([*rods, surface(count=3000)])
    path = write_mcap(tmp_path / "a.mcap", [cloud(k * TICK, points) for k in range(12)])
    options = [path.name, "--preset", "tabletop", "-p", "scene.max_planes:=0", "-p", "sensor.unknown:=true"]
    assert len(fit(*options).out.splitlines()) == 3 + 12 * 8
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", str(width))
    lines = fit(*options).out.splitlines()
    assert len(lines) < 40
    assert max(map(len, lines)) <= width
    assert [" yes" in line for line in lines[3:6]] == [True, False, False]
    assert "and 3 smaller obstacles" in lines[8]
    assert "7 more (7 OK), with objects: 8, ellipsoids: 1." in " ".join(lines)


def test_the_version_is_that_of_the_package(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"ellipsoid-fitter {metadata.version('ellipsoid_fitter_ros')}\n"


def test_a_copy_that_the_metadata_does_not_list_is_left_out_with_a_word(fit):
    shutil.copy(write_ros2(Path("run"), clouds(2)) / "run.mcap", "run/recovered.mcap")
    run = fit("run", "--jsonl", "-")
    assert (run.status, len(run.records)) == (0, 2)
    assert "recovered.mcap is not listed in metadata.yaml" in run.err


def test_of_a_half_unpacked_file_and_its_whole_archive_the_archive_is_read(fit):
    archive = write_ros2(Path("run"), clouds(2), "SQLITE3", "FILE") / "run.db3.zstd"
    whole = zstandard.ZstdDecompressor().stream_reader(archive.read_bytes()).read()
    Path("run/run.db3").write_bytes(whole[: len(whole) // 2])
    run = fit("run", "--jsonl", "-")
    assert (run.status, len(run.records)) == (0, 2)


def test_notes_beside_the_files_of_a_split_bag_leave_it_one_bag(fit):
    Path("run").mkdir()
    for k, message in enumerate(clouds(2)):
        write_mcap(Path(f"run/run_{k}.mcap"), [message])
    Path("run/notes.txt").write_text("rain from noon")
    run = fit("run", "--jsonl", "-")
    assert (run.status, [record["input"] for record in run.records]) == (0, ["run", "run"])


@pytest.mark.parametrize(
    ("topic", "kind", "remedy"),
    [
        ("/camera/depth/image_raw", "sensor_msgs/msg/Image", "depth_image_proc"),
        ("/scan", "sensor_msgs/msg/LaserScan", "laserscan_to_pointcloud_node"),
        ("/livox/lidar", "livox_ros_driver2/msg/CustomMsg", "xfer_format"),
        ("/odom", "nav_msgs/msg/Odometry", "and 191 more"),
    ],
)
def test_a_bag_without_clouds_gets_one_line_with_the_conversion(fit, topic, kind, remedy):
    others = [Written(f"/log{k}", "std_msgs/msg/String", 1, b"") for k in range(200)]
    (line,) = fit(write_mcap(Path("a.mcap"), [*others, Written(topic, kind, 1, b"")])).err.splitlines()
    assert remedy in line
    assert len(line) < 500


def test_json_lines_and_csv_hold_the_same_values(fit, bag):
    records = fit(bag, "--jsonl", "-", "--csv", "out.csv").records
    rows = list(csv.DictReader(io.StringIO(Path("out.csv").read_text())))
    assert [row["status"] for row in rows] == [record["status"] for record in records] == ["OK"] * 3 + ["FAILED"]
    for row, record in zip(rows[:3], records, strict=False):
        (found,) = record["ellipsoids"]
        assert (int(row["record_ns"]), int(row["id"]), row["is_ellipsoid"]) == (
            record["record_ns"],
            found["id"],
            "true",
        )
        for key, axes in {"center": "xyz", "orientation": "xyzw", "semi_axes": "xyz"}.items():
            assert [float(row[f"{key}_{axis}"]) for axis in axes] == found[key]
    assert (records[0]["ellipsoids"][0]["velocity"], rows[0]["velocity_x"]) == (None, "")
    assert records[2]["ellipsoids"][0]["velocity"] == pytest.approx([0.1, 0, 0], abs=0.03)
    assert (rows[3]["id"], rows[3]["detail"]) == ("", records[3]["detail"])


def test_settings_come_from_the_nodes_file_and_from_p(fit, bag):
    Path("robot.yaml").write_text("ellipsoid_fitter:\n  ros__parameters:\n    bounds:\n      margin: 1\n")

    def reach(*options):
        return min(fit(bag, *options, "--jsonl", "-").records[0]["ellipsoids"][0]["bounds"][0]["semi_axes"])

    assert reach() < 0.2
    assert 1 < reach("--params", "robot.yaml") < 2 < reach("--params", "robot.yaml", "-p", "bounds.margin:=2")


def test_names_stay_text_in_the_csv_and_on_the_terminal(fit, tmp_path):
    write_mcap(tmp_path / "=1+1.mcap", [cloud(0, topic='/a,"b"\x1b[2J', frame_id="@SUM(A1)")])
    np.save(odd := os.fsdecode(b"caf\xe9.npy"), surface())
    run = fit("=1+1.mcap", odd, *ALL_OUTPUTS)
    first, second = csv.DictReader(io.StringIO(Path("out.csv").read_text()))
    assert (first["input"], first["source"], first["frame_id"]) == ("'=1+1.mcap", '/a,"b"\x1b[2J', "'@SUM(A1)")
    assert (run.status, second["status"]) == (0, "OK")
    assert "\x1b" not in run.out


def test_a_folder_stands_for_the_recordings_below_it(fit, tmp_path):
    (tmp_path / "fleet/day").mkdir(parents=True)
    for name in "10.npy", "2.npy", "day/._3.npy":
        np.save(tmp_path / "fleet" / name, surface())
    for name in "robot_1.mcap", "robot_2.mcap":
        write_mcap(tmp_path / "fleet/day" / name, clouds(1))
    write_ros2(tmp_path / "fleet/run", clouds(1))
    (tmp_path / "fleet/metadata.yaml").write_text("site: lab")
    expected = ["2.npy", "10.npy", "day/robot_1.mcap", "day/robot_2.mcap", "run"]
    assert [record["input"] for record in fit("fleet", "--jsonl", "-").records] == [f"fleet/{n}" for n in expected]


def test_one_unreadable_input_does_not_stop_the_others(fit, bag):
    Path("bad.pcd").write_text("no cloud")
    Path("cut.mcap").write_bytes(write_mcap(Path("cut.mcap"), clouds(9), compression="NONE").read_bytes()[:20_000])
    run = fit("absent.ply", "bad.pcd", "--jsonl", "-", "cut.mcap", bag)
    assert run.status == 1
    assert [record["input"] for record in run.records] == ["cut.mcap"] * 5 + [bag] * 4
    assert [line.split(": ")[1] for line in run.err.splitlines()[:3]] == ["absent.ply", "bad.pcd", "cut.mcap"]
    assert "3 of 4 inputs not read whole" in run.err


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["absent.mcap"], 1, "absent.mcap: no such file"),
        (["absent"], 1, "absent: No such file"),
        (["notes.md"], 1, "choose from .mcap .db3 .bag"),
        (["run.mcap", "--topic", "/pints"], 2, "no PointCloud2 topic /pints; choose from /points"),
        (["run.mcap", "-p", "bounds.margn:=1"], 2, "did you mean bounds.margin"),
        (["run.mcap", "-p", "bounds.margin"], 2, ":="),
        (["run.mcap", "-p", "bounds.margin:=-1"], 2, "bounds.margin must be from 0"),
        (["run.mcap", "--preset", "kitchen"], 2, "choose from lidar, single, tabletop"),
        (["run.mcap", "--params", "absent.yaml"], 2, "absent.yaml"),
        (["run.mcap", "--preset", "lidar", "--params", "a.yaml"], 2, "not allowed with"),
        (["run.mcap", "--start", "5", "--end", "2"], 2, "--end (2) must not be before start (5)"),
        (["run.mcap", "--start", "nan"], 2, "--start must be"),
        (["run.mcap", "--every", "0"], 2, "--every must be"),
        (["run.mcap", "--jobs", "-1"], 2, "--jobs must be"),
        (["run.mcap", "--colour"], 2, "unrecognized arguments: --colour"),
        (["run.mcap", "--jsonl", "-", "--csv", "-"], 2, "both write to -"),
        (["run.mcap", "--jsonl", "a", "--csv", "./a"], 2, "both write to a"),
        (["run.mcap", "--csv", "notes.md/a.csv"], 2, "cannot write notes.md/a.csv"),
        (["run.mcap", "--bag", "-"], 2, "neither a new folder"),
        (["run.mcap", "--bag", ""], 2, "a path is empty"),
        ([], 2, "INPUT"),
    ],
)
def test_a_mistake_gets_one_line(fit, bag, arguments, status, cause):
    Path("notes.md").write_text("no cloud")
    run = fit(*arguments)
    assert (run.status, run.out, len(run.err.splitlines())) == (status, "", 1)
    assert cause in run.err


WITHOUT_EXTRAS = """
import sys
from ellipsoid_fitter_ros.cli import main
assert not {"rclpy", "rosbags", "mcap", "rich", "laspy", "lzf", "distributed"} & set(sys.modules)
sys.modules.update(dict.fromkeys(["rosbags", "mcap", "rich", "laspy", "lzf", "distributed"]))
print(*(main(["fit", "-q", *each.split()]) for each in sys.argv[1:]))
"""


def test_a_missing_extra_is_named_and_plain_files_need_none(bag, tmp_path):
    np.savetxt(tmp_path / "a.xyz", surface())
    calls = ["a.xyz --report a.html", bag, "a.xyz --bag out", "a.xyz --scheduler tcp://127.0.0.1:1"]
    run = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS, *calls], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.split() == ["0", "2", "2", "2"], run.stderr
    assert [line.split("'")[1] for line in run.stderr.splitlines()] == ["offline", "offline", "dask"]


def test_help_has_examples(capsys):
    for arguments in ["--help"], ["fit", "--help"]:
        with pytest.raises(SystemExit, match="0"):
            main(arguments)
        assert "ellipsoid-fitter fit run.mcap --preset" in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments",
    [
        "a.csv --csv a.csv",
        "a.csv --jsonl link",
        "a.csv --report hard",
        "run --bag run",
        "run --csv run/metadata.yaml",
        "run/run.mcap --bag run",
        "a.csv --bag run",
        "a.csv --bag .",
        "a.csv --bag robot.yaml",
        "a.csv --csv run",
        "a.csv --params robot.yaml --jsonl robot.yaml",
        "--csv b.pcd a.csv",
    ],
)
def test_an_output_never_overwrites_an_input_or_another_recording(fit, tmp_path, arguments):
    np.savetxt("a.csv", surface(), delimiter=",")
    Path("link").symlink_to("a.csv")
    Path("hard").hardlink_to("a.csv")
    Path("robot.yaml").write_text("/**:\n  ros__parameters:\n    fuse: false\n")
    write_ros2(Path("run"), clouds(1))
    write_pcd(Path("b.pcd"), surface(), "binary")
    before = contents(tmp_path)
    assert fit(*arguments.split()).status == 2
    assert contents(tmp_path) == before


def test_a_failed_run_does_not_destroy_an_earlier_result(fit, bag, tmp_path):
    assert fit(bag, *ALL_OUTPUTS).status == 0
    earlier = contents(tmp_path)
    assert fit("absent.mcap", *ALL_OUTPUTS).status == 1
    assert contents(tmp_path) == earlier
    partial = fit(bag, "absent.mcap", "--end", "0", *ALL_OUTPUTS)
    assert "kept beside it as out.earlier-1.csv" in partial.err
    assert all(contents(tmp_path)[name.replace("out", "out.earlier-1", 1)] == earlier[name] for name in earlier)
    assert len(parse_records(Path("out.jsonl").read_text())) == 1
    names = set(contents(tmp_path))
    assert fit(bag, *ALL_OUTPUTS).status == 0
    assert set(contents(tmp_path)) == names
    assert Path("out.jsonl").read_bytes() == earlier["out.jsonl"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is always full")
def test_a_full_disk_gets_one_line_and_spares_earlier_results(fit, bag, tmp_path):
    Path("out.csv").write_text("earlier")
    before = contents(tmp_path)
    run = fit(bag, "--csv", "out.csv", "--jsonl", "/dev/full")
    assert (run.status, run.err) == (1, "ellipsoid-fitter: cannot write the results: No space left on device\n")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("number", "jobs"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGTERM, 2)])
def test_after_ctrl_c_what_was_finished_is_kept_and_valid(tmp_path, number, jobs):
    write_mcap(tmp_path / "a.mcap", clouds(300))
    with start_command(*["a.mcap"] * 40, *ALL_OUTPUTS, "--jobs", jobs, cwd=tmp_path, start_new_session=True) as run:
        assert "OK" in [run.stdout.readline() for _ in range(8)][-1]
        os.killpg(run.pid, number)  # to the workers too, as a terminal does
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 128 + number
    records = parse_records((tmp_path / "out.jsonl").read_text())
    assert 5 <= len(records) < 40 * 300
    assert [line.partition(" clouds")[0] for line in errors.splitlines()] == [
        f"ellipsoid-fitter: interrupted after {len(records):,}"
    ]
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + len(records)
    assert (tmp_path / "out.html").read_text().endswith("</html>\n")
    with AnyReader([tmp_path / "out"]) as reader:
        assert sum(1 for _ in reader.messages()) == 2 * len(records)
    assert {path.name for path in tmp_path.iterdir()} == {"a.mcap", *ALL_OUTPUTS[1::2]}


def test_a_second_ctrl_c_gives_up_on_an_input_that_hangs(bag, tmp_path):
    os.mkfifo(tmp_path / "hangs.xyz")
    with start_command(bag, "hangs.xyz", "--jsonl", "out.jsonl", cwd=tmp_path) as run:
        with (tmp_path / "hangs.xyz").open("w"):  # opens once the command reads it
            wait_until(lambda: run.send_signal(signal.SIGINT) or run.poll() is not None)
        assert "Traceback" not in run.stderr.read()
    assert len(parse_records((tmp_path / "out.jsonl").read_text())) == 4


def test_a_closed_pipe_ends_the_run_quietly(bag, tmp_path):
    with start_command(bag, "--jsonl", "-", cwd=tmp_path) as run:
        run.stdout.close()
        assert run.stderr.read() == ""


def test_files_are_written_although_nobody_reads_the_table(bag, tmp_path):
    with start_command(bag, "--jsonl", "out.jsonl", cwd=tmp_path) as run:
        run.stdout.close()
        assert run.wait(60) == 0
    assert len(parse_records((tmp_path / "out.jsonl").read_text())) == 4


def test_a_terminal_shows_a_progress_bar_that_stays_out_of_the_records(bag, tmp_path):
    screen, terminal = pty.openpty()
    command, environment = [*COMMAND, "fit", bag, "--jsonl", "-"], {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=terminal) as run:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as file:  # raised when the command ends
            while data := file.read(4096):
                shown += data
        assert len(parse_records(run.stdout.read())) == 4
    assert b"100%" in shown
