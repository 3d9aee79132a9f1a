"""Runs the targets' cases, each from its own seed, in the sanitized process.

A target is a function of `(rng, folder)` that returns a word for how the input fared, and raises on a fault.
"""

import faulthandler
import importlib
import importlib.util
import os
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from types import ModuleType

import numpy as np

HANG_SECONDS = 60  # of processor time, so that a busy machine is no fault
TARGETS = {
    **dict.fromkeys(("text", "pcd", "ply", "obj", "arrays", "raw", "las"), "files"),
    **dict.fromkeys(("mcap", "ros1", "sqlite"), "bags"),
    **dict.fromkeys(("messages", "frames"), "clouds"),
    "streams": "streams",
    **dict.fromkeys(("parameters", "urdf"), "parameters"),
    **dict.fromkeys(("rows", "kernels"), "kernels"),
}
SHARES = {"frames": 0.01, "streams": 0.005}  # of the cases, since theirs take clouds through the whole pipeline


def main(folder: Path, seed: int, cases: int, targets: list[str]) -> int:
    load(folder, "_kernels")
    sys.modules["ellipsoid_fitter_ros._core_avx2"] = load(folder, "_core")
    faulthandler.register(signal.SIGPROF, chain=True)  # a hang prints its place, and ends the process
    warnings.simplefilter("error", RuntimeWarning)
    running = folder / "running"
    with running.open("wb") as note, tempfile.TemporaryDirectory() as scratch:
        faults = sum(_run(target, seed, cases, Path(scratch), note.fileno()) for target in targets)
    running.unlink()
    return 1 if faults else 0


def _run(target: str, first: int, cases: int, folder: Path, note: int) -> int:
    run_case = getattr(importlib.import_module(f"fuzz.{TARGETS.get(target, target)}"), target)
    outcomes: Counter[str] = Counter()
    faults: set[tuple[object, ...]] = set()
    started = time.process_time()
    for seed in range(first, first + max(1, round(cases * SHARES.get(target, 1)))):
        os.pwrite(note, f"{target} {seed}".ljust(50).encode(), 0)
        signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        try:
            outcomes[run_case(np.random.default_rng(seed), folder)] += 1
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic of Rust is no Exception
            outcomes["FAULT"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (kind := (type(error), place.filename, place.lineno)) not in faults:
                faults.add(kind)
                traceback.print_exc(-5)
                print(f"Repeat with: python -m fuzz {target} --seed {seed} --cases 1\n", flush=True)
    counts = dict(outcomes.most_common())
    print(
        f"{target}: {outcomes.total():,} cases from {first} in {time.process_time() - started:.0f} s: {counts}",
        flush=True,
    )
    return len(faults)


def load(folder: Path, name: str) -> ModuleType:
    """In place of the installed one; this must come before the package is imported."""
    spec = importlib.util.spec_from_file_location(f"ellipsoid_fitter_ros.{name}", folder / f"{name}.so")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4:] or list(TARGETS)))
