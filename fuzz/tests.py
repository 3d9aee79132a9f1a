"""Runs the core's tests with each build of the core under AddressSanitizer and UBSan. Arguments go to pytest."""

import sys

from ellipsoid_fitter_ros import _kernels
from fuzz.sanitizers import SCRATCH, build_core, require_overflow, run_sanitized

FOLDER = SCRATCH / "tests"
TESTS = ["test/world", "test/scene"]
# The default capture would swallow the report of a sanitizer that ends the process.
PYTEST = ["pytest", "-p", "fuzz.plugin", "--capture=sys", "-o", "testpaths=" + " ".join(TESTS)]


def main() -> int:
    for module in FOLDER.glob("*.so"):
        module.unlink()
    build_core(FOLDER, "_core", avx2=False)
    if "avx2" in _kernels.instruction_sets():
        build_core(FOLDER, "_core_avx2", avx2=True)
    for build in "chosen", "portable":
        require_overflow(run_sanitized(*PYTEST, f"fuzz/core_overflow.py::test_{build}", capture=True))
    return run_sanitized(*PYTEST, *sys.argv[1:]).returncode


if __name__ == "__main__":
    sys.exit(main())
