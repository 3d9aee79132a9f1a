"""Which kernels and stages of the core a piece of work calls, with what, and for how long."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, partialmethod
from typing import Any
from unittest.mock import patch

from benchmarks.machine import timed
from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.world.core import Core

KERNELS = [name for name in dir(_kernels) if not name.startswith("_") and "instruction_set" not in name]
STAGES = "begin", "find_surfaces", "find_objects", "integrate", "cover"

Arguments = tuple[Any, ...]


@contextmanager
def watching_kernels(note: Callable[[str, Arguments, float], object], with_core: bool = False) -> Iterator[None]:
    """After each call, `note` is given the kernel's name, its arguments and its seconds."""

    def call(name: str, kernel: Callable[..., Any], *arguments: Any) -> Any:
        result, seconds = timed(partial(kernel, *arguments))
        note(name, arguments, seconds)
        return result

    def call_stage(core: Core, name: str, stage: Callable[..., Any], *arguments: Any) -> Any:
        return call(f"Core.{name}", partial(stage, core), *arguments)

    with ExitStack() as patches:
        for name in KERNELS:
            patches.enter_context(patch.object(_kernels, name, partial(call, name, getattr(_kernels, name))))
        for name in STAGES if with_core else ():
            patches.enter_context(patch.object(Core, name, partialmethod(call_stage, name, getattr(Core, name))))
        yield
