"""Damaged point-cloud files: RecordingError is the only way to fail."""

import io
import struct
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import laspy
import numpy as np
from numpy.random import Generator

from ellipsoid_fitter_ros.offline import RecordingError
from ellipsoid_fitter_ros.offline.files import Request, read_cloud_file
from fuzz.mutations import mutated, patched, pick

_POINTS = np.random.default_rng(0).normal(loc=(5, -9, 0), size=(8, 3)).astype("<f4")
_PCD = (
    b"# .PCD v0.7\nVERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 4\nHEIGHT 2\n"
    b"VIEWPOINT 0 0 0 1 0 0 0\nPOINTS 8\nDATA %b\n"
)
_PLY = (
    b"ply\nformat %b 1.0\nelement vertex 8\nproperty float x\nproperty float y\nproperty float z\n"
    b"element face 1\nproperty list uchar int vertex_indices\nend_header\n"
)


def _rows(separator: str = " ", start: str = "") -> bytes:
    return "".join(start + separator.join(f"{value:.4f}" for value in point) + "\n" for point in _POINTS).encode()


def _lzf(content: bytes) -> bytes:
    """As runs of literals, behind the two sizes."""
    packed = b"".join(b"\x1f" + content[start : start + 32] for start in range(0, len(content), 32))
    return struct.pack("<II", len(packed), len(content)) + packed


def _saved(save: Callable[..., None], *arrays: np.ndarray, **named: np.ndarray) -> bytes:
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def _las(version: str, point_format: int, packed: bool) -> bytes:
    las = laspy.create(file_version=version, point_format=point_format)
    las.header.scales = np.full(3, 1e-5)
    las.add_extra_dim(laspy.ExtraBytesParams("label", "u2"))
    las.x, las.y, las.z = _POINTS.T.astype(float)
    return _saved(partial(las.write, do_compress=packed))


_LISTED = b"element camera 1\nproperty list uchar short k\nelement vertex"
_SAMPLES = {
    "pcd": [
        (".pcd", _PCD % b"ascii" + _rows()),
        (".pcd", _PCD % b"binary" + _POINTS.tobytes()),
        (".pcd", _PCD % b"binary_compressed" + _lzf(_POINTS.T.tobytes())),
    ],
    "ply": [
        (".ply", _PLY % b"ascii" + _rows() + b"3 0 1 2\n"),
        (".ply", _PLY % b"binary_big_endian" + _POINTS.astype(">f4").tobytes() + struct.pack(">B3i", 3, 0, 1, 2)),
        (".ply", (_PLY % b"binary_little_endian").replace(b"element vertex", _LISTED) + b"\1ab" + _POINTS.tobytes()),
    ],
    "obj": [(".obj", b"o ball\n" + _rows(start="v ") + b"vn 0 0 1\nf 1 2 3\n")],
    "arrays": [
        (".npy", _saved(np.save, _POINTS)),
        (".npy", _saved(np.save, np.c_[_POINTS, np.arange(8)])),
        (".npy", _saved(np.save, _POINTS.view([(axis, "<f4") for axis in "xyz"]).ravel())),
        (".npz", _saved(np.savez_compressed, points=_POINTS, label=np.arange(8))),
    ],
    "raw": [
        (".bin", np.c_[_POINTS, np.zeros(8, "<f4")].tobytes()),
        (".pcd.bin", _POINTS[:, [0, 1, 2, 0, 0]].tobytes()),
    ],
    "las": [(".las", _las("1.2", 0, False)), (".las", _las("1.4", 7, False)), (".laz", _las("1.4", 6, True))],
    "text": [
        (".pts", b"8\n" + _rows()),
        (".xyz", _rows(start="1700000000.5 ")),
        (".csv", b"A scan\nid;X;Y;Z\n" + _rows(";", "1;").replace(b".", b",")),
        (".csv", b'"label","Points:0","Points:1","Points:2"\n' + _rows(",", '"1",')),
        (".csv", b"0,1,2\n" + _rows(",")),
        (".txt", (b"//x [m]\ty [m]\tz [m]\n" + _rows("\t")).decode().encode("utf-16")),
    ],
}
_REQUESTS = [*[Request()] * 5, Request(("3", "2", "1"), "3xfloat32"), Request(("x", "y", "4"), "", "label")]


@cache
def _check_sample(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    assert np.allclose(read_cloud_file(path).points, _POINTS, atol=1e-4), "the sample is misread before any damage"


def _case(kind: str, rng: Generator, folder: Path) -> str:
    suffix, content = pick(rng, _SAMPLES[kind])
    _check_sample(path := folder / f"cloud{suffix}", content)
    path.write_bytes(patched(rng, content) if b"\0\0" in content and rng.random() < 0.6 else mutated(rng, content))
    try:
        cloud = read_cloud_file(path, pick(rng, _REQUESTS))
    except RecordingError:
        return "refused"
    assert cloud.points.shape[1:] == (3,)
    assert cloud.labels is None or cloud.labels.shape == (len(cloud.points),)
    return "read"


pcd, ply, obj, arrays, raw, las, text = (partial(_case, kind) for kind in _SAMPLES)
