"""Fixed-point iteration with Wynn's vector-epsilon extrapolation."""

from collections.abc import Callable
from typing import NamedTuple

from ellipsoid_fitter_ros.arrays import Floats

RUN = 4  # steps between two tries to restart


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


def find_limit_restarting(
    step: Callable[[Floats], tuple[Floats, float]], start: Floats, delta: float, max_iterations: int
) -> Limit:
    """As `find_limit`, but it goes on from an extrapolated point that is likelier than the iterates.

    `step` also gives the log-likelihood of its argument. Each call counts as an iteration, in vain or not.
    """
    iterates, estimate, calls = [start], start, 0
    while calls < max_iterations:
        (new, likelihood), previous, calls = step(iterates[-1]), estimate, calls + 1
        iterates.append(new)
        estimate = extrapolate(*iterates[-3:]) if len(iterates) > 2 else new
        if (change := estimate - previous) @ change <= delta and len(iterates) != 2:
            return Limit(estimate, new, calls, True)
        if len(iterates) > RUN and calls < max_iterations:
            (further, own), calls = step(estimate), calls + 1
            iterates = [further] if own > likelihood else iterates[-2:]
    return Limit(iterates[-1], iterates[-1], max_iterations, False)


def extrapolate(older: Floats, old: Floats, new: Floats) -> Floats:
    """The limit of three iterates, exact if they approach it geometrically along a line."""
    return old + _inverse(_inverse(new - old) - _inverse(old - older))


def _inverse(vector: Floats) -> Floats:
    square = float(vector @ vector)
    return vector / square if square > 0 else vector
