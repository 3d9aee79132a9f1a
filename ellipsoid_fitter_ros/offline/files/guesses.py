"""What the numbers tell where no header does. A doubt is a refusal that names the option to settle it."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros.arrays import Floats, spread_rows
from ellipsoid_fitter_ros.offline.errors import RecordingError

Sample: TypeAlias = dict[int, Floats]  # every so many values of each column of numbers, by its place
SAMPLE_ROWS = 1000
MOST_COLUMNS = 16  # more are not the attributes of a point, but a transposed cloud or an image
CHOOSE = "choose x, y and z with --columns"
_CLOCK = 1e9  # Unix and GPS time are past this, and no map coordinate is


def likely_places(sample: Sample) -> list[int]:
    """The first three columns after any sure index or time, unless another three are as likely."""
    if len(sample) < 3:
        raise RecordingError("there are fewer than three columns of numbers")
    table = np.column_stack(list(sample.values()))
    seen = np.isfinite(table[:, :3]).all(axis=1) & table[:, :3].any(axis=1)
    pool = list(sample)
    while len(pool) > 3 and _is_counter(sample[pool[0]], sample[pool[1]]):
        del pool[0]
    east, north, height = np.median(abs(np.nan_to_num(table[:, :3])), axis=0) if len(table) else (0, 0, 0)
    is_map = height < 1e4 < 1e5 < min(east, north) <= max(east, north) < 1e8  # which may well be a grid
    if len(pool) > 3 and seen.sum() > 1 and not (is_map and pool[0] == next(iter(sample))):
        doubts = list(_doubts({place: np.nan_to_num(sample[place][seen]).clip(-1e30, 1e30) for place in pool}))
        for doubt, rest in doubts:
            if odd := [place for place in pool[:3] if place not in rest[:3]]:
                example = ",".join(str(place + 1) for place in doubts[-1][1][:3])
                raise RecordingError(f"there is no header, and column {odd[0] + 1} {doubt}; {CHOOSE}, as in {example}")
    return pool[:3]


def _is_counter(values: Floats, following: Floats) -> bool:
    steps = np.diff(values)
    counts = len(steps) > 2 and steps[0] >= 1 and (steps == steps[0]).all() and not (values % 1).any()
    return bool(counts or ((values > _CLOCK).all() and len(values) and not (abs(following) > _CLOCK / 100).any()))


def _doubts(columns: Sample) -> Iterator[tuple[str, list[int]]]:
    """Each test in turn, with the columns that have passed so far. One that would leave no three proves nothing."""
    pool = list(columns)
    triples = {
        tuple(pool[k : k + 3]): np.c_[tuple(columns[at] for at in pool[k : k + 3])] for k in range(len(pool) - 2)
    }
    units = [places for places, each in triples.items() if np.median(abs(np.linalg.norm(each, axis=1) - 1)) < 1e-3]
    whole = {at for at, each in columns.items() if each.min() >= -1 and not (each % 1).any()}
    flat = {pool[2]} if not columns[pool[2]].any() else set()  # z of a planar scan
    steps = {at: np.diff(each) * np.sign(each[-1] - each[0] or 1) for at, each in columns.items()}
    distinct = [len(np.unique(each)) for each in columns.values()]
    ordered = {at for at, each in steps.items() if len(each) > 2 and (each >= 0).all()} - {pool[2]}
    for doubt, odd in (
        ("looks like a normal", {at for places in units if places[0] > pool[2] for at in places}),
        ("has whole numbers, like an index or a time", whole - flat),
        ("looks like a normal", {at for places in units for at in places}),
        ("spans 0 to 1, like a colour", {at for at, e in columns.items() if 0 <= e.min() < 0.1 < 0.9 < e.max() <= 1}),
        ("looks like a time", {at for at, each in columns.items() if each.min() > _CLOCK}),
        ("is in order, like an index or a time", {pool[0]} if ordered and (steps[pool[0]] > 0).all() else set()),
        ("is in order, like an index or a time", ordered),
        ("repeats, like an index or a time", {pool[0]} if 4 * distinct[0] < min(distinct[1:4]) else set()),
    ):
        if len(rest := [at for at in pool if at not in odd]) >= 3:
            yield doubt, (pool := rest)
    if len(pool) > 3 and min(distinct[:3]) > 30:  # a time in no order, or an intensity, spreads a surface over a volume
        thickness = {places: _thickness(each) for places, each in triples.items() if set(places) <= set(pool)}
        first = thickness.get(tuple(pool[:3]), 0.0)
        if first > 0.25 and (best := min(thickness.values())) < first / 3:
            yield "fills a volume where others form a surface", [*next(k for k in thickness if thickness[k] == best)]


def _thickness(points: Floats) -> float:
    """The variance across a typical neighbourhood as a share of that along it: about 0.5 in a volume."""
    points = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-30)
    near = points[cKDTree(points).query(points[:: len(points) // 100 + 1], 12)[1]]
    spreads = np.linalg.svd(near - near.mean(axis=1, keepdims=True), compute_uv=False) ** 2 + 1e-12
    return float(np.median(spreads[:, 2] / spreads[:, 1]))


def likely_width(values: NDArray[Any]) -> int | None:
    """The floats per point of a raw file: the period with which their signs, sizes and wholeness recur."""
    rows = spread_rows(len(values), 20 * SAMPLE_ROWS)
    sample = np.nan_to_num(values[rows].astype(float), posinf=0, neginf=0)
    traits = [np.searchsorted(np.sort(each), each) for each in (sample, abs(sample), sample % 1 == 0)]
    traits = [(each - each.mean()) / (each.std() or 1) for each in traits]
    scores = {}
    for width in range(1, MOST_COLUMNS + 1):  # the variance that it explains, less what chance would
        means = sum(np.bincount(rows % width, each) ** 2 for each in traits) / np.bincount(rows % width).clip(1)
        scores[width] = means.sum() - 8 * width
    # A lidar's rings take turns, so a multiple of the width explains a little more.
    best = max(scores.values())
    width = 4 if scores[4] == best else next((each for each, score in scores.items() if score > 0.7 * best), 1)
    sizes = abs(sample[(rows % width < 3) & (sample != 0)])
    is_plausible = len(sizes) and np.mean((sizes > 1e-9) & (sizes < _CLOCK)) > 0.9 and sample[rows % 2 == 0].any()
    return width if width >= 3 and is_plausible and scores[width] > 0.85 * best else None
