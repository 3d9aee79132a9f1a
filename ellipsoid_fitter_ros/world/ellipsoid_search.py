"""Where a frame looks for further ellipsoids, and how much work that may take."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Mask, Points, Rows
from ellipsoid_fitter_ros.fitting.found import Found
from ellipsoid_fitter_ros.fitting.heap import FEWEST_INLIERS, Effort, Search
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.pieces import Pieces

CHANGED = 0.15  # share of a cluster's voxels; noise makes fewer new
LONGEST_WAIT = 12  # frames
DETAIL = 10.0, 40.0  # a cluster of n returns is seeded on so many times the root of n, as far as the effort allows
FIRST = Effort(points=20_000, seeds=48, rounds=2, failures=3)  # a single cloud has no other chance
LATER = Effort(points=7000, seeds=16, rounds=1, failures=1)
WORK_PER_FRAME = 4500  # as `Search` counts it
CREDIT = 2 * WORK_PER_FRAME  # for a change, so that it need not wait for the work on still things

_NO_TRACK = 2**62


class Searcher:
    """A cluster waits twice as long as it had been unchanged at its last search. Work in vain is paid off first."""

    def __init__(self) -> None:
        # By ascending track: the frames in which each cluster last changed and was searched, and its most change since.
        self._tracks, self._history = np.array([_NO_TRACK]), np.zeros((1, 3))
        self._frame = self._searches = 0
        self._debt = 0.0

    def due(self, clusters: Pieces, tracks: Labels, changed: Floats, missing: Floats) -> Rows:
        """Begins a frame. The clusters to search now; only those in the (k, 4) balls where one is `missing`, if any."""
        now = self._frame = self._frame + 1
        self._debt, sizes = max(self._debt - WORK_PER_FRAME, 0), clusters.sizes
        rows = np.flatnonzero((sizes >= FEWEST_INLIERS) & (tracks > 0))
        rows = rows[tracks[rows].argsort(kind="stable")]
        tracks, places = tracks[rows], self._tracks.searchsorted(tracks[rows])
        self._history[-1] = now, now - LONGEST_WAIT, 1  # of a new one
        history = self._history[np.append(np.where(self._tracks[places] == tracks, places, -1), -1)]
        self._tracks, self._history = np.append(tracks, _NO_TRACK), history
        changed_at, searched_at, novelty = history[:-1].T
        changed_at[changed[rows] > CHANGED], novelty[:] = now, np.maximum(novelty, changed[rows])
        waited, stillness = now - searched_at, searched_at - changed_at
        is_due = _within(clusters, rows, missing) & (changed_at == now) if len(missing) else np.zeros(len(rows), bool)
        if not is_due.any() and self._debt <= CREDIT * (stillness < 0).any():
            is_due = waited >= np.minimum(2 * stillness, LONGEST_WAIT)
        if not is_due.any():
            return rows[:0]
        # Small clusters and those that change most come round most often, but none starves.
        samples = _sample_sizes(sizes[rows], DETAIL[0])
        order = np.argsort(-waited * (CHANGED + novelty) / np.sqrt(samples), kind="stable")
        order = order[is_due[order]]
        samples = samples[order]
        order = order[samples.cumsum() - samples < self._effort.points]
        searched_at[order], novelty[order] = now, 0
        return rows[order]

    def search(self, heap: Heap, clusters: Pieces, rows: Rows, known: Surfaces) -> Iterator[Found]:
        search = Search(heap, known, self._effort, self._searches)
        self._searches += 1
        yield from search.among(_sample(clusters, rows, search.effort.points))
        if search.effort is LATER:
            self._debt = min(self._debt + search.wasted, CREDIT + LONGEST_WAIT / 2 * WORK_PER_FRAME)

    @property
    def _effort(self) -> Effort:
        return LATER if self._searches else FIRST


def _sample_sizes(sizes: Indices, detail: float) -> Indices:
    return np.minimum(sizes, (detail * np.sqrt(sizes)).astype(np.int32))


def _sample(clusters: Pieces, rows: Rows, wanted: int) -> Points:
    """Evenly spread over each cluster, with a jitter that avoids beating with the columns of an image."""
    sizes = clusters.sizes[rows]
    counts = _sample_sizes(sizes, min(max(wanted / np.sqrt(sizes).sum(), DETAIL[0]), DETAIL[1]))
    steps = np.arange(counts.sum())
    jitter = (steps * 40503 & 0xFFFF) / 0x10000
    within = (steps - (counts.cumsum() - counts).repeat(counts) + jitter) * (sizes / counts).repeat(counts)
    return clusters.points.take(clusters.starts[rows].repeat(counts) + within.astype(np.intp), axis=0)


def _within(clusters: Pieces, rows: Rows, balls: Floats) -> Mask:
    middles = clusters.points.take((clusters.starts[rows] + clusters.starts[rows + 1]) // 2, axis=0)
    return np.asarray((cdist(middles, balls[:, :3]) < balls[:, 3]).any(axis=1))
