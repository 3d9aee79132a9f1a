"""Fixed-point iteration with Wynn's vector-epsilon extrapolation."""

from collections.abc import Callable
from typing import NamedTuple

from ellipsoid_fitter_ros.arrays import Floats


class Limit(NamedTuple):
    estimate: Floats  # extrapolated, so it may break constraints that the iterates keep
    iterate: Floats
    iterations: int
    converged: bool


def find_limit(
    step: Callable[[Floats], Floats], start: Floats, delta: float, max_iterations: int, accelerate: bool = True
) -> Limit:
    """Iterates until the estimate of the limit moves by a squared length of `delta` or less."""
    older = old = estimate = start
    for iteration in range(1, max_iterations + 1):
        new, previous = step(old), estimate
        estimate = extrapolate(older, old, new) if accelerate and iteration > 1 else new
        change = estimate - previous
        if change @ change <= delta:
            return Limit(estimate, new, iteration, True)
        older, old = old, new
    return Limit(old, old, max_iterations, False)  # an extrapolation that has not settled can be anywhere


def extrapolate(older: Floats, old: Floats, new: Floats) -> Floats:
    """The limit of three iterates, exact if they approach it geometrically along a line."""
    return old + _inverse(_inverse(new - old) - _inverse(old - older))


def _inverse(vector: Floats) -> Floats:
    square = float(vector @ vector)
    return vector / square if square > 0 else vector
