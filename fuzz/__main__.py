"""Builds the kernels under AddressSanitizer and UBSan, and runs the targets in a process that has them loaded."""

import argparse
import os
import random
import subprocess
import sys
import sysconfig
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11

from fuzz.loop import TARGETS

ROOT = Path(__file__).resolve().parents[1]
SCRATCH = ROOT / "build" / "fuzz"
MEMORY_CAPS = "max_allocation_size_mb=2048:hard_rss_limit_mb=4096"
COMPILER = os.environ.get("CXX", "g++")
FLAGS = [
    *("-std=c++17", "-O1", "-g1", "-fPIC", "-fopenmp-simd", "-fno-omit-frame-pointer", "-D_GLIBCXX_ASSERTIONS"),
    *("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-Wno-psabi"),
]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="target", help=f"of {', '.join(TARGETS)}; default: all")
    parser.add_argument("--cases", type=int, default=100_000, help="for each parser (default: 100,000)")
    parser.add_argument(
        "--seed", type=int, default=random.randrange(10**9), help="of the first case; the rest count on"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"no target {', '.join(sorted(unknown))}; choose from {', '.join(TARGETS)}")
    kernels = _built_kernels()
    if "heap-buffer-overflow" not in _run_sanitized(kernels, ["overflow"], 0, 1, stderr=subprocess.PIPE).stderr:
        sys.exit("The sanitizer missed a deliberate overflow, so a clean run would prove nothing.")
    running = SCRATCH / "running"
    status = _run_sanitized(kernels, arguments.targets, arguments.seed, arguments.cases).returncode
    if running.exists():
        target, seed = running.read_text().split()
        print(f"The process died. Repeat with: python -m fuzz {target} --seed {seed} --cases 1")
    print("There are faults." if status else "No fault found.")
    return 1 if status else 0


def _built_kernels() -> Path:
    library = SCRATCH / f"_kernels{sysconfig.get_config_var('EXT_SUFFIX')}"
    SCRATCH.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(_compiled, sorted(ROOT.glob("kernels/*.cpp"))))
    subprocess.run([COMPILER, *FLAGS, "-shared", *objects, "-o", library], check=True)
    return library


def _compiled(source: Path) -> Path:
    includes = f"-I{pybind11.get_include()}", f"-I{sysconfig.get_path('include')}"
    inputs = b"".join(path.read_bytes() for path in (source, *sorted(ROOT.glob("kernels/*.h")))) + repr(FLAGS).encode()
    output = SCRATCH / f"{source.stem}-{zlib.crc32(inputs):x}.o"
    if not output.exists():
        print(f"Compiling {source.name} with sanitizers", flush=True)
        subprocess.run([COMPILER, *FLAGS, *includes, "-fvisibility=hidden", "-c", source, "-o", output], check=True)
    return output


def _run_sanitized(
    kernels: Path, targets: list[str], seed: int, cases: int, stderr: int | None = None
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
    command = [sys.executable, "-m", "fuzz.loop", str(kernels), str(seed), str(cases), *targets]
    return subprocess.run(command, cwd=ROOT, env=environment, stderr=stderr, text=True, check=False)


if __name__ == "__main__":
    sys.exit(main())
