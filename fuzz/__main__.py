"""Builds the kernels and the core under AddressSanitizer and UBSan, and runs the targets in a process with them."""

import argparse
import random
import sys

from ellipsoid_fitter_ros import _kernels
from fuzz.loop import TARGETS
from fuzz.sanitizers import SCRATCH, build_core, build_kernels, require_overflow, run_sanitized


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="target", help=f"of {', '.join(TARGETS)}; default: all")
    parser.add_argument("--cases", type=int, default=100_000, help="for each parser (default: 100,000)")
    parser.add_argument(
        "--seed", type=int, default=random.randrange(10**9), help="of the first case; the rest count on"
    )
    parser.add_argument("--portable", action="store_true", help="build the core without AVX2, even if the CPU has it")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"no target {', '.join(sorted(unknown))}; choose from {', '.join(TARGETS)}")
    build_kernels(SCRATCH)
    build_core(SCRATCH, "_core", avx2="avx2" in _kernels.instruction_sets() and not arguments.portable)
    require_overflow(run_sanitized("fuzz.loop", SCRATCH, 0, 1, "overflow", capture=True))
    running = SCRATCH / "running"
    status = run_sanitized("fuzz.loop", SCRATCH, arguments.seed, arguments.cases, *arguments.targets).returncode
    if running.exists():
        target, seed = running.read_text().split()
        print(f"The process died. Repeat with: python -m fuzz {target} --seed {seed} --cases 1")
    print("There are faults." if status else "No fault found.")
    return 1 if status else 0


if __name__ == "__main__":
    sys.exit(main())
