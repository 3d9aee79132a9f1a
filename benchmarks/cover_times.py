"""How long each method of the section on free space takes."""

import numpy as np

from benchmarks.covers import all_scans, methods
from benchmarks.machine import timed
from benchmarks.markdown import paragraphs, table
from benchmarks.scans import absence_note

TITLE = "Time for those shapes"


def run(quick: bool) -> str:
    repeats, rows = 1 if quick else 9, []
    for scan in all_scans():
        makers = methods(scan)
        rounds = [[timed(make)[1] for make in makers.values()] for _ in range(repeats)]
        rows.append([scan.name, len(scan.points), *(1e3 * np.median(rounds, axis=0)).tolist()])
    return paragraphs(
        f"From an array of points to the shapes of [Free space](#free-space): medians of {repeats} rounds, in which "
        "the methods take turns. This package runs on one thread, starts afresh each time, and also searches for "
        "ellipsoids. The voxel maps are NumPy's sorted keys, so their times are not the best possible. The hulls are "
        "Qhull's through SciPy, after this package's voxel kernel, and Open3D may use every core.",
        absence_note(),
        table(["Scan", "Returns", *(f"{name}, ms" for name in makers)], rows),
    )
