"""Builds the compiled modules under AddressSanitizer and UBSan, and starts processes that can load them."""

import os
import subprocess
import sys
import sysconfig
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11

ROOT = Path(__file__).resolve().parents[1]
SCRATCH = ROOT / "build" / "fuzz"
MEMORY_CAPS = "max_allocation_size_mb=2048:hard_rss_limit_mb=4096"
COMPILER = os.environ.get("CXX", "g++")
FLAGS = [
    *("-std=c++17", "-O1", "-g1", "-fPIC", "-fopenmp-simd", "-fno-omit-frame-pointer", "-D_GLIBCXX_ASSERTIONS"),
    *("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-Wno-psabi"),
]
AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]  # as in CMakeLists.txt


def build_kernels(folder: Path) -> None:
    _build(folder / "_kernels.so", dict.fromkeys(sorted(ROOT.glob("kernels/*.cpp")), FLAGS))


def build_core(folder: Path, name: str, avx2: bool) -> None:
    flags = FLAGS + (AVX2 if avx2 else [])
    # The bindings take longest, so they go first.
    bindings = {source: [*flags, f"-DMODULE_NAME={name}"] for source in sorted(ROOT.glob("bindings/*.cpp"))}
    _build(folder / f"{name}.so", bindings | dict.fromkeys(sorted(ROOT.glob("core/**/*.cpp")), flags))


def run_sanitized(module: str, *arguments: object, capture: bool = False) -> subprocess.CompletedProcess[str]:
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
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=capture, text=True, check=False)


def require_overflow(run: subprocess.CompletedProcess[str]) -> None:
    if not run.returncode or "heap-buffer-overflow" not in run.stderr:
        missed = "The sanitizer missed a deliberate overflow, so a clean run would prove nothing."
        sys.exit(f"{run.stdout}{run.stderr}{missed}")


def _build(module: Path, flags_by_source: dict[Path, list[str]]) -> None:
    module.parent.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()) as pool:
        objects = list(pool.map(_compiled, flags_by_source, flags_by_source.values()))
    subprocess.run([COMPILER, *FLAGS, "-shared", *objects, "-o", module], check=True)


def _compiled(source: Path, flags: list[str]) -> Path:
    folders = ROOT / "core", ROOT / "kernels", pybind11.get_include(), sysconfig.get_path("include")
    command = [COMPILER, *flags, *(f"-I{folder}" for folder in folders), "-fvisibility=hidden", source]
    inputs = subprocess.check_output([*command, "-E"]) + repr(flags).encode()
    output = SCRATCH / f"{source.stem}-{zlib.crc32(inputs):x}.o"
    if not output.exists():
        print(f"Compiling {source.relative_to(ROOT)} with sanitizers", flush=True)
        subprocess.run([*command, "-c", "-o", output], check=True)
    return output
