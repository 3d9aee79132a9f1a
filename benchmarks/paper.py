"""The experiments of Zhao et al. (BMVC 2021), with a verdict on each claim that follows from the figures."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.clouds import Trial, all_round, errors, trials
from benchmarks.fitters import FITTERS, Fitter
from benchmarks.machine import timed, use_one_core
from benchmarks.markdown import Panel, figure, number, paragraphs, table
from ellipsoid_fitter_ros import Fit, fit_ellipsoid
from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.fitting.mixture import MixtureOptions

TITLE = "The paper's experiments"

TABLE_1 = {0.05: 0.14, 0.10: 0.20, 0.15: 0.25, 0.20: 0.32, 0.25: 0.40}  # noise: the paper's mean shape error
OUTLIER_PERCENTS = (5, 20, 40, 60, 80)  # of the inliers, as the paper counts
AXIS_RATIOS = (1, 2, 3, 5, 10)
POINT_COUNTS = (200, 500, 800, 1000)
DELTAS = (1e-6, 1e-8, 1e-10)
STABLE = 1.5  # an error that grows by less than this factor over a sweep

Claim = tuple[str, str, bool]  # what the paper says, what was measured, and whether that bears it out
Part = tuple[str, list[Claim]]


def run(quick: bool) -> str:
    use_one_core()
    count = 8 if quick else 100
    parts = [_noise(count), _sweeps(count // 2), _acceleration(max(count // 10, 2)), _ablation(count // 2)]
    verdicts = [
        [claim, finding, "confirmed" if holds else "**not confirmed**"]
        for _, claims in parts
        for claim, finding, holds in claims
    ]
    return paragraphs(
        "The paper's method is `mixture`. Clouds have 200 inliers all round and 5% noise, added on the unit sphere, "
        "unless stated. The paper gives neither its ellipsoids nor the scale of its centre errors, so only shape "
        "errors compare; the axis ratio here is 2.5. *Better* means by more than two standard errors of the paired "
        f"difference, and *stable* that the error grows less than {STABLE} times.",
        table(["The paper's claim", "Measured", "Verdict"], verdicts),
        *(text for text, _ in parts),
        _restarts(max(count // 5, 2)),
    )


def is_better(first: Floats, second: Floats) -> bool:
    """Whether the first errors are lower than the second, of the same trials, by more than chance."""
    return bool((second - first).mean() > 2 * _standard_error(second - first))


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def _shape_errors(fitter: Fitter, cases: Sequence[Trial]) -> Floats:
    return np.array([errors(fitter(trial), trial.truth)[1] for trial in cases])


def _mixture(trial: Trial, **options: Any) -> Fit:
    return fit_ellipsoid(trial.points, method="mixture", options=MixtureOptions(**options))


def _mean(values: Floats) -> str:
    return f"{values.mean():.3f} ± {_standard_error(values):.3f}"


def _noise(count: int) -> Part:
    rows, reached = [], 0
    for noise, claimed in TABLE_1.items():
        cases = trials(partial(all_round, noise=noise), count)
        mixture, auto = (_shape_errors(FITTERS[name], cases) for name in ("mixture", "auto"))
        rows.append([f"{noise:.0%}", f"{claimed:.2f}", _mean(mixture), _mean(auto)])
        reached += bool(mixture.mean() <= claimed)
    text = paragraphs(
        "### Noise",
        f"Mean shape error of {count} trials, with its standard error.",
        table(["Noise", "The paper's Table 1", "`mixture`", "`auto`"], rows),
    )
    finding = f"reached at {reached} of {len(TABLE_1)} noise levels"
    return text, [("The shape errors of Table 1", finding, reached == len(TABLE_1))]


def _sweeps(count: int) -> Part:
    outliers = _sweep([{"outliers": 2 * percent} for percent in OUTLIER_PERCENTS], ("Huber", "Tukey"), count)
    ratios = _sweep([{"ratio": ratio} for ratio in AXIS_RATIOS], ("Li-Griffiths", "geometric"), count)
    panels = [
        Panel(label, "median shape error", x, {name: np.median(values, axis=1) for name, values in sweep.items()})
        for label, x, sweep in (
            ("outliers, % of inliers", OUTLIER_PERCENTS, outliers),
            ("axis ratio", AXIS_RATIOS, ratios),
        )
    ]
    text = paragraphs(
        "### Outliers and axis ratio",
        f"Median shape error of {count} trials. The paper counts outliers against the inliers, so its 60% is 37.5% of "
        "all points. Since a rival's failures have no bound, the verdicts compare logarithms of errors. "
        "Where `auto` settles for a sphere and the truth is one, its shape error is zero but for rounding.",
        figure("sweeps", "Shape error against outliers and against the axis ratio", panels),
        *(table([p.x_label.capitalize(), *p.x], ([name, *row] for name, row in p.curves.items())) for p in panels),
    )
    at_60, at_5 = OUTLIER_PERCENTS.index(60), AXIS_RATIOS.index(5)
    return text, [
        _stays_stable("The error is stable from 5% to 60% outliers", outliers["mixture"], at_60),
        _beats("Better than Huber and Tukey at 60% outliers", outliers, at_60),
        _beats("Better than Huber and Tukey at 80% outliers", outliers, OUTLIER_PERCENTS.index(80)),
        _stays_stable("The error is stable from axis ratio 1 to 5", ratios["mixture"], at_5),
        _beats("Better than the direct and the geometric fit at axis ratio 5", ratios, at_5),
    ]


def _sweep(settings: list[dict[str, Any]], rivals: tuple[str, ...], count: int) -> dict[str, Floats]:
    """Per fitter, the shape errors by setting and trial."""
    cases = [trials(partial(all_round, **setting), count) for setting in settings]
    return {name: np.array([_shape_errors(FITTERS[name], c) for c in cases]) for name in ("mixture", "auto", *rivals)}


def _stays_stable(claim: str, sweep: Floats, last: int) -> Claim:
    before, after = np.median(sweep[[0, last]], axis=1)
    return claim, f"median {number(before)}, then {number(after)}", bool(after < STABLE * before)


def _beats(claim: str, sweep: dict[str, Floats], column: int) -> Claim:
    logs = {name: np.log(np.minimum(values[column], 1e9)) for name, values in sweep.items() if name != "auto"}
    return _comparison(claim, logs.pop("mixture"), logs)


def _comparison(claim: str, ours: Floats, rivals: dict[str, Floats]) -> Claim:
    outcomes: dict[str, list[str]] = {"better than": [], "level with": [], "worse than": []}
    for name, theirs in rivals.items():
        outcome = (
            "better than" if is_better(ours, theirs) else "worse than" if is_better(theirs, ours) else "level with"
        )
        outcomes[outcome].append(name)
    finding = "; ".join(f"{outcome} {', '.join(names)}" for outcome, names in outcomes.items() if names)
    return claim, finding, len(outcomes["better than"]) == len(rivals)


def _acceleration(count: int) -> Part:
    iterations = np.array([[_iterations(size, delta, count) for delta in DELTAS] for size in POINT_COUNTS])
    gains = np.log(iterations[:, :, 0] / iterations[:, :, 1])  # by size, delta and trial
    text = paragraphs(
        "### Vector-ε acceleration",
        f"Mean iterations of plain EM / with ε, over {count} trials. From 500 components on, both include the "
        "iterations on a coarser sphere that `mixture` begins with. Each stops when the squared step of its own "
        "sequence is below δ, which need not leave the two equally near the limit.",
        table(
            ["Points", *(f"δ = {delta:g}" for delta in DELTAS)],
            (
                [size, *(f"{plain:.0f} / {fast:.0f}" for plain, fast in row)]
                for size, row in zip(POINT_COUNTS, iterations.mean(axis=3), strict=True)
            ),
        ),
    )

    def grows(claim: str, first: Floats, last: Floats) -> Claim:
        finding = f"a factor of {np.exp(first.mean()):.2f}, then {np.exp(last.mean()):.2f}"
        return claim, finding, is_better(first.mean(axis=0), last.mean(axis=0))

    overall = gains.mean(axis=(0, 1))
    return text, [
        ("ε saves iterations", f"a factor of {np.exp(overall.mean()):.2f}", is_better(0 * overall, overall)),
        grows(f"It saves more from δ = {DELTAS[0]:g} to {DELTAS[-1]:g}", gains[:, 0], gains[:, -1]),
        grows(f"It saves more from {POINT_COUNTS[0]} to {POINT_COUNTS[-1]:,} points", gains[0], gains[-1]),
    ]


def _restarts(count: int) -> str:
    variants = {"Plain EM": {"accelerate": False}, "ε, as in the paper": {}, "ε with `restart`": {"restart": True}}
    rows = []
    for size, outliers in (200, 0), (200, 120), (1000, 0):
        cases = trials(partial(all_round, count=size, outliers=outliers), count)
        for name, options in variants.items():
            runs = [(*timed(partial(_mixture, trial, **options)), trial.truth) for trial in cases]
            figures = [(fit.iterations, 1e3 * seconds, errors(fit.ellipsoid, truth)[1]) for fit, seconds, truth in runs]
            rows.append([f"{size} + {outliers}", name, *np.mean(figures, axis=0).tolist()])
    return paragraphs(
        "### Restarting",
        f"Means of {count} trials. With `restart`, EM tries the extrapolated point every fourth step, and goes on "
        "from it if it is likelier. Each try counts as an iteration. No other experiment here uses it.",
        table(["Inliers + outliers", "Variant", "Iterations", "Time, ms", "Shape error"], rows),
    )


def _iterations(size: int, delta: float, count: int) -> list[list[int]]:
    cases = trials(partial(all_round, count=size), count)
    return [
        [_mixture(trial, delta=delta, accelerate=accelerate, max_iterations=10_000).iterations for trial in cases]
        for accelerate in (False, True)
    ]


def _ablation(count: int) -> Part:
    weights = {f"w = {w}": {"initial_outlier_ratio": w} for w in (0, 0.1, 0.5, 0.9)}
    components = {f"M = {m}": {"components": m} for m in (25, 50, 100)}
    cases = [trials(partial(all_round, outliers=outliers), count) for outliers in (120, 200)]
    results = {
        name: np.array([[errors(_mixture(t, **options).ellipsoid, t.truth)[1] for t in case] for case in cases])
        for name, options in {"w and M from RDOS": {}, **weights, **components}.items()
    }
    text = paragraphs(
        "### RDOS ablation",
        f"Mean shape error of {count} trials, with the starting outlier weight w or the number of components M set "
        "by hand. EM cannot leave w = 0, so `mixture` starts from 0.01 there, which the paper does not.",
        table(["Start", "120 outliers", "200 outliers"], ([name, *map(_mean, rows)] for name, rows in results.items())),
    )
    rdos = results["w and M from RDOS"].ravel()
    return text, [
        _comparison(claim, rdos, {name: results[name].ravel() for name in rivals})
        for claim, rivals in (
            ("w from RDOS is better than a fixed w", weights),
            ("M from RDOS is better than a small M", components),
        )
    ]
