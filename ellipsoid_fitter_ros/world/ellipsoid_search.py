"""Where a frame looks for further ellipsoids, and how much work that may take."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points, Rows, thinned
from ellipsoid_fitter_ros.fitting.found import Found
from ellipsoid_fitter_ros.fitting.heap import FEWEST_INLIERS, Effort, Search
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.pieces import Pieces

CHANGED = 0.15  # share of a cluster's voxels; noise makes fewer new
LONGEST_WAIT = 12  # frames
DETAIL = 16.0  # a cluster of n returns is seeded on so many times the root of n
FIRST, LATER = Effort(points=12_000, seeds=32, failures=4), Effort(points=5000, seeds=16, failures=2)
WORK_PER_FRAME = 4000  # as `Search` counts it


class History(NamedTuple):
    changed_at: int  # frames
    searched_at: float = -math.inf


class Searcher:
    """A cluster waits twice as long as it had been unchanged at its last search. Work in vain is paid off first."""

    def __init__(self) -> None:
        self._histories: dict[int, History] = {}
        self._frame = self._searches = 0
        self._debt = 0.0

    def due(self, clusters: Pieces, tracks: Indices, changed: Floats, missing: Floats) -> list[int]:
        """Begins a frame. The clusters to search now; first those in the (k, 4) balls in which one is `missing`."""
        self._frame, self._debt = self._frame + 1, max(self._debt - WORK_PER_FRAME, 0)
        now, sizes, former = self._frame, clusters.sizes, self._histories
        rows = np.flatnonzero(sizes >= FEWEST_INLIERS)
        urgent = _within(clusters, rows, missing) & (changed[rows] > CHANGED)
        self._histories, waiting = {}, []
        for row, track, share, first in zip(
            *(a.tolist() for a in (rows, tracks[rows], changed[rows], urgent)), strict=True
        ):
            history = former.get(track) or History(now)
            self._histories[track] = history = History(now, history.searched_at) if share > CHANGED else history
            waited = now - history.searched_at
            if first or (
                not self._debt and waited >= min(2 * (history.searched_at - history.changed_at), LONGEST_WAIT)
            ):
                waiting.append(
                    (not first, -waited * (1 + (history.changed_at > history.searched_at)), -sizes[row], row)
                )
        chosen, room = [], self._effort.points
        for *_, row in sorted(waiting):
            if room > 0:
                chosen.append(row)
                room -= _sample_size(sizes[row])
                self._histories[int(tracks[row])] = self._histories[int(tracks[row])]._replace(searched_at=now)
        return chosen

    def search(self, heap: Heap, clusters: Pieces, rows: list[int], known: Surfaces) -> Iterator[Found]:
        groups = (clusters.points[clusters.starts[row] : clusters.starts[row + 1]] for row in rows)
        places: Points = np.concatenate([thinned(points, _sample_size(len(points))) for points in groups])
        search = Search(heap, known, self._effort, self._searches)
        self._searches += 1
        yield from search.among(places)
        self._debt = min(self._debt + search.wasted, LONGEST_WAIT / 2 * WORK_PER_FRAME)

    @property
    def _effort(self) -> Effort:
        return LATER if self._searches else FIRST


def _sample_size(size: int) -> int:
    return min(size, int(DETAIL * math.sqrt(size)))


def _within(clusters: Pieces, rows: Rows, balls: Floats) -> Mask:
    if not len(balls):
        return np.zeros(len(rows), bool)
    middles = clusters.points.take((clusters.starts[rows] + clusters.starts[rows + 1]) // 2, axis=0)
    return np.asarray((((middles[:, None] - balls[:, :3]) ** 2).sum(axis=2) < balls[:, 3] ** 2).any(axis=1))
