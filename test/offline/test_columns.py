"""Which columns of a file are x, y and z: the right ones, or a refusal that names the option to settle it."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings import surface
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros.offline import RecordingError, fit_recording
from ellipsoid_fitter_ros.offline.files import Request, read_cloud_file

POINTS = surface((1, -2, 3), count=200).astype(float).round(4)
RNG = np.random.default_rng(0)
TIMES, COUNTING = np.arange(200) // 2 + 100, np.arange(200)
SAVINGS = [("utf-8", ",", "\n"), ("utf-8-sig", ";", "\r\n"), ("utf-16", "\t", "\r\n"), ("cp1252", ", ", "\r")]
HEADED = {  # the header, the columns before the points, and what the output says
    "Ouster": ("# TIMESTAMP (ns),ROW,RANGE (mm),X1 (m),Y1 (m),Z1 (m)", [TIMES, 0 * TIMES, 25 * TIMES], "X1, Y1, Z1"),
    "pandas": ("0,1,2", [], ""),
    "pandas with its index": (",0,1,2", [COUNTING], "2, 3, 4"),
    "pandas with a shuffled index": (",0,1,2", [RNG.permutation(200)], "2, 3, 4"),
    "magnetometer": ("time,Bx,By,Bz", [TIMES], "Bx, By, Bz"),
    "survey": ("Point,Easting,Northing,Elevation", [TIMES], "Easting, Northing, Elevation"),
    "VeloView": (
        "intensity,Points_m_XYZ:0,Points_m_XYZ:1,Points_m_XYZ:2",
        [TIMES],
        "Points_m_XYZ:0, Points_m_XYZ:1, Points_m_XYZ:2",
    ),
    "row numbers": ("", [COUNTING], "2, 3, 4"),
    "Unix times": ("", [1.7e9 + RNG.random(200)], "2, 3, 4"),
}
DOUBTFUL = {
    "times that repeat": [TIMES],
    "ids in no order": [RNG.permutation(200)],
    "seconds in order": [COUNTING * 0.013],
    "seconds in no order": [RNG.uniform(0, 100, 200)],
    "two clocks": [COUNTING * 0.013, COUNTING * 0.014],
    "row and column": [COUNTING // 20, COUNTING % 20],
}


def write_text(path, header, columns, encoding="utf-8", separator=",", end="\n", mark="."):
    rows = ([f"{value:.15g}".replace(".", mark) for value in row] for row in np.column_stack(columns))
    lines = [*([header.split(",")] if header else []), *rows]
    path.write_bytes("".join(separator.join(cells) + end for cells in lines).encode(encoding))
    return path


@pytest.mark.parametrize("saving", SAVINGS, ids=str)
@pytest.mark.parametrize("form", HEADED)
def test_what_is_unambiguous_is_read_and_the_columns_are_told(form, saving, tmp_path):
    header, before, told = HEADED[form]
    cloud = read_cloud_file(write_text(tmp_path / "a.csv", header, [*before, POINTS], *saving))
    assert_array_equal(cloud.points, POINTS)
    assert cloud.columns == told


@pytest.mark.parametrize("saving", SAVINGS, ids=str)
@pytest.mark.parametrize("form", DOUBTFUL)
def test_a_doubt_is_refused_with_the_option_that_settles_it(form, saving, tmp_path):
    path = write_text(tmp_path / "a.txt", "", [*DOUBTFUL[form], POINTS], *saving)
    columns = [str(len(DOUBTFUL[form]) + k) for k in (1, 2, 3)]
    with pytest.raises(RecordingError, match=f"--columns, as in {','.join(columns)}"):
        read_cloud_file(path)
    assert_array_equal(read_cloud_file(path, Request(tuple(columns))).points, POINTS)


@pytest.mark.parametrize(("suffix", "extras"), [("pts", 1), ("pts", 4), ("xyzrgb", 3), ("xyz", 0), ("txt", 3)])
def test_points_sorted_by_x_are_no_index(suffix, extras, tmp_path):
    points = POINTS[POINTS[:, 0].argsort()]
    colours = np.random.default_rng(0).integers(256, size=(200, extras))
    path = write_text(tmp_path / f"a.{suffix}", "200" * (suffix == "pts"), [points, colours], separator=" ")
    assert_array_equal(read_cloud_file(path).points, points)


def test_a_grid_of_map_coordinates_is_no_index(tmp_path):
    points = np.c_[637_000 + COUNTING // 20, 4_849_000 + COUNTING % 20, 400 + POINTS[:, 0]]
    assert_array_equal(read_cloud_file(write_text(tmp_path / "a.txt", "", [points, POINTS])).points, points)


def test_the_command_takes_columns_by_name_or_position_and_tells_them(fit, tmp_path):
    write_text(tmp_path / "imu.csv", "t,ax,ay,az,Bx (uT),By (uT),Bz (uT)", [TIMES, -POINTS, POINTS])
    refused = fit("imu.csv")
    assert (refused.status, "--columns" in refused.err) == (1, True)
    for columns in "5,6,7", "bx, by, bz", "Bx (uT),6,Bz":
        (record,) = fit("imu.csv", "--columns", columns, "--jsonl", "-").records
        assert record["columns"] == "Bx, By, Bz"
        assert record["ellipsoids"][0]["center"] == pytest.approx([1, -2, 3], abs=0.002)
    assert "x, y, z are the columns Bx, By, Bz" in fit("imu.csv", "--columns", "5,6,7").out
    for columns, cause in {"5,6": "three names", "5,6,8": "positions 1 to 7", "5,5,6": "twice", "a,b,c": "Bx"}.items():
        run = fit("imu.csv", "--columns", columns)
        assert (run.status, cause in run.err) == (2, True), run.err


def test_millimetres_are_scaled(fit, tmp_path):
    write_text(tmp_path / "a.csv", "x,y,z", [1000 * POINTS])
    (record,) = fit("a.csv", "-p", "input.scale:=0.001", "--jsonl", "-").records
    assert record["ellipsoids"][0]["center"] == pytest.approx([1, -2, 3], abs=0.002)


def random_columns(rng):
    """An ellipsoid's centre, and groups of named columns in a random order, the points among them."""
    count, size = int(rng.integers(60, 400)), 10 ** rng.uniform(-1.5, 2)
    center, turn = rng.normal(size=3) * size * rng.choice([0.5, 10]), Rotation.from_quat(rng.normal(size=4))
    normals = Rotation.from_quat(rng.normal(size=(count, 4))).apply([0, 0, 1])
    points = center + turn.apply(normals * size * rng.uniform(0.4, 1, 3)) + rng.normal(0, size / 500, (count, 3))
    points = points[points[:, rng.integers(3)].argsort()] if rng.random() < 0.2 else points
    rising = np.arange(count)
    times = [rising * 1e-4, rising // 16 * 0.1, rng.random(count), 1.7e9 + rising * 0.01, 1.7e18 + rising * 1e6]
    extras = {
        "time": times[rng.integers(len(times))],
        "id": [rising, rising + 1, rng.permutation(count), rising // 50][rng.integers(4)],
        "ring": rising % 16,
        "intensity": [rng.random(count), rng.integers(256, size=count)][rng.integers(2)],
        "red,green,blue": rng.integers(256, size=(count, 3)) / rng.choice([1, 255]),
        "nx,ny,nz": turn.apply(normals),
    }
    groups = [("x,y,z", points), *(each for each in extras.items() if rng.random() < 0.35)]
    return center, size, [groups[k] for k in rng.permutation(len(groups))]


@pytest.mark.parametrize("seed", range(int(os.environ.get("TABLES", 60))))
def test_any_table_gives_the_right_centre_or_names_the_option_that_does(seed, tmp_path):
    rng = np.random.default_rng(seed)
    center, size, groups = random_columns(rng)
    names = ",".join(name for name, _ in groups).split(",")
    table = np.column_stack([values for _, values in groups]).round(6)
    if has_header := rng.random() < 0.4:
        order = rng.permutation(len(names))
        names, table = [names[k] for k in order], table[:, order]
    spelling = rng.choice(["{}", "{} [m]", "pos.{}", "{}_m", "{}1", "B{}"])
    header = rng.choice(["", "# ", "//"]) + ",".join(spelling.format(n) if n in "xyz" else n for n in names)
    header = header.upper() if rng.random() < 0.3 else header
    separator, encoding = rng.choice([",", ";", "\t", " ", ", ", "|"]), rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    mark = rng.choice([".", ","]) if separator == ";" else "."
    saving = encoding, separator, rng.choice(["\n", "\r\n"]), mark
    path = write_text(tmp_path / "a.txt", header * has_header, [table], *saving)
    places = [names.index(axis) for axis in "xyz"]

    (chosen,) = fit_recording(path, columns=[place + 1 for place in places])

    assert_allclose(chosen.frame.objects[0].fit.ellipsoid.center, center, atol=0.02 * size)
    try:
        assert_allclose(read_cloud_file(path).points, table[:, places])
    except RecordingError as error:
        assert "--columns" in str(error)  # noqa: PT017
        assert not has_header
