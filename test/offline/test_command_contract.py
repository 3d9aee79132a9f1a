"""What release 1.0 promises of the command: it may gain flags, keys and columns, but lose or move none."""

import csv
import inspect
import io
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from recordings import TICK, cloud, parse_records, surface, write_mcap, write_pcd
from test_result_bag import RELEASED, write_results

from ellipsoid_fitter_ros import offline
from ellipsoid_fitter_ros.cli import build_parsers
from ellipsoid_fitter_ros.tools.simulation import tabletop_view

PAGE = (Path(__file__).parents[2] / "docs/command.md").read_text(encoding="utf-8")
FLAGS = {
    "fit": "-h --help --preset --params -p --param --topic --start --end --every --viewpoint "
    "--jsonl --csv --bag --report -q --quiet --jobs --scheduler --columns --layout",
    "demo": "-h --help --bag --seconds --picture",
}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def typed_keys(value, path=""):
    """Such as ("ellipsoids.bounds.center", float), for all that is not null."""
    if isinstance(value, dict):
        return {each for key, item in value.items() for each in typed_keys(item, f"{path}.{key}".lstrip("."))}
    if isinstance(value, list):
        return {each for item in value for each in typed_keys(item, path)}
    return set() if value is None else {(path, type(value))}


@pytest.mark.parametrize("command", FLAGS)
def test_the_flags_are_the_released_ones_and_the_page_names_them(command):
    flags = {flag for action in build_parsers()[1][command]._actions for flag in action.option_strings}
    assert flags == set(FLAGS[command].split())
    assert flags - {"-h", "--help"} <= set(re.findall(r"`(-[-\w]+)", PAGE))


def test_the_python_names_are_the_released_ones():
    assert offline.__all__ == ["RecordedResult", "RecordingError", "as_record", "fit_recording"]
    names = {offline.fit_recording: "path config topics start end every viewpoint columns layout"}
    names[offline.RecordedResult] = "input source stamp_ns record_ns frame_id frame columns"
    for each, expected in names.items():
        assert list(inspect.signature(each).parameters) == expected.split()


def test_record_keys_and_csv_columns_are_the_released_ones_and_the_page_names_them(tmp_path):
    write_results(tmp_path)
    old, new = (typed_keys(parse_records((each / "records.jsonl").read_text())) for each in (RELEASED, tmp_path))
    assert old <= new
    assert {key for path, _ in new for key in path.split(".")} <= set(re.findall(r"`(\w+)`", PAGE))
    old, new = (next(csv.reader(io.StringIO((each / "objects.csv").read_text()))) for each in (RELEASED, tmp_path))
    assert new[: len(old)] == old
    assert new == re.findall(r"\w+", blocks("text")[0])


@pytest.fixture
def examples(fit, tmp_path):
    """The files that the examples name."""
    rng = np.random.default_rng(0)
    write_mcap(tmp_path / "run.mcap", [cloud(5 * k * TICK, tabletop_view(k, rng, 160, 120).points) for k in range(4)])
    write_pcd(tmp_path / "scan.pcd", surface(), "binary")
    (tmp_path / "robot.yaml").write_text("/**:\n  ros__parameters:\n    scene.enabled: true\n")
    (tmp_path / "recordings").mkdir()
    shutil.copy("run.mcap", "recordings")


@pytest.mark.usefixtures("examples")
def test_the_examples_of_the_page_and_the_help_run(fit):
    commands = blocks("sh")[0].splitlines()
    assert set(re.findall(r"ellipsoid-fitter fit .*", build_parsers()[0].epilog)) <= set(commands)
    for command in commands:
        run = fit(*shlex.split(command)[2:])
        assert (run.status, "OK" in run.out) == (0, True), command
    assert all(map(Path.exists, map(Path, ["run.html", "fleet.csv", "results/metadata.yaml"])))
    Path("map.yaml").write_text("/**:\n  ros__parameters:\n    target_frame: map\n")
    remedy = shlex.split(re.search(r"add `(-p .*?)`", PAGE)[1])
    assert "FAILED" in fit("scan.pcd", "--params", "map.yaml").out
    assert " OK " in fit("scan.pcd", "--params", "map.yaml", *remedy).out


@pytest.mark.usefixtures("examples")
def test_the_python_example_of_the_page_runs():
    exec(blocks("python")[0], names := {})
    assert names["record"]["status"] == "OK"
