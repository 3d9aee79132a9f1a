"""Lies to a kernel about a buffer's size, to show that the sanitizer is watching."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ellipsoid_fitter_ros import _kernels


def overflow(rng: np.random.Generator, folder: Path) -> str:
    _kernels.voxelize(as_strided(rng.random((100, 3)), shape=(101, 3)), 0.1)
    return "unnoticed"
