"""Accuracy and time beside other fitters."""

from functools import partial
from importlib.metadata import version

import numpy as np

from benchmarks.clouds import Trial, all_round, errors, one_side, trials
from benchmarks.fitters import FITTERS, Fitter
from benchmarks.machine import timed, use_one_core
from benchmarks.markdown import number, paragraphs, table

TITLE = "Beside other fitters"

CASES = {
    "All round, 5% noise": all_round,
    "All round, 20% noise": partial(all_round, noise=0.2),
    "All round, axis ratio 10": partial(all_round, ratio=10),
    "All round, 50% outliers": partial(all_round, outliers=200),
    "All round, 80% outliers": partial(all_round, outliers=800),
    "One side": one_side,
    "One side, 40% hidden": partial(one_side, hidden=0.4),
    "One side, 50% outliers": partial(one_side, outliers=500),
    "One side, wall behind": partial(one_side, wall=500),
}
FAILED_BEYOND = (0.25, 0.5)  # centre and shape error


def run(quick: bool) -> str:
    use_one_core()
    count = 3 if quick else 20
    for fitter in FITTERS.values():  # imports and caches are not part of a fit's time
        fitter(trials(all_round, 1)[0])
    results = {
        case: np.array([[_outcome(fitter, trial) for fitter in FITTERS.values()] for trial in trials(make, count)])
        for case, make in CASES.items()
    }
    medians = {case: np.median(outcomes, axis=0) for case, outcomes in results.items()}
    failures = {
        case: (outcomes[..., :2] > FAILED_BEYOND).any(axis=2).mean(axis=0) for case, outcomes in results.items()
    }
    return paragraphs(
        f"Medians of {count} trials on one core. Clouds all round have 200 inliers and an axis ratio of 2.5 unless "
        "stated. One-sided ones have 500, on a 16 cm object at 0.8 m with 1.5 mm of range noise. Outliers are a share "
        f"of all points. Only `auto` can use the viewpoint. `ctef` is version {version('ctef')} from PyPI. The other "
        "four are the NumPy code in `benchmarks/fitters.py`, so their times are not the best possible; the geometric "
        "fit and the two M-estimators minimise orthogonal distances, starting from the Li-Griffiths fit; "
        "the M-estimators also start from the moments of the inner points, and keep the lower median residual.",
        table(["Centre error", *FITTERS], ([case, *_lowest_bold(m[:, 0])] for case, m in medians.items())),
        table(["Shape error", *FITTERS], ([case, *_lowest_bold(m[:, 1])] for case, m in medians.items())),
        f"A fit fails if its centre error is above {FAILED_BEYOND[0]} or its shape error above {FAILED_BEYOND[1]}.",
        table(["Failures", *FITTERS], ([case, *(f"{share:.0%}" for share in f)] for case, f in failures.items())),
        table(["Time, ms", *FITTERS], ([case, *_lowest_bold(1e3 * m[:, 2])] for case, m in medians.items())),
    )


def _outcome(fitter: Fitter, trial: Trial) -> tuple[float, float, float]:
    fitted, seconds = timed(lambda: fitter(trial))
    return *errors(fitted, trial.truth), seconds


def _lowest_bold(values: np.ndarray) -> list[str]:
    return [f"**{text}**" if text == number(values.min()) else text for text in map(number, values)]
