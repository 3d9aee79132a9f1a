"""Each kernel's time on the arguments that real work gives it, beside the least that the CPU could take."""

import math
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.clouds import all_round
from benchmarks.machine import timed, use_one_core
from benchmarks.markdown import paragraphs, table
from benchmarks.watching import KERNELS, Arguments, watching_kernels
from benchmarks.workspaces import bin_scan, doorway_scan
from ellipsoid_fitter_ros import Config, _kernels, clearance, fit_ellipsoid
from ellipsoid_fitter_ros.ros.conversions import cloud_message
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher
from ellipsoid_fitter_ros.tools.simulation import tabletop_view

TITLE = "Kernels"


class Arithmetic(NamedTuple):
    operations: int  # per pair, counted roughly from the source; a division or a root counts as one
    precision: str
    pairs: Callable[[Arguments], int]


ARITHMETIC = {
    "mixture_moments": Arithmetic(45, "single", lambda arguments: len(arguments[0]) * arguments[1].shape[1]),
    "surface_moments": Arithmetic(400, "double", lambda arguments: arguments[0][0].shape[1] * len(arguments[1].share)),
}


def run(quick: bool) -> str:
    use_one_core()
    peaks, repeats, calls = _peak_rates(), 3 if quick else 30, _largest_calls()
    calls["mixture_moments"] = (*calls["mixture_moments"][:-1], math.inf)  # no pair is skipped
    return paragraphs(
        f"The best of {repeats} runs of each kernel's largest call in frames of the simulated tabletop, bin and "
        "doorway, in queries of 1,000 capsules against them, and in "
        "fits of 2,500 points, on one core, for each instruction set that the CPU has. For the two E-steps the floor "
        f"is their operations at the core's measured peak of {peaks['single'] / 1e9:.0f} GFLOP/s in single and "
        f"{peaks['double'] / 1e9:.0f} in double precision (`benchmarks/peak.cpp`), which only a loop of nothing but "
        "fused multiply-adds reaches. For the others it is the time in which a plain copy moves their arguments and "
        "results, which no kernel that also hashes or computes can reach, unless it reads only a part of them.",
        table(
            [
                "Kernel",
                *(f"{name}, ms" for name in _kernels.instruction_sets()),
                "Floor, ms",
                "Floor set by",
                "Reached",
            ],
            (_row(name, arguments, peaks, repeats) for name, arguments in calls.items()),
        ),
        "This work does not call " + ", ".join(f"`{name}`" for name in KERNELS if name not in calls) + ".",
    )


def _row(name: str, arguments: Arguments, peaks: dict[str, float], repeats: int) -> list[object]:
    kernel, times = getattr(_kernels, name), []
    for instruction_set in _kernels.instruction_sets():
        _kernels.use_instruction_set(instruction_set)
        times.append(_least_seconds(lambda: kernel(*arguments), repeats))
    if work := ARITHMETIC.get(name):
        floor = work.pairs(arguments) * work.operations / peaks[work.precision]
        limit = f"{work.pairs(arguments):,} pairs of about {work.operations} operations"
    else:
        size = _bytes_in(arguments) + _bytes_in(kernel(*arguments))
        source, target = np.ones((2, size // 2), np.uint8)
        floor, limit = _least_seconds(lambda: np.copyto(target, source), repeats), f"{size / 1e6:.3g} MB"
    reached = f"{floor / times[-1]:.0%}" if floor <= times[-1] else "reads a part"
    return [f"`{name}`", *(1e3 * seconds for seconds in times), 1e3 * floor, limit, reached]


def _least_seconds(work: Callable[[], object], repeats: int) -> float:
    return min(timed(work)[1] for _ in range(repeats))


def _bytes_in(value: object) -> int:
    return sum(map(_bytes_in, value)) if isinstance(value, tuple | list) else getattr(value, "nbytes", 0)


def _peak_rates() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("peak.cpp"), Path(folder, "peak")
        flags = "-O3", "-std=c++17", "-march=native", "-ffp-contract=fast"
        subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", program], check=True)
        return dict(zip(("single", "double"), map(float, subprocess.check_output(program).split()), strict=True))


def _largest_calls() -> dict[str, Arguments]:
    largest: dict[str, tuple[float, Arguments]] = {}

    def note(name: str, arguments: Arguments, _: float) -> None:
        if (size := _bytes_in(arguments)) > largest.get(name, (0,))[0]:
            largest[name] = size, arguments

    with watching_kernels(note):
        _work()
    return {name: arguments for name, (_, arguments) in largest.items()}


def _work() -> None:
    rng = np.random.default_rng(0)
    clouds = [(scan.preset, scan.points) for scan in (bin_scan(), doorway_scan())]
    for preset, points in ("tabletop", tabletop_view(0, rng).points), *clouds:
        dispatcher = Dispatcher(Config.load(preset))
        for stamp_ns in 1, 10**8:  # the second frame checks the shapes of the first
            frame = dispatcher.process("points", cloud_message(points, "sensor", stamp_ns)).frame
        starts = rng.choice(frame.points, 1000)
        clearance(frame, starts, starts + rng.normal(0, 0.2, starts.shape))
    _kernels.voxelize(clouds[0][1], 0.005)  # no preset thins its points
    _kernels.parse_rows("1.234567 -23.456789 0.345678\n" * 2000, " ", 3, [0, 1, 2])
    for method in "auto", "mixture":
        fit_ellipsoid(all_round(rng, 2000, outliers=500).points, method=method)
