"""Lies to each core about a buffer's size, to show that the tests get one which the sanitizer is watching."""

import sys

from numpy.lib.stride_tricks import as_strided

from ellipsoid_fitter_ros import _core
from ellipsoid_fitter_ros.world.core import Core
from fuzz.sanitizers import ROOT


def test_chosen() -> None:
    _overflow(Core())


def test_portable() -> None:
    _overflow(_core.Core())


def _overflow(core: object) -> None:
    sys.path.append(str(ROOT / "test" / "world"))
    from test_core_arguments import run

    run(core, ["begin"], points=lambda good: as_strided(good[:-1].copy(), shape=good.shape))
