"""What the machine is, and how time and memory are read off it."""

import os
import platform
import re
import resource
import statistics
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def description() -> str:
    cpu = _field("/proc/cpuinfo", "model name") or platform.machine()
    return (
        f"{cpu}, {os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} at the start; {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {version('numpy')}, SciPy {version('scipy')}"
    )


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.perf_counter()
    result = work()
    return result, time.perf_counter() - started


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    return statistics.median(timed(work)[1] for _ in range(repeats))


def peak_megabytes() -> float:
    """Of this process's resident memory. Linux's getrusage would count the parent's peak as well."""
    if kilobytes := _field("/proc/self/status", "VmHWM"):
        return int(kilobytes.split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes


def _field(path: str, name: str) -> str:
    found = Path(path).exists() and re.search(rf"^{name}\s*:\s*(.+)$", Path(path).read_text(), re.MULTILINE)
    return found[1] if found else ""
