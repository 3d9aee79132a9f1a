"""Builds the kernels and the core under AddressSanitizer and UBSan, and runs the targets in a process with them."""

import argparse
import os
import random
import subprocess
import sys
import sysconfig
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pybind11

from ellipsoid_fitter_ros import _kernels
from fuzz.loop import TARGETS

ROOT = Path(__file__).resolve().parents[1]
SCRATCH = ROOT / "build" / "fuzz"
MEMORY_CAPS = "max_allocation_size_mb=2048:hard_rss_limit_mb=4096"
COMPILER = os.environ.get("CXX", "g++")
FLAGS = [
    *("-std=c++17", "-O1", "-g1", "-fPIC", "-fopenmp-simd", "-fno-omit-frame-pointer", "-D_GLIBCXX_ASSERTIONS"),
    *("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-Wno-psabi"),
]
AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]  # as in CMakeLists.txt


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
    _build("_kernels", ["kernels/*.cpp"], [])
    has_avx2 = "avx2" in _kernels.instruction_sets() and not arguments.portable
    _build("_core", ["core/**/*.cpp", "bindings/*.cpp"], ["-DMODULE_NAME=_core", *(AVX2 if has_avx2 else [])])
    if "heap-buffer-overflow" not in _run_sanitized(["overflow"], 0, 1, stderr=subprocess.PIPE).stderr:
        sys.exit("The sanitizer missed a deliberate overflow, so a clean run would prove nothing.")
    running = SCRATCH / "running"
    status = _run_sanitized(arguments.targets, arguments.seed, arguments.cases).returncode
    if running.exists():
        target, seed = running.read_text().split()
        print(f"The process died. Repeat with: python -m fuzz {target} --seed {seed} --cases 1")
    print("There are faults." if status else "No fault found.")
    return 1 if status else 0


def _build(module: str, patterns: list[str], flags: list[str]) -> None:
    SCRATCH.mkdir(parents=True, exist_ok=True)
    sources = sorted(source for pattern in patterns for source in ROOT.glob(pattern))
    with ThreadPoolExecutor(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()) as pool:
        objects = list(pool.map(partial(_compiled, flags=FLAGS + flags), sources))
    subprocess.run([COMPILER, *FLAGS, "-shared", *objects, "-o", SCRATCH / f"{module}.so"], check=True)


def _compiled(source: Path, flags: list[str]) -> Path:
    folders = ROOT / "core", ROOT / "kernels", pybind11.get_include(), sysconfig.get_path("include")
    command = [COMPILER, *flags, *(f"-I{folder}" for folder in folders), "-fvisibility=hidden", source]
    inputs = subprocess.check_output([*command, "-E"]) + repr(flags).encode()
    output = SCRATCH / f"{source.stem}-{zlib.crc32(inputs):x}.o"
    if not output.exists():
        print(f"Compiling {source.relative_to(ROOT)} with sanitizers", flush=True)
        subprocess.run([*command, "-c", "-o", output], check=True)
    return output


def _run_sanitized(
    targets: list[str], seed: int, cases: int, stderr: int | None = None
) -> subprocess.CompletedProcess[str]:
    # Python itself has neither runtime, and the sanitizer must find C++'s in order to let exceptions through.
    runtimes = (
        subprocess.check_output([COMPILER, f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    )
    environment = os.environ | {
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": f"detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16:{MEMORY_CAPS}",
        "UBSAN_OPTIONS": "print_stacktrace=1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-m", "fuzz.loop", str(SCRATCH), str(seed), str(cases), *targets]
    return subprocess.run(command, cwd=ROOT, env=environment, stderr=stderr, text=True, check=False)


if __name__ == "__main__":
    sys.exit(main())
