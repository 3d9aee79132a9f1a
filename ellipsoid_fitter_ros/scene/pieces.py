"""Cutting bent or branched groups of points into a few compact pieces, each of which gets a bound."""

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Indices, Points, spread_rows
from ellipsoid_fitter_ros.geometry.enclosing import Boxes, principal_boxes

DEPTH = 3  # so at most eight pieces
SAVING = 0.87  # a cut must shrink the volume to this share
POINTS_PER_GROUP = 256


def cut_into_pieces(groups: list[Points], details: Floats) -> list[Indices]:
    """For each group, its points' pieces, numbered below 2 ** DEPTH.

    Halves every group again and again, then keeps the cuts that save volume. Boxes are measured with their group's
    `detail` added to each side, so that a compact object stays one solid piece instead of a hollow shell.
    """
    surveys = [group[spread_rows(len(group), POINTS_PER_GROUP)] for group in groups]
    points = np.concatenate(surveys)
    labels = np.repeat(np.arange(len(groups), dtype=np.int32), [len(survey) for survey in surveys])
    levels = [principal_boxes(points, labels, len(groups))]
    if (levels[0].half_extents[:, 2] < details).all():
        return [np.zeros(len(group), np.int32) for group in groups]
    for level in range(1, DEPTH + 1):
        labels = 2 * labels + _beyond_middle(points, labels, levels[-1])
        levels.append(principal_boxes(points, labels, len(groups) << level))

    costs = [(2 * boxes.half_extents + details.repeat(1 << i)[:, None]).prod(axis=1) for i, boxes in enumerate(levels)]
    worth_cutting: list[np.ndarray] = []
    for level in reversed(range(DEPTH)):
        halves = costs[level + 1].reshape(-1, 2).sum(axis=1) / SAVING
        worth_cutting.insert(0, halves < costs[level])
        costs[level] = np.minimum(halves, costs[level])
    return [_pieces(group, number, levels, worth_cutting) for number, group in enumerate(groups)]


def _beyond_middle(points: Points, labels: Indices, boxes: Boxes) -> Indices:
    normals = boxes.axes[:, 2]
    along = np.einsum("ni,ni->n", points, normals.take(labels, axis=0))
    return np.asarray(along > (normals * boxes.centers).sum(axis=1).take(labels), np.int32)


def _pieces(points: Points, group: int, levels: list[Boxes], worth_cutting: list[np.ndarray]) -> Indices:
    pieces = np.zeros(len(points), np.int32)

    def cut(level: int, node: int, within: np.ndarray) -> None:
        if level < DEPTH and worth_cutting[level][node]:
            normal = levels[level].axes[node, 2]
            beyond = within & (points @ normal > normal @ levels[level].centers[node])
            np.add(pieces, beyond * np.int32(1 << level), out=pieces)
            cut(level + 1, 2 * node, within & ~beyond)
            cut(level + 1, 2 * node + 1, beyond)

    cut(0, group, np.ones(len(points), bool))
    return pieces
