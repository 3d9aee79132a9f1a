"""Many ellipsoids or slabs, kept in arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, stacked
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import quaternion_from_rotation
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

One = TypeVar("One", Ellipsoid, Slab)
Many = TypeVar("Many", bound="Shapes[Any]")


class Shapes(Sequence[One]):
    """Reads like a tuple. Its items are made only when one is asked for, since a frame has thousands."""

    kind: ClassVar[type]

    def __init__(self, centers: Points, half_sizes: Points, rotations: Floats) -> None:
        """The columns of the (n, 3, 3) rotations are the axes."""
        self.centers, self.half_sizes, self.rotations = centers, half_sizes, rotations

    @classmethod
    def of(cls: type[Many], shapes: Sequence[Any]) -> Many:
        if isinstance(shapes, cls):
            return shapes
        return cls(
            np.array([shape.center for shape in shapes], float).reshape(-1, 3),
            np.array([s.half_extents if isinstance(s, Slab) else s.semi_axes for s in shapes], float).reshape(-1, 3),
            np.array([shape.rotation for shape in shapes], float).reshape(-1, 3, 3),
        )

    @classmethod
    def joined(cls: type[Many], groups: Iterable[Sequence[Any]]) -> Many:
        parts = [cls.of(group).arrays[:3] for group in list(groups) or [()]]
        return cls(*stacked(*parts))

    @property
    def arrays(self) -> tuple[Points, Points, Floats, bool]:
        """As the kernels take them."""
        return self.centers, self.half_sizes, self.rotations, self.kind is Slab

    @property
    def table(self) -> Floats:
        """(n, 10): the centre, the quaternion and the half sizes, which is the order of the messages."""
        return np.concatenate([self.centers, quaternion_from_rotation(self.rotations), self.half_sizes], axis=1)

    def at(self: Many, rows: NDArray[Any] | slice) -> Many:
        if not isinstance(rows, slice) and rows.dtype != bool:  # several times as quick
            return type(self)(self.centers.take(rows, 0), self.half_sizes.take(rows, 0), self.rotations.take(rows, 0))
        return type(self)(self.centers[rows], self.half_sizes[rows], self.rotations[rows])

    def put(self: Many, rows: NDArray[Any], others: Many) -> None:
        """Only while the shapes are being made."""
        self.centers[rows], self.half_sizes[rows], self.rotations[rows] = others.arrays[:3]

    def shifted(self: Many, shifts: Floats) -> Many:
        return type(self)(self.centers + shifts, self.half_sizes, self.rotations)

    def transformed(self: Many, source2target: RigidTransform) -> Many:
        rotations = _kernels.turned(self.rotations, source2target.rotation)
        return type(self)(source2target.apply(self.centers), self.half_sizes, rotations)

    def hold(self, points: Points) -> Mask:
        """Whether each point is in any of them."""
        return _kernels.holding_shapes(self.arrays, points) >= 0

    @cached_property
    def _items(self) -> tuple[One, ...]:
        return tuple(map(self.kind, self.centers, self.half_sizes, self.rotations))

    def __len__(self) -> int:
        return len(self.centers)

    @overload
    def __getitem__(self, index: int) -> One: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[One, ...]: ...
    def __getitem__(self, index: int | slice) -> One | tuple[One, ...]:
        return self._items[index]

    def __iter__(self) -> Iterator[One]:
        return iter(self._items)

    def __add__(self, other: Iterable[Any]) -> tuple[Any, ...]:
        return (*self, *other)

    def __radd__(self, other: Iterable[Any]) -> tuple[Any, ...]:
        return (*other, *self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple | Shapes) and self._items == tuple(other)

    def __hash__(self) -> int:
        return hash(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


class Ellipsoids(Shapes[Ellipsoid]):
    kind = Ellipsoid

    @cached_property
    def _items(self) -> tuple[Ellipsoid, ...]:
        return tuple(Ellipsoid._of_rows(self.centers, self.half_sizes, self.rotations))


class Slabs(Shapes[Slab]):
    kind = Slab

    @property
    def normals(self) -> Points:
        return self.rotations[:, :, 2]
