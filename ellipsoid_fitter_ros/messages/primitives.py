"""Boxes, spheres and cylinders that enclose bounds and slabs. MoveIt has no ellipsoid, and its meshes are hollow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs

COUNTS = 1, 2, 4, 8, 16  # of primitives for one ellipsoid


class Kind(IntEnum):
    """Numbered as in shape_msgs/SolidPrimitive."""

    BOX = 1
    SPHERE = 2
    CYLINDER = 3


class Primitives(NamedTuple):
    """Each is inscribed in its box; a cylinder stands along the third axis."""

    kinds: NDArray[np.int64]
    boxes: Slabs
    rows: NDArray[np.intp]  # of the shape that each helps to enclose

    @classmethod
    def joined(cls, parts: Iterable[Primitives]) -> Primitives:
        kinds, boxes, rows = zip(around_slabs(Slabs.of(())), *parts, strict=True)
        return cls(np.concatenate(kinds), Slabs.joined(boxes), np.concatenate(rows))

    def at(self, rows: NDArray[Any] | slice) -> Primitives:
        return Primitives(self.kinds[rows], self.boxes.at(rows), self.rows[rows])

    def padded(self, lengths: Floats) -> Primitives:
        """By a length for each of the enclosed shapes."""
        boxes = self.boxes
        return self._replace(boxes=Slabs(boxes.centers, boxes.half_sizes + lengths[self.rows, None], boxes.rotations))


class _Stack(NamedTuple):
    """Concentric primitives whose union holds the unit ball, as the steps of a staircase hold a quarter circle."""

    kind: Kind
    axes: tuple[int, int, int]  # of an ellipsoid whose semi-axes fall. The first is no shorter than the second
    corners: Points

    def half_sizes(self, semi_axes: Points) -> Floats:
        """(n, primitives, 3)."""
        round_as = {Kind.BOX: [0, 1, 2], Kind.CYLINDER: [0, 0, 2], Kind.SPHERE: [0, 0, 0]}[self.kind]
        return np.asarray(semi_axes.take(np.take(self.axes, round_as), axis=1)[:, None] * self.corners)

    def excess(self, semi_axes: Points) -> Floats:
        """How far it reaches beyond each ellipsoid. A round outline does so most along the shorter axis."""
        farthest = {Kind.BOX: (1, 1, 1), Kind.CYLINDER: (0, 1, 1), Kind.SPHERE: (0, 0, 1)}[self.kind]
        places = (self.half_sizes(semi_axes) * farthest).reshape(-1, 3)
        sizes = semi_axes.take(self.axes, axis=1).repeat(len(self.corners), axis=0)
        return np.asarray(_kernels.surface_distances(places, sizes).reshape(len(semi_axes), -1).T.copy().max(axis=0))


def around_slabs(slabs: Slabs) -> Primitives:
    return Primitives(np.full(len(slabs), Kind.BOX), slabs, np.arange(len(slabs)))


def around_ellipsoids(ellipsoids: Ellipsoids, allowances: Floats) -> Primitives:
    """For each, the fewest that reach no more than its allowance beyond it; failing that, the tightest of the most."""
    order = np.argsort(-ellipsoids.half_sizes, axis=1)
    semi_axes = np.take_along_axis(ellipsoids.half_sizes, order, axis=1)
    rotations = np.take_along_axis(ellipsoids.rotations, order[:, None], axis=2)
    rotations[:, :, 0] = np.cross(rotations[:, :, 1], rotations[:, :, 2])  # the stacks' orders keep it right-handed
    parts = []
    for stack, rows in _choices(semi_axes, allowances):
        axes = rotations.take(rows, axis=0).take(stack.axes, axis=2)
        each = rows.repeat(count := len(stack.corners))
        sizes = stack.half_sizes(semi_axes[rows]).reshape(-1, 3)
        boxes = Slabs(ellipsoids.centers[each], sizes, axes.repeat(count, axis=0))
        parts.append(Primitives(np.full(len(each), stack.kind), boxes, each))
    return Primitives.joined(parts)


def _choices(semi_axes: Points, allowances: Floats) -> Iterator[tuple[_Stack, NDArray[np.intp]]]:
    rows = np.arange(len(semi_axes))
    for count in COUNTS:
        if not len(rows):
            return
        left = semi_axes.take(rows, axis=0)
        excesses = np.array([stack.excess(left) for stack in _stacks(count)])
        best, served = excesses.argmin(axis=0), (excesses.min(axis=0) <= allowances[rows]) | (count == COUNTS[-1])
        yield from ((_stacks(count)[index], rows[served & (best == index)]) for index in np.unique(best[served]))
        rows = rows[~served]


@cache
def _stacks(count: int) -> list[_Stack]:
    flat, upright = (0, 1, 2), (1, 2, 0)
    stacks = [_Stack(Kind.SPHERE, flat, np.ones((1, 3)))] if count == 1 else []
    stacks += [_Stack(Kind.CYLINDER, axes, _steps(count)[:, [0, 0, 1]]) for axes in (flat, upright)]
    for layers in (each for each in COUNTS if each * each <= count):
        corners = [(width * x, width * y, z) for width, z in _steps(layers) for x, y in _steps(count // layers)]
        stacks.append(_Stack(Kind.BOX, flat, np.array(corners)))
    return stacks


def _steps(count: int) -> Floats:
    """The corners of rectangles whose union holds the unit circle."""
    angles = np.linspace(0, np.pi / 2, count + 1)
    return np.column_stack([np.cos(angles[:-1]), np.sin(angles[1:])])
