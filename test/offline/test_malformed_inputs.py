"""No input makes a reader raise anything but RecordingError, or use much memory or time to refuse it."""

import contextlib
import os
import struct
import subprocess
import sys

import numpy as np
import pytest
import zstandard
from recordings import clouds, read_everything, write_mcap, write_samples

from ellipsoid_fitter_ros.offline import RecordingError, limits
from ellipsoid_fitter_ros.offline.bags.compression import unpack

SPLICES = [b"\xff" * 8, bytes(8), b"-1", b"99999999999999999999", b"\n", b" ", b'"', b",", b"nan", b"\xff\xff\xff\x7f"]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        ends = [rng.integers(300), len(data) - 1 - rng.integers(600), rng.integers(len(data))]  # headers and indexes
        at, kind = int(rng.choice(ends)) % len(data), rng.integers(5)
        splice = SPLICES[rng.integers(len(SPLICES))]
        if kind == 0:
            del data[at + 1 :]
        elif kind == 1:
            data[at:at] = splice
        elif kind == 2:
            data[at : at + len(splice)] = splice
        else:
            data[at] = rng.integers(256)
    return data


@pytest.mark.filterwarnings("error")
def test_mutated_inputs_are_read_or_refused(tmp_path):
    rng = np.random.default_rng(0)
    for path in write_samples(tmp_path):
        assert read_everything(path)
        whole = path.read_bytes()
        for _ in range(int(os.environ.get("MUTATIONS", 60))):
            path.write_bytes(mutated(whole, rng))
            with contextlib.suppress(RecordingError):
                read_everything(path)


def write_oversized(folder):
    """Maps each file to what its refusal must say. The large ones are sparse."""
    pcd = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS {}\nDATA {}\n"
    fields = "".join(f"property float {axis}\n" for axis in "xyz")
    ply = "ply\nformat binary_little_endian 1.0\nelement vertex {}\n" + fields + "end_header\n"
    npy = b"\x93NUMPY\1\0\x76\0" + b"{'descr':'<f4','fortran_order':False,'shape':(500000000,3)}".ljust(117) + b"\n"
    mcap = write_mcap(folder / "chunk.mcap", clouds(1)).read_bytes()
    size_at = mcap.index(b"\4\0\0\0zstd") - 12
    files = {
        "points.pcd": (pcd.format(10**12, "binary").encode(), 0, "the limit is 20,000,000"),
        "short.pcd": (pcd.format(19_000_000, "binary").encode(), 0, "cut off after 0 of 19,000,000 points"),
        "body.pcd": (pcd.format(9, "binary_compressed").encode() + struct.pack("<II", 1, 2**32 - 1), 0, "the limit"),
        "header.pcd": (b"FIELDS ", 2**33, "the header is over the limit"),
        "points.ply": (ply.format(10**12).encode(), 0, "the limit is 20,000,000"),
        "short.ply": (ply.format(19_000_000).encode(), 0, "cut off"),
        "header.ply": (b"ply\n", 2**33, "the header is over the limit"),
        "points.bin": (b"", 2**33, "the limit is 20,000,000"),
        "points.npy": (npy, 128 + 12 * 500_000_000, "the limit is 20,000,000"),
        "line.xyz": (b"1 " * 3000, 2**33, "line 1 is over the limit"),
        "chunk.mcap": (mcap[:size_at] + struct.pack("<Q", 2**40) + mcap[size_at + 8 :], 0, "over the limit"),
        "record.mcap": (mcap[:8] + struct.pack("<BQ", 6, 2**32), 2**33, "over the limit"),
        "header.bag": (b"#ROSBAG V2.0\n\xff\xff\xff\xff", 2**33, "the limit is 1,048,576"),
    }
    for name, (content, size, _) in files.items():
        (folder / name).write_bytes(content)
        os.truncate(folder / name, max(size, len(content)))
    return {name: cause for name, (_, _, cause) in files.items()}


CAPPED = """
import resource, sys
import ellipsoid_fitter_ros.offline.bags, lzf, laspy
from ellipsoid_fitter_ros.cli import main
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 200 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
sys.exit(main(["fit", *sys.argv[1:]]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
def test_inputs_past_a_limit_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    causes = write_oversized(tmp_path)
    paths = [str(tmp_path / name) for name in causes]
    run = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, timeout=120)
    assert run.returncode == 1
    for name, cause in causes.items():
        assert cause in "".join(line for line in run.stderr.splitlines() if f"/{name}: " in line), run.stderr


def test_unpacking_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECORD_BYTES", 2**20)
    assert unpack(zstandard.compress(bytes(2**20)), "zstd") == bytes(2**20)
    with pytest.raises(RecordingError, match="over the limit"):
        unpack(zstandard.compress(bytes(2**24)), "zstd")
