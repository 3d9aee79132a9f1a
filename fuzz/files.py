"""Damaged point-cloud files: RecordingError is the only way to fail."""

import io
import struct
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ellipsoid_fitter_ros.offline import RecordingError
from ellipsoid_fitter_ros.offline.files import read_cloud_file
from fuzz.mutations import mutated, pick

_POINTS = np.random.default_rng(0).normal(size=(8, 3)).astype("<f4")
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


def _npy(array: np.ndarray) -> bytes:
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


_SAMPLES = [
    (".pcd", _PCD % b"ascii" + _rows()),
    (".pcd", _PCD % b"binary" + _POINTS.tobytes()),
    (".pcd", _PCD % b"binary_compressed" + _lzf(_POINTS.T.tobytes())),
    (".ply", _PLY % b"ascii" + _rows() + b"3 0 1 2\n"),
    (".ply", _PLY % b"binary_big_endian" + _POINTS.astype(">f4").tobytes() + struct.pack(">B3i", 3, 0, 1, 2)),
    (".obj", b"o ball\n" + _rows(start="v ") + b"f 1 2 3\n"),
    (".npy", _npy(_POINTS)),
    (".npy", _npy(_POINTS.view([(axis, "<f4") for axis in "xyz"]).ravel())),
    (".bin", np.c_[_POINTS, np.zeros(8, "<f4")].tobytes()),
    (".xyz", b"8\n" + _rows()),
    (".csv", b"A scan\nid;X;Y;Z\n" + _rows(";", "1;").replace(b".", b",")),
    (".csv", b"//X,Y,Z\n" + _rows(",")),
    (".txt", (b"x\ty\tz\n" + _rows("\t")).decode().encode("utf-16")),
]


def run_case(rng: Generator, folder: Path) -> str:
    suffix, content = pick(rng, _SAMPLES)
    path = folder / f"cloud{suffix}"
    path.write_bytes(content)
    assert np.allclose(read_cloud_file(path).points, _POINTS, atol=1e-4), "the sample is misread before any damage"
    path.write_bytes(mutated(rng, content))
    try:
        points = read_cloud_file(path).points
    except RecordingError:
        return "refused"
    assert points.shape[1:] == (3,)
    return "read"
