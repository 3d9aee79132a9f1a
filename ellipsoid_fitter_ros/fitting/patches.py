"""Where an ellipsoid may be: the balls that fit the convex patches of a cloud, at every scale."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, Vector, spread_rows, stacked, taken, thinned
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.geometry.grid import even_cells, one_per_even_cell
from ellipsoid_fitter_ros.geometry.normals import dot, length

MOST_POINTS = 60_000
MOST_ANCHORS = 2000
SURVEY = 512
FULLEST = 2  # points in the smallest cells, on average
MOST_REFINEMENTS = 3
FEWEST_CELLS = 9
CELLS_PER_RADIUS = 1.5, 14.0  # least and most at which a patch shows an ellipsoid
TURN = 0.12, 1.1  # radians by which a patch bends, from its middle to a typical cell
MOST_OVAL = 5.0  # ratio of the curvatures
LEAST_BULGE = 6.0  # of the lesser curvature, in residuals
SAME = 0.8  # radii between the centres of two balls that are one


class Balls(NamedTuple):
    centers: Points
    radii: Floats
    normals: Points  # of the patch
    residuals: Floats

    @classmethod
    def none(cls) -> Balls:
        return cls(np.empty((0, 3)), np.empty(0), np.empty((0, 3)), np.empty(0))

    @classmethod
    def joined(cls, *groups: Balls) -> Balls:
        return cls(*stacked(*groups))

    def at(self, rows: NDArray[np.integer]) -> Balls:
        return Balls(*taken(self, rows))


def convex_patches(points: Points, eye: Vector | None, prior: Prior, turn: int) -> Balls:
    """The clearest first. Each scale is tried at only so many cells, and at others in another `turn`."""
    found = [np.empty((0, 12))]
    for centers, counts, links in _scales(thinned(points, MOST_POINTS), prior):
        linked = np.flatnonzero(_kernels.link_counts(len(counts), links) >= 4)
        anchors = linked.take(spread_rows(len(linked), min(len(linked), MOST_ANCHORS)) + turn, mode="wrap")
        found.append(_kernels.curved_patches(centers, counts, links, anchors))
    table = np.concatenate(found)
    table = table[table[:, 6] * table[:, 7] > 0]
    places, normals = table[:, :3], table[:, 3:6] * np.sign(table[:, 6:7])
    lesser, greater = np.sort(abs(table[:, 6:8])).T
    residuals, sizes, cells, widths = table[:, 8:].T
    radii = (lesser * greater) ** -0.5
    bulges = lesser * widths * np.sqrt(cells - 6) / (residuals + 0.003 * sizes)
    chosen = (cells >= FEWEST_CELLS) & (greater < MOST_OVAL * lesser) & (bulges > LEAST_BULGE)
    chosen &= (
        (TURN[0] * radii < sizes) & (sizes < TURN[1] * radii) & (prior.least < 2 * radii) & (radii < 2 * prior.greatest)
    )
    if eye is not None:
        chosen &= dot(normals, eye - places) > 0
    rows = np.flatnonzero(chosen)
    radii = np.clip(radii, prior.least, prior.greatest)
    return Balls(places - radii[:, None] * normals, radii, normals, residuals).at(rows[np.argsort(-bulges[rows])])


def distinct(centers: Points, radii: Floats, most: int, taken: int = 0) -> Indices:
    """The rows of the balls that are not the same as an earlier one. The first `taken` only rule others out."""
    rows = np.arange(len(radii))
    kept: list[int] = []
    while len(rows) and len(kept) < most:
        first, rows = rows[0], rows[1:]
        others = length(centers.take(rows, axis=0) - centers[first]) > SAME * np.minimum(radii.take(rows), radii[first])
        rows = rows[others | (rows < taken)]
        if first >= taken:
            kept.append(first)
    return np.array(kept, np.int32)


def _scales(points: Points, prior: Prior) -> Iterator[tuple[Points, Indices, Indices]]:
    """The centres, counts and links of ever larger cells, from those that hold a few points where they are dense."""
    if len(points) < 2 * FEWEST_CELLS:
        return
    survey = thinned(points, SURVEY)
    squares = _kernels.spacings(survey - survey[0])
    size = math.sqrt(np.quantile(squares, 0.25) * len(survey) / len(points)) * 1.2
    # Among many small things the survey's neighbours lie on other things, and so too far apart.
    for _ in range(MOST_REFINEMENTS if size > 0 else 0):
        fullness = len(points) / len(one_per_even_cell(points, size))
        if fullness < 2 * FULLEST:
            break
        size *= math.sqrt(FULLEST / fullness)
    size, counts = max(size, prior.least / CELLS_PER_RADIUS[1]), np.ones(len(points), np.int32)
    size = min(size, prior.greatest / CELLS_PER_RADIUS[1] * 4)
    while len(points) >= FEWEST_CELLS and 0 < size < prior.greatest / CELLS_PER_RADIUS[0]:
        cell_of, _, _, points, links = even_cells(points, size, 0)
        counts, size = np.bincount(cell_of, counts).astype(np.int32), 2 * size
        yield points, counts, links
