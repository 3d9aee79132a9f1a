"""Every form of a file gives the points of its clean twin, or an error that names the cause."""

import struct

import laspy
import lzf
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings import surface, write_pcd, write_ply

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.offline import RecordingError
from ellipsoid_fitter_ros.offline.files import Request, read_cloud_file

POINTS = surface(count=60)
ROWS = [(1.5, -2.25, 1003.0), (-0.125, 5.0, 6.5), (7.75, 0.5, -9.0), (0.25, 0.75, 0.001), (3.0, 2.0, 1.0)]


def points_of(path, content=None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cloud_file(path).points


def rows(template="{x} {y} {z}", mark=".", end="\n"):
    numbers = ([f"{value:g}".replace(".", mark) for value in row] for row in ROWS)
    return "".join(template.format(x=x, y=y, z=z, k=k) + end for k, (x, y, z) in enumerate(numbers))


TEXTS = {
    "spaces": rows("  {x}   {y} {z} "),
    "tabs": rows("{x}\t{y}\t{z}"),
    "tabs that line up": rows("{x}\t\t{y}\t{z}").replace("\t\t", "\t", 1),
    "commas": rows("{x}, {y}, {z}"),
    "semicolons": rows("{x};{y};{z};"),
    "semicolons and decimal commas": rows("{x};{y};{z}", ","),
    "spaces and decimal commas": rows(mark=","),
    "quoted decimal commas": '"x","y","z"\n' + rows('"{x}","{y}","{z}"', ","),
    "grouped thousands": rows("{x};{y};{z}", ",").replace("1003", "1.003,0"),
    "CRLF": rows(end="\r\n"),
    "CR": rows(end="\r"),
    "no last newline": rows().strip(),
    "BOM": "\ufeffx,y,z\n" + rows("{x},{y},{z}"),
    "BOM on a row": "\ufeff" + rows(),
    "UTF-16": ("X\tY\tZ\r\n" + rows("{x}\t{y}\t{z}")).encode("utf-16"),
    "UTF-16 without a mark": rows().encode("utf-16-be"),
    "code page": ("Größe in µm\n" + rows()).encode("cp1252"),
    "typeset minus": rows().replace("-", "\u2212"),
    "wide digits": rows().replace("1", "\uff11"),
    "title": "Scan 12 of 40 on 3 May\n" + rows(),
    "title of numbers above a header": "2024 05 12\nz y x\n" + rows("{z} {y} {x}"),
    "title that names the axes": "x y z in metres\n" + rows(),
    "count line": "5\n" + rows(),
    "comments": "# one\n% two\n// three\n" + rows("{x} {y} {z} # seen\n# 1 2 3"),
    "header in a comment": "# columns: z x y\n" + rows("{z} {x} {y}"),
    "CloudCompare": "//X;Y;Z;R;G;B\n5\n" + rows("{x};{y};{z};255;0;0"),
    "Excel's separator line": "sep=;\nx;y;z\n" + rows("{x};{y};{z}"),
    "other order and case": "Z,intensity,X,Y\n" + rows("{z},7,{x},{y}"),
    "units": "t [s] y [m] x [m] z [m]\n" + rows("{k} {y} {x} {z}"),
    "row of units": "y;x;z\nm;m;m\n" + rows("{y};{x};{z}"),
    "normals first": "nx,ny,nz,pos.x,pos.y,pos.z\n" + rows("0,0,1,{x},{y},{z}"),
    "ParaView": '"id","Points:0","Points:1","Points:2"\n' + rows("{k},{x},{y},{z}"),
    "pandas index": ",x,y,z\n" + rows("{k},{x},{y},{z}"),
    "text column with spaces": "label\tx\ty\tz\n" + rows("ball {k}\t{x}\t{y}\t{z}"),
    "line break in a quoted cell": "label,x,y,z\n" + rows('"two\nlines",{x},{y},{z}'),
    "extra columns without a header": rows("{x} {y} {z} 10 20 30"),
    "row numbers without a header": rows("{k} {x} {y} {z}"),
    "labels without a header": rows("P{k} {x} {y} {z}"),
    "code fence": "```\n" + rows() + "```",
    "axes in brackets": "mag (z),mag (y),mag (x)\n" + rows("{z},{y},{x}"),
    "subscripts": "t,p[0],p[1],p[2]\n" + rows("7,{x},{y},{z}"),
    "poses": "# timestamp tx ty tz qx qy qz qw\n" + rows("7 {x} {y} {z} 0 0 0 1"),
    "R": '"","V1","V2","V3"\n' + rows('"{k}",{x},{y},{z}'),
    "dates with dots": rows("01.02.2024;{x};{y};{z}"),
    "empty rows": "\n\nx,y,z\n,,\n" + rows("{x},{y},{z}\n,,\n  "),
    "row of totals": "id,x,y,z\n" + rows("{k},{x},{y},{z}") + "Total,12,6,1000\n",
    "repeated header": "x y z\n" + rows("{x} {y} {z}\nx y z"),
}
AMBIGUOUS_TEXTS = {
    "line 1 may separate cells or mark decimals": "1,5,2,25,3,5\n-4,5,5,25,6,75\n",
    "line 2 has 6 cells, but its header names 3": "x,y,z\n1,5,2,25,3,5\n",
    "column 1 has whole numbers.*--columns, as in 2,3,4": rows("{k}{k} {x} {y} {z}").replace("33 ", "11 "),
    "does not name x, y and z": "a,b,c,d\n" + rows("1,{x},{y},{z}"),
    "does not name x, y and z, but id, x, y": "id,x,y\n" + rows("{k},{x},{y}"),
    "several columns could be": "acc_x,acc_y,acc_z,mag_x,mag_y,mag_z\n" + rows("1,2,3,{x},{y},{z}"),
    "'1.5' in line 1 and '2,5' in line 2 differ": "1.5;1;1\n2,5;1;1\n",
    "'1,234' in line 1 may be a decimal or thousands": "1,234\t56\t7\n",
    "'1.234' in line 1 may be a decimal or thousands": "1.234\t56\t7\n",
    "'oops' in line 1 is not a number": "oops 1 2\n" + rows(),
    "'#DIV/0!' in line 3 is not a number": "x,y,z\n1,2,3\n#DIV/0!,2,3\n",
    "'Mag: 1.5' in line 1 is not a number": rows("Mag: {x}, {y}, {z}, 25.1"),
    "1.5' in line 1 is not a number": rows("[{x}, {y}, {z}, 1.0, 0.5]"),
    "line 6 has 2 cells, not 3": rows() + "1.0 2.",
    "no row of three numbers": "1 2\n3 4\n",
    "binary data": b"1 2 3\n\0\1\2",
    "is empty": "",
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_gives_the_points_of_its_clean_twin(form, tmp_path):
    assert_array_equal(points_of(tmp_path / "cloud.TXT", TEXTS[form]), ROWS)


@pytest.mark.parametrize("cause", AMBIGUOUS_TEXTS)
def test_ambiguous_text_is_refused_with_the_cause(cause, tmp_path):
    with pytest.raises(RecordingError, match=cause):
        points_of(tmp_path / "cloud.csv", AMBIGUOUS_TEXTS[cause])


def test_missing_values_in_text_are_no_returns(tmp_path):
    found = points_of(tmp_path / "a.csv", ",2,3\n4,5,6\nNA,nan,#N/A\n")
    assert_array_equal(found, [(np.nan, 2, 3), (4, 5, 6), (np.nan,) * 3])


def test_pts_may_hold_several_scans(tmp_path):
    assert_array_equal(points_of(tmp_path / "a.pts", 2 * ("5\n" + rows("{x} {y} {z} -900"))), 2 * ROWS)


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd_written_by_pypcd4(encoding, tmp_path):
    points = np.repeat(POINTS, 4, axis=0)
    path = write_pcd(tmp_path / "a.PCD", points, encoding)
    assert f"DATA {encoding}\n".encode() in path.read_bytes()
    assert_array_equal(points_of(path), points)


def organised_pcd(encoding):
    """Doubles in the order z, x, y, between padding and a histogram; one point is NaN."""
    table = np.zeros(60, [("h", "<f4", 5), ("z", "<f8"), ("a", "u1", 3), ("x", "<f8"), ("y", "<f8"), ("b", "u1", 4)])
    table["x"], table["y"], table["z"] = POINTS.T
    table["x"][7] = np.nan
    header = (
        "# .PCD v0.7\r\nVERSION .7\r\nFIELDS h z _ x y _\r\nSIZE 4 8 1 8 8 1\r\nTYPE F F U F F U\r\n"
        f"COUNT 5 1 3 1 1 4\r\nWIDTH 10\r\nHEIGHT 6\r\nVIEWPOINT 1 2 3e0 0 1 0 0\r\nPOINTS 60\r\nDATA {encoding}\r\n"
    )
    by_field = b"".join(table[name].tobytes() for name in table.dtype.names)
    bodies = {
        "ascii": "".join("\t ".join(map(repr, np.hstack(row.item()).tolist())) + " \r\n" for row in table).encode(),
        "binary": table.tobytes() + bytes(100),  # PCL fills the last page
        "binary_compressed": struct.pack("<II", len(packed := lzf.compress(by_field)), len(by_field)) + packed,
    }
    return header.encode() + bodies[encoding], np.c_[table["x"], table["y"], table["z"]]


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_organised_pcd_with_doubles_padding_and_a_viewpoint(encoding, tmp_path):
    content, expected = organised_pcd(encoding)
    assert_array_equal(points_of(tmp_path / "a.pcd", content), expected)  # the viewpoint does not move them
    assert read_cloud_file(tmp_path / "a.pcd").viewpoint == (1, 2, 3)
    with pytest.raises(RecordingError, match="cut off"):
        points_of(tmp_path / "a.pcd", content[:-400])


def test_old_pcd_without_count_or_viewpoint(tmp_path):
    path = tmp_path / "a.pcd"
    assert_allclose(points_of(path, "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 5\nDATA ascii\n" + rows()), ROWS)
    assert read_cloud_file(path).viewpoint is None


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
@pytest.mark.parametrize("options", [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}], ids=str)
def test_ply_with_faces_after_the_vertices(options, line_end, tmp_path):
    path = write_ply(tmp_path / "a.ply", POINTS, **options)
    header, end, body = path.read_bytes().partition(b"end_header\n")
    header = (header.replace(b"element", "comment Größe\nelement".encode(), 1) + end).replace(b"\n", line_end)
    assert_array_equal(points_of(path, header + body), POINTS)
    assert read_cloud_file(path).viewpoint is None
    with pytest.raises(RecordingError, match="cut off"):
        points_of(path, header + body[: len(body) // 2])


def test_obj_gives_its_vertices_alone(tmp_path):
    content = "mtllib absent.mtl\n" + rows("v\t{x} {y} {z} 1 0 0\nvn 0 0 1\nvt 0 1") + "f 1/1 2/2 3/3\n"
    assert_array_equal(points_of(tmp_path / "a.obj", content), ROWS)


@pytest.mark.parametrize(
    "array",
    [
        POINTS,
        POINTS.astype(">f8"),
        POINTS.T,
        POINTS.reshape(6, 10, 3),
        POINTS.T.reshape(3, 2, 30),
        np.c_[POINTS, POINTS],
        np.rec.fromarrays(POINTS.T[::-1], names="Z,Y,X"),
    ],
)
def test_npy(array, tmp_path):
    np.save(tmp_path / "a.npy", array)
    assert_array_equal(points_of(tmp_path / "a.npy"), POINTS)


@pytest.mark.parametrize(
    ("array", "cause"),
    [(np.array([{}]), "no array of numbers"), (np.zeros((480, 640)), "shape"), (POINTS * 1j, "real numbers")],
)
def test_npy_that_is_no_cloud_is_refused_and_never_unpickled(array, cause, tmp_path):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(RecordingError, match=cause):
        points_of(tmp_path / "a.npy")


@pytest.mark.parametrize(("name", "extra"), [("000001.bin", 1), ("lidar.pcd.bin", 2)])
def test_kitti_scans_are_seen_from_the_origin(name, extra, tmp_path):
    content = np.c_[POINTS, POINTS[:, :extra]].tobytes()
    assert_array_equal(points_of(tmp_path / name, content), POINTS)
    assert read_cloud_file(tmp_path / name).viewpoint == (0, 0, 0)
    with pytest.raises(RecordingError, match="no whole number of points"):
        points_of(tmp_path / name, content[:-3])


@pytest.mark.parametrize("layout", ["3xfloat32", "5xfloat32", "6xfloat32", "3xfloat64", "4xfloat64"])
def test_raw_files_of_other_layouts_are_not_scrambled(layout, tmp_path):
    width, kind = layout.split("x")
    points, rng = surface((1, -2, 3), 400), np.random.default_rng(0)
    content = np.c_[points, rng.random((400, int(width) - 3))].astype(kind).tobytes()
    assert len(content) % 16 == 0
    assert_array_equal(points_of(tmp_path / "a.bin", content), points)
    assert read_cloud_file(tmp_path / "a.bin").columns == f"1, 2, 3 of {layout}"


def test_a_raw_file_that_shows_no_layout_needs_the_option(fit, tmp_path):
    table = np.zeros(400, [("t", "u2"), ("p", "f8", 3)])
    table["p"] = surface((1, -2, 3), 400)
    table.tofile("a.bin")
    assert "--layout" in fit("a.bin").err
    (record,) = fit("a.bin", "--layout", "uint16,3xfloat64", "--columns", "2,3,4", "--jsonl", "-").records
    assert record["ellipsoids"][0]["center"] == pytest.approx([1, -2, 3], abs=0.002)
    assert fit("a.bin", "--layout", "3xreal").status == 2


def test_three_long_rows_are_x_y_and_z(tmp_path):
    np.savetxt(tmp_path / "a.txt", POINTS.T)
    assert_array_equal(points_of(tmp_path / "a.txt"), POINTS)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("depth.csv", ("1.5," * 39 + "1.5\n") * 30, "depth image"),
        ("dem.asc", "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3\n4 5 6\n", "gdal_translate"),
        ("a.pts", "6\n" + rows(), "cut off after 5 of 6 points"),
        ("a.e57", "ASTM-E57", "pdal translate"),
        ("a.stl", "solid", "trimesh"),
        ("a.obj", "v 1 2 3\nvn 0 0 1\nv 1 2\n", "line 3 lacks a number"),
    ],
)
def test_what_is_no_whole_cloud_is_refused_by_name(name, content, cause, tmp_path):
    with pytest.raises(RecordingError, match=cause):
        points_of(tmp_path / name, content)


@pytest.mark.parametrize(("encoding", "end", "harm"), [("utf-16", "\r\n", "utf-16"), ("utf-8", "\r", "bare CR")])
def test_pcd_and_ply_that_an_editor_saved_are_read_unless_they_were_binary(encoding, end, harm, tmp_path):
    for path in write_pcd(tmp_path / "a.pcd", POINTS, "ascii"), write_ply(tmp_path / "a.ply", POINTS, text=True):
        assert_array_equal(points_of(path, path.read_text().replace("\n", end).encode(encoding)), POINTS)
    for path in write_pcd(tmp_path / "a.pcd", POINTS, "binary"), write_ply(tmp_path / "a.ply", POINTS):
        with pytest.raises(RecordingError, match=harm):
            points_of(path, path.read_bytes().decode("latin-1").replace("\n", end).encode(encoding))


@pytest.mark.parametrize("form", ["spaces", "tabs", "commas", "semicolons and decimal commas", "comments", "CR"])
def test_long_text_gives_what_its_short_parts_do(form, tmp_path):
    """Past the first block, a kernel parses the rows."""
    assert_array_equal(points_of(tmp_path / "a.txt", TEXTS[form] * 3000), ROWS * 3000)


@pytest.mark.parametrize("last", ["1 2", "1 2 3 4", "1 2 3m", "1 2,5 3", "1 +-2 3", "1 0x2 3"])
def test_a_fault_far_into_a_text_is_named_by_its_line(last, tmp_path):
    with pytest.raises(RecordingError, match="line 15001"):
        points_of(tmp_path / "a.txt", rows() * 3000 + last)


def test_the_kernel_parses_as_numpy_does():
    values = np.random.default_rng(0).normal(size=(300, 4)) * 10.0 ** np.arange(-150, 150)[:, None]
    lines = [f'{a:+.17g} ,"{b:.6f}",{c:.3E},\t{d:g}' for a, b, c, d in values]
    table, odd = _kernels.parse_rows("\n".join([*lines, "", '"1,2",3,4']), ",", 4, [3, 0, 1, 2])
    assert_array_equal(table, np.loadtxt((e.replace('"', "") for e in lines), delimiter=",")[:, [3, 0, 1, 2]])
    assert odd == 301


MAP = POINTS.astype(float) * 10 + (637012, 4849021, 410)


def write_las(path, version="1.4", point_format=6):
    las = laspy.create(file_version=version, point_format=point_format)
    las.header.offsets, las.header.scales = MAP[0].round(), np.full(3, 1e-4)
    las.add_extra_dim(laspy.ExtraBytesParams("apple", "u2"))
    las.x, las.y, las.z = MAP.T
    las.apple = np.arange(len(MAP))
    las.write(path)
    return path


@pytest.mark.parametrize("suffix", ["las", "laz"])
@pytest.mark.parametrize(("version", "point_format"), [("1.2", 3), *(("1.4", each) for each in range(6, 11))])
def test_las_keeps_its_offsets_in_double_precision(suffix, version, point_format, tmp_path):
    path = write_las(tmp_path / f"a.{suffix}", version, point_format)
    cloud = read_cloud_file(path, Request(label_field="apple"))
    assert_allclose(cloud.points, MAP, rtol=0, atol=1e-4)
    assert cloud.labels.tolist() == list(range(len(MAP)))
    with pytest.raises(RecordingError, match="cut off"):
        points_of(path, path.read_bytes()[:-100])


def test_a_laz_that_asks_for_gigabytes_is_refused(tmp_path):
    whole = write_las(path := tmp_path / "a.laz").read_bytes()
    (start,) = struct.unpack_from("<I", whole, 96)
    for at in struct.unpack_from("<q", whole, start)[0] + 4, start + 8 + 32 + 4:  # the chunks, and the first layer
        with pytest.raises(RecordingError, match="of 4,294,96"):
            points_of(path, whole[:at] + b"\xff" * 4 + whole[at + 4 :])


def test_a_folder_gives_its_las_files_and_names_what_it_leaves_out(fit, tmp_path):
    write_las(tmp_path / "a.laz")
    (tmp_path / "b.e57").write_text("ASTM-E57")
    run = fit(".", "--jsonl", "-")
    assert run.records[0]["ellipsoids"][0]["center"] == pytest.approx([637012, 4849021, 430], abs=0.03)
    assert "b.e57 is left out; convert it with pdal" in run.err


@pytest.mark.parametrize(
    ("name", "points", "digits", "status"),
    [
        ("a.npy", MAP.astype("f4"), "", "FAILED"),
        ("a.pcd", MAP.astype("f4"), "%.2f", "FAILED"),  # as PDAL writes them
        ("a.xyz", MAP, "%g", "FAILED"),
        ("a.pcd", MAP, "%.2f", "OK"),
        ("a.xyz", MAP, "%.9g", "OK"),
    ],
)
def test_map_coordinates_that_have_lost_their_digits_fail(fit, name, points, digits, status):
    header = "FIELDS x y z\nPOINTS 60\nDATA ascii" * (name == "a.pcd")
    np.savetxt(name, points, digits, header=header, comments="") if digits else np.save(name, points)
    (record,) = fit(name, "--jsonl", "-").records
    assert (record["status"], "rounded" in record["detail"]) == (status, status == "FAILED")
