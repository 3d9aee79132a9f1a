"""Runs one target's cases, each from its own seed, in the sanitized process.

A target is a module with `run_case(rng, folder)`, which returns a word for how the input fared, and raises on a fault.
"""

import faulthandler
import importlib
import importlib.util
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

HANG_SECONDS = 60


def main(kernels: Path, target: str, first_seed: int, seconds: float) -> int:
    _load_kernels(kernels)
    run_case = importlib.import_module(f"fuzz.{target}").run_case
    warnings.simplefilter("error", RuntimeWarning)
    running = kernels.with_name("running")
    outcomes: Counter[str] = Counter()
    faults: set[tuple[object, ...]] = set()
    deadline = time.monotonic() + seconds
    while not outcomes or time.monotonic() < deadline:
        seed = first_seed + outcomes.total()
        running.write_text(str(seed))
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            with tempfile.TemporaryDirectory(dir=kernels.parent) as folder:
                outcomes[run_case(np.random.default_rng(seed), Path(folder))] += 1
        except Exception as error:
            outcomes["FAULT"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (kind := (type(error), place.filename, place.lineno)) not in faults:
                faults.add(kind)
                print(f"{traceback.format_exc(-5)}Repeat with: python -m fuzz {target} --seed {seed} --seconds 0\n")
    running.unlink()
    print(f"{target}: {outcomes.total():,} cases from seed {first_seed}: {dict(outcomes.most_common())}")
    return 1 if faults else 0


def _load_kernels(path: Path) -> None:
    """In place of the installed ones; this must come before the package is imported."""
    spec = importlib.util.spec_from_file_location("ellipsoid_fitter_ros._kernels", path)
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), float(sys.argv[4])))
