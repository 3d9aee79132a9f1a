"""Time per fit beside the paper's method in plain NumPy."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks import plain_numpy
from benchmarks.clouds import Trial, all_round, errors, one_side, trials
from benchmarks.machine import median_seconds, timed, use_one_core
from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros import fit_ellipsoid

TITLE = "Speed of one fit"


def run(quick: bool) -> str:
    use_one_core()
    size, count = (500, 1) if quick else (2500, 3)
    cases = {
        "All round": partial(all_round, count=size * 4 // 5, outliers=size // 5),
        "One side": partial(one_side, count=size * 4 // 5, outliers=size // 5),
    }
    return paragraphs(
        f"{size:,} points, a fifth of them outliers, on one core; medians over {count} clouds. The peer is "
        "`benchmarks/plain_numpy.py`, which follows the paper's formulas with the whole N x M matrix. A warm start is "
        "the fit of half of the points, shifted by 2% of the longest semi-axis.",
        table(
            ["Cloud", "Method", "Time, ms", "Times as fast as NumPy", "Centre error", "Shape error"],
            ([case, *row] for case, make in cases.items() for row in _rows(make, count)),
        ),
    )


def _rows(make: Callable[[Generator], Trial], count: int) -> list[list[object]]:
    outcomes = [_outcomes(trial) for trial in trials(make, count)]
    return [[name, *np.median([each[name] for each in outcomes], axis=0)] for name in outcomes[0]]


def _outcomes(trial: Trial) -> dict[str, tuple[float, ...]]:
    (peer, _), peer_seconds = timed(lambda: plain_numpy.fit(trial.points))
    outcomes = {"plain NumPy": (1e3 * peer_seconds, 1.0, *errors(peer, trial.truth))}
    fit = partial(fit_ellipsoid, trial.points, trial.viewpoint)
    earlier = fit_ellipsoid(trial.points[::2] + np.array([0.02, 0, 0]) * trial.truth.semi_axes.max(), trial.viewpoint)
    for name, work, repeats in (
        ("`mixture`", partial(fit, method="mixture"), 3),
        ("`auto`, cold", fit, 21),
        ("`auto`, warm", partial(fit, initial=earlier), 21),
    ):
        seconds = median_seconds(work, repeats)
        outcomes[name] = (1e3 * seconds, peer_seconds / seconds, *errors(work().ellipsoid, trial.truth))
    return outcomes
