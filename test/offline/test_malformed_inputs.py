"""No input makes a reader raise anything but RecordingError, or use much memory or time to refuse it."""

import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import pytest
import zstandard
from recordings import clouds, write_mcap

from ellipsoid_fitter_ros import _core, _kernels
from ellipsoid_fitter_ros.offline import RecordingError, limits
from ellipsoid_fitter_ros.offline.bags.compression import unpack


def test_a_short_seeded_run_of_the_fuzzer_finds_no_fault(tmp_path):
    """Without the sanitizers, whose build takes minutes."""
    shutil.copy(_kernels.__file__, tmp_path / "_kernels.so")
    shutil.copy(_core.__file__, tmp_path / "_core.so")
    command = [sys.executable, "-m", "fuzz.loop", tmp_path, "0", "100"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "mcap: 100 cases" in run.stdout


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
