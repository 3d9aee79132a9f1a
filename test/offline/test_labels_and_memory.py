"""What the outputs make of a detector's labels, of known shapes, and of objects that are only remembered."""

import csv
from pathlib import Path

import numpy as np
import pytest
from recordings import TICK, cloud, parse_records, write_mcap

from ellipsoid_fitter_ros import Ellipsoid, Slab
from ellipsoid_fitter_ros.tools.raycast import cast

CENTERS = np.array([(-0.05, 0, 0.6), (0.03, 0, 0.6)])
BALLS = [Ellipsoid(center, np.full(3, 0.04)) for center in CENTERS]
WALL = Slab(np.array([0, 0, 0.9]), np.array([2, 2, 0.01]), np.eye(3))
LABELLED = ["--preset", "tabletop", "--viewpoint", 0, 0, 0, "-p", "scene.label_field:=fruit"]


def seen(shapes):
    """A camera's points, and the number of the shape that each is on."""
    rays = np.c_[np.mgrid[-0.3:0.3:120j, -0.2:0.2:80j].reshape(2, -1).T, np.ones(9600)]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    ranges, met = cast(rays, shapes)
    return rays * np.random.default_rng(0).normal(ranges, 0.0005)[:, None], met


def write_labelled(name):
    points, met = seen([WALL, *BALLS])
    table = np.c_[points, 7 * met]
    headers = {
        "csv": "x y z fruit",
        "pcd": "FIELDS x y z fruit\nTYPE F F F U\nPOINTS 9600\nDATA ascii",
        "ply": "ply\nformat ascii 1.0\nelement vertex 9600\n"
        + "".join(f"property float {field}\n" for field in ("x", "y", "z", "fruit"))
        + "end_header",
    }
    if name.endswith("npz"):
        np.savez(name, fruit=7 * met, points=points, radii=[0.04])
    else:
        np.savetxt(name, table, "%g", header=headers[name[-3:]], comments="")
    return name


@pytest.mark.parametrize("name", ["a.csv", "a.pcd", "a.ply", "a.npz"])
def test_each_label_of_a_file_is_an_object_in_every_output(fit, name):
    known = ["-p", "fit.shape:=sphere", "-p", "fit.min_semi_axis:=0.04", "-p", "fit.max_semi_axis:=0.04"]
    run = fit(write_labelled(name), *LABELLED, *known, "--jsonl", "out.jsonl", "--csv", "out.csv")
    (record,) = parse_records(Path("out.jsonl").read_text())
    found = {each["label"]: each for each in record["ellipsoids"]}
    for label, center in zip((7, 14), CENTERS, strict=True):
        assert found[label]["center"] == pytest.approx(center, abs=0.001)
        assert found[label]["semi_axes"] == pytest.approx([0.04] * 3, abs=1e-9)
    assert [row["label"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())][:2] == ["7", "14"]
    assert [line.split()[-1] for line in run.out.splitlines() if " yes " in line] == ["7", "14"]


def test_a_missing_label_field_is_named_beside_those_that_are_there(fit):
    run = fit(write_labelled("a.pcd"), *LABELLED, "-p", "scene.label_field:=apple")
    assert run.status == 2
    assert "scene.label_field: no fields are named 'apple'; choose from x, y, z, fruit" in run.err


def test_a_scene_without_a_viewpoint_gets_a_hint(fit):
    assert "--viewpoint 0 0 0" in fit(write_labelled("a.npz"), "--preset", "tabletop").err
    assert "--viewpoint" not in fit("a.npz", *LABELLED).err


def write_hiding(path):
    """A ball, which a board close to the camera then hides."""
    board = Slab(np.array([-0.015, 0, 0.15]), np.array([0.02, 0.02, 0.005]), np.eye(3))
    scenes = [[WALL, BALLS[0]]] * 3 + [[WALL, BALLS[0], board]] * 2
    return write_mcap(path, [cloud(k * TICK, seen(shapes)[0]) for k, shapes in enumerate(scenes)])


@pytest.mark.parametrize("options", [[], ["-p", "crop.min_z:=0.5", "-p", "crop.max_z:=0.7"]], ids=["seen", "alone"])
def test_a_remembered_object_is_in_every_output(fit, tmp_path, options):
    outputs = ["--jsonl", "out.jsonl", "--csv", "out.csv", "--bag", "out", "--report", "out.html"]
    run = fit(write_hiding(tmp_path / "a.mcap"), "--preset", "tabletop", *options, *outputs)
    first, *_, last = parse_records(Path("out.jsonl").read_text())
    (hidden,) = (each for each in last["ellipsoids"] if each["point_count"] == 0)
    assert (run.status, last["status"], hidden["id"]) == (0, "OK", first["ellipsoids"][0]["id"])
    assert hidden["bounds"][0]["center"] == pytest.approx(CENTERS[0], abs=0.01)
    assert "0" in [row["point_count"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())]
    assert run.out.count(" hid ") == 2
