"""A frame's objects as arrays, gathered once for all outputs. A frame may hold a thousand objects."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs

_UNKNOWN = np.full(3, np.nan)
_GATHERED: WeakKeyDictionary[Frame, Columns] = WeakKeyDictionary()


class Columns:
    """Each has a row for each of the frame's objects, except `bounds` and `planes`."""

    def __init__(self, frame: Frame) -> None:
        objects = frame.objects
        fits = [each.fit.ellipsoid for each in objects]
        bounds = [each.bounds if type(each.bounds) is Ellipsoids else Ellipsoids.of(each.bounds) for each in objects]
        self.ids = np.array([each.id for each in objects], np.int64)
        self.fits = Ellipsoids(
            _rows([each.center for each in fits], 3),
            _rows([each.semi_axes for each in fits], 3),
            _rows([each.rotation for each in fits], 3, 3),
        )
        self.velocities = _rows([_UNKNOWN if each.velocity is None else each.velocity for each in objects], 3)
        self.bounds = Ellipsoids(  # object after object
            _rows([each.centers for each in bounds], 3),
            _rows([each.half_sizes for each in bounds], 3),
            _rows([each.rotations for each in bounds], 3, 3),
        )
        self.bound_counts = np.array([len(each.centers) for each in bounds], np.intp)
        self.planes = Slabs.of(frame.planes)

    @staticmethod
    def of(frame: Frame) -> Columns:
        if (columns := _GATHERED.get(frame)) is None:
            columns = _GATHERED[frame] = Columns(frame)
        return columns

    @cached_property
    def bound_slices(self) -> list[slice]:
        """The rows of each object's bounds."""
        ends = self.bound_counts.cumsum().tolist()
        return list(map(slice, [0, *ends], ends))


def _rows(parts: Sequence[Floats], *shape: int) -> Floats:
    return np.concatenate(parts, dtype=float).reshape(-1, *shape) if parts else np.empty((0, *shape))
