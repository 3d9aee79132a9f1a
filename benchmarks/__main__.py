"""Runs sections, each in a fresh process, and puts their results into the benchmark page."""

import argparse
import importlib
import os
import re
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.drives import DRIVES_VARIABLE
from benchmarks.machine import description
from benchmarks.markdown import FOLDER_VARIABLE
from benchmarks.scans import DATA_VARIABLE
from benchmarks.sequences import SEQUENCES_VARIABLE

SECTIONS = (
    "scene",
    "covers",
    "cover_times",
    "heaps",
    "moving",
    "belt",
    "long_way",
    "motion",
    "consumers",
    "self_filter",
    "live",
    "live_worlds",
    "speed",
    "peers",
    "paper",
    "growth",
    "offline",
    "moving_bags",
    "kernels",
)
ROOT = Path(__file__).resolve().parents[1]
INTRODUCTION = """\
# Benchmarks

`make bench` writes this page, and `make bench ARGS="speed peers"` only those sections. Times depend on the machine
and its load, and on the shared one named below they vary up to twofold between runs.
The two sides of a ratio are measured in the same run, yet a ratio to NumPy can still differ threefold
between processors. Open3D needs the system's libusb and OpenGL (on Debian `libusb-1.0-0 libgl1 libegl1`).

Simulated data comes from fixed seeds. Real scans are not in the repository: they are read from `../shared/data`, or
the folder given by `--data`, under the names in `benchmarks/scans.py`, and a section says if it lacked any. The bottles
and the mug are from PointCloudLibrary/data, the streets are first scans of captures in ouster-lidar/ouster-sdk, and
the orchard is a depth image of GRAP-UdL-AT/ak_sw_benchmarker. The drives are KITTI's, which may not be passed on: put
`data` of url-kaist/patchwork-plusplus, named `patchwork-plusplus`, and `src/sensors/data/pcd/data_1` of
udacity/SFND_Lidar_Obstacle_Detection into a folder, and give it as `--drives`.

The moving sequences are read from git clones. Clone each repository to `FOLDER/OWNER+NAME/repo`, and give that folder
as `--sequences` or in the variable `SNAPSHOTS`.

| Sequence | Repository on GitHub | Contents | Licence |
| --- | --- | --- | --- |
| Office | jmstark/gpu_odometry | TUM RGB-D's fr1/rpy (Sturm et al.), with poses from motion capture | CC BY 4.0 |
| Hall | hku-mars/BALM | Every fifth scan of a lidar that is carried, with its source's poses | GPL-2.0 |
| Town | udacity/SFND_Lidar_Obstacle_Detection | A drive of KITTI, with poses from KISS-ICP | CC BY-NC-SA |

The *centre error* is the distance between the true and the fitted centre over the true mean radius. The *shape error*
is the paper's: the largest over the smallest singular value of the map between the two ellipsoids, minus one.
"""


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="few trials, written to build/benchmarks, not to docs")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="of the real scans; default: ../shared/data")
    parser.add_argument("--drives", type=Path, metavar="FOLDER", help="of the real drives; see docs/benchmarks.md")
    parser.add_argument("--sequences", type=Path, metavar="FOLDER", help="of the moving sequences' git clones")
    parser.add_argument("--in-process", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    for option, variable in ("data", DATA_VARIABLE), ("drives", DRIVES_VARIABLE), ("sequences", SEQUENCES_VARIABLE):
        if given := getattr(arguments, option):
            if not given.is_dir():
                parser.error(f"--{option}: {given} is no folder")
            os.environ[variable] = str(given.resolve())
    folder = ROOT / ("build/benchmarks" if arguments.quick else "docs")
    if arguments.in_process:
        os.environ[FOLDER_VARIABLE] = str(folder)
        write_section(folder / "benchmarks.md", arguments.sections[0], measure(arguments.sections[0], arguments.quick))
        return 0
    failed = [name for name in arguments.sections or SECTIONS if not _run_apart(name, arguments.quick)]
    print(f"Wrote {folder / 'benchmarks.md'}" + (f", but these failed: {', '.join(failed)}" if failed else ""))
    return 1 if failed else 0


def measure(name: str, quick: bool) -> str:
    section = importlib.import_module(f"benchmarks.{name}")
    machine, started = description(), time.monotonic()
    text = f"## {section.TITLE}\n\n{section.run(quick).strip()}\n\n*`make bench ARGS={name}` on {machine}.*\n"
    print(f"{text}\n({name} took {time.monotonic() - started:.0f} s)\n", flush=True)
    return text


def write_section(page: Path, name: str, text: str) -> None:
    """Replaces one section and keeps the others."""
    _, *parts = re.split(r"\n<!-- (\w+) -->\n", page.read_text(encoding="utf-8") if page.exists() else "")
    texts = {**dict(zip(parts[::2], parts[1::2], strict=True)), name: text}
    page.parent.mkdir(parents=True, exist_ok=True)
    body = "".join(f"\n<!-- {each} -->\n{texts[each]}" for each in SECTIONS if each in texts)
    page.write_text(INTRODUCTION + body, encoding="utf-8")


def _run_apart(name: str, quick: bool) -> bool:
    command = [sys.executable, "-m", "benchmarks", "--in-process", name, *(["--quick"] if quick else [])]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode == 0


if __name__ == "__main__":
    sys.exit(main())
