"""What the user knows of an ellipsoid beforehand: its kind and its size."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.config.settings import FitConfig
from ellipsoid_fitter_ros.fitting.linear import solve
from ellipsoid_fitter_ros.fitting.symmetric import dots, to_coefficients, to_matrices
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY

SHAPES = "any", "spheroid", "sphere"
FIRMNESS = 1e6  # of a constraint, over that of the points

_FIRST, _SECOND = np.array([0, 1, 0]), np.array([1, 2, 2])  # the pairs of axes
_AXES = np.arange(3)
_NUDGE = 1 + 1e-14 * np.eye(9)  # beside a constraint, what exact points leave open would round to nothing


class Prior(NamedTuple):
    shape: str = "any"
    least: float = 0.0  # of the semi-axes
    greatest: float = math.inf

    @classmethod
    def of(cls, shape: str, sizes: Any) -> Prior:
        """Raises ValueError, which names the argument."""
        if not isinstance(shape, str) or shape not in SHAPES:
            raise ValueError(f"shape must be 'any', 'spheroid' or 'sphere', not {shape!r}")
        try:
            least, greatest = (0.0, math.inf) if sizes is None else np.asarray(sizes, float).reshape(2).tolist()
        except (TypeError, ValueError):
            raise ValueError(f"sizes must be the least and the greatest semi-axis, or None, not {sizes!r}") from None
        if not (0 <= least < math.inf and greatest > 0):
            raise ValueError(f"sizes must be a finite least from 0 and a greatest above 0, not {sizes!r}")
        if least > greatest:
            raise ValueError(f"sizes contradict each other: the least ({least:g}) is above the greatest ({greatest:g})")
        return cls("sphere" if least == greatest else shape, least, greatest)

    @classmethod
    def set_in(cls, config: FitConfig) -> Prior:
        least, greatest = config.min_semi_axis, config.max_semi_axis
        return cls("sphere" if least == greatest else config.shape, least, greatest)

    @property
    def is_free(self) -> bool:
        return self == FREE

    def nearest(self, semi_axes: Floats) -> Floats:
        """The allowed ones that are nearest to (k, 3) ascending semi-axes."""
        logs = np.log(semi_axes)
        if self.shape == "sphere":
            logs[:] = logs.mean(axis=1, keepdims=True)
        elif self.shape == "spheroid":
            rows, partners = np.arange(len(logs)), 2 * np.diff(logs).argmin(axis=1)
            logs[rows, partners] = logs[:, 1] = (logs[rows, partners] + logs[:, 1]) / 2
        return np.clip(np.exp(logs), self.least, self.greatest)

    def best_step(self, to_sphere: Floats, stiffness: Floats, free_step: Floats) -> Floats:
        """The (k, 9) step that ends on an allowed shape, and is nearest to the free one by the points' stiffness.

        Of the semi-axes that pass a limit, only the worst is held at a time, for that may bring the others back.
        """
        step, held = free_step, np.zeros((2, len(free_step)), int)  # at the least size, and at the greatest
        for turn in range(4):
            semi_axes, axes = _axes_after(to_sphere, step)
            passing = (semi_axes < 0.999 * self.least).sum(axis=1), (semi_axes > 1.001 * self.greatest).sum(axis=1)
            if turn or self.shape == "any":
                if not np.any(passing):
                    break
                held += np.greater(passing, 0)
            firmness, pull = self._constraints(to_sphere, semi_axes, axes, held, stiffness)
            step = solve((stiffness + firmness) * _NUDGE, stiffness @ free_step[..., None] + pull)[..., 0]
        return step

    def stiffened(self, to_sphere: Floats, stiffness: Floats) -> Floats:
        """The points' (k, 9, 9) stiffness with that of the known shape and radius. A mere limit adds nothing."""
        if self.shape == "any":
            return stiffness
        semi_axes, axes = _axes_after(to_sphere, np.zeros((len(to_sphere), 9)))
        firmness, _ = self._constraints(to_sphere, semi_axes, axes, np.zeros((2, len(axes)), int), stiffness)
        return (stiffness + firmness) * _NUDGE

    def _constraints(
        self, to_sphere: Floats, semi_axes: Floats, axes: Floats, held: Floats, stiffness: Floats
    ) -> tuple[Floats, Floats]:
        """As a stiffness and a pull. Each is linear in the quadric's coefficients along the axes, and in the step."""
        limits = np.where(
            held[0, :, None] > _AXES, self.least, np.where(held[1, :, None] > 2 - _AXES, self.greatest, 0)
        )
        if self.least == self.greatest:
            limits[:] = self.least
        targets = np.where(limits > 0, limits, self._replace(least=0.0, greatest=math.inf).nearest(semi_axes))
        equal = targets[:, _FIRST] == targets[:, _SECOND]
        if self.shape != "any":
            shaped = Prior(self.shape).nearest(semi_axes)
            equal |= shaped[:, _FIRST] == shaped[:, _SECOND]
        images = (to_sphere @ axes).swapaxes(1, 2)

        def coefficient(first: NDArray[np.intp], second: NDArray[np.intp]) -> Floats:
            """(k, 3, 7): it changes by the product of the stretch with the first six, from the last."""
            products = images[:, first, :, None] * images[:, second, None, :]
            changes = -2 * to_coefficients(products).reshape(-1, 3, 6)
            return np.concatenate([changes, products.trace(axis1=2, axis2=3)[..., None]], axis=2)

        along = coefficient(_AXES, _AXES)
        unequal, skew = along[:, _FIRST] - along[:, _SECOND], coefficient(_FIRST, _SECOND)
        along[..., 6] -= targets**-2
        rows = np.concatenate([along, unequal, skew], axis=1) * np.c_[limits > 0, equal, equal][..., None]
        rows = np.concatenate([np.zeros((*rows.shape[:2], 3)), rows], axis=2)
        weights = FIRMNESS * stiffness.trace(axis1=1, axis2=2) / dots(*2 * [to_sphere.reshape(-1, 9)]) ** 2
        products = weights[:, None, None] * (rows[..., :9].swapaxes(1, 2) @ rows)
        return products[..., :9], -products[..., 9:]


FREE = Prior()


def _axes_after(to_sphere: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The semi-axes, ascending, and their directions as columns. An axis that has opened up is merely long."""
    values, axes = np.linalg.eigh(to_sphere.swapaxes(1, 2) @ (IDENTITY - to_matrices(2 * step[:, 3:])) @ to_sphere)
    floors = 1e-6 * abs(values).max(axis=1, keepdims=True) * (1, 2, 3)
    return np.maximum(values, floors)[:, ::-1] ** -0.5, axes[..., ::-1]
