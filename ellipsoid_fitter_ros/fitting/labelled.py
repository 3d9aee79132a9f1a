"""One ellipsoid for each label of a detector, whose masks bleed onto leaves and background."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ellipsoid_fitter_ros.arrays import Indices, Labels, Mask, Points, Vector
from ellipsoid_fitter_ros.fitting.em import best_step, converge
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.found import Found, among
from ellipsoid_fitter_ros.fitting.outline import Outline
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.search import search_object
from ellipsoid_fitter_ros.fitting.settle import Settled, settle
from ellipsoid_fitter_ros.fitting.solid import is_solid
from ellipsoid_fitter_ros.fitting.surface import ONE_SIDED, Surfaces
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import length, unit
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY

MOST_POINTS = 1024
WIDEST, DEEPEST = 2.5, 1.5  # of a body, in median distances from its middle; a ball's front has a radius of 1.35
FLAT = 0.5  # axis ratio; a doubtful fit that is flatter has only found the depth missing
BEHIND = 0.7  # radii from the middle of a ball's front to its centre
FIRST_SPREAD = 0.1  # radii


def fit_labels(heap: Heap, labels: Labels) -> Iterator[tuple[Indices, Fit]]:
    """By label: its rows, and its best fit to them."""
    rows = np.flatnonzero(labels).astype(np.int32)
    rows = rows[np.argsort(labels[rows], kind="stable")]
    names, starts = np.unique(labels[rows], return_index=True)
    for label, own in zip(names.tolist(), np.split(rows, starts[1:]), strict=False):
        yield own, replace(_best_fit(heap, heap.points[own]), label=label)


def _best_fit(heap: Heap, points: Points) -> Fit:
    """The surface's own, if that is an ellipsoid. Otherwise the outline tells more than the depth does."""
    body = _body(points, heap.eye)
    try:
        sample = Sample.of(points[body], MOST_POINTS, heap.eye, heap.prior)
    except FitError:
        return _ball_around(points, body, heap.prior)
    outline = None if heap.eye is None else Outline.of(points[body], heap.eye, heap.sights)
    settled = settle(search_object(sample), outline)
    if outline is not None and not is_solid(settled, heap):
        settled = _from_outline(sample, outline)
    if is_solid(settled, heap):
        return among(Found.of(settled).fit, points)
    longest, middle, shortest = settled.ellipsoid.semi_axes
    if longest > WIDEST * length(np.ptp(sample.points, axis=0)) + heap.prior.least or shortest < FLAT * middle:
        return _ball_around(points, body, heap.prior)
    return replace(settled.report(body, 1 - float(body.mean())), is_ellipsoid=False)


def _body(points: Points, eye: Vector | None) -> Mask:
    """The points that are not far beside, before or behind the rest."""
    middle = np.median(points, axis=0)
    distances = length(points - middle)
    typical = np.median(distances)
    depths = 0.0 if eye is None else abs((points - middle) @ unit(middle - eye))
    return np.asarray((distances <= WIDEST * typical) & (depths <= DEEPEST * typical))


def _from_outline(sample: Sample, outline: Outline) -> Settled:
    away, radius = unit(outline.middle - outline.eye), outline.radius
    ball = Ellipsoid(outline.middle + BEHIND * radius * away, np.full(3, radius), IDENTITY)
    start = Surfaces.around(ball, FIRST_SPREAD, 0.8)._replace(facing=-ONE_SIDED * away[None])
    solution = converge(start, sample, 3, hold_shape=True)
    step = best_step(solution.surface, solution.expectation, sample.prior)[0]
    return settle(Finding.of(solution._replace(last_step=step), sample), outline)


def _ball_around(points: Points, body: Mask, prior: Prior) -> Fit:
    """For points that give no surface."""
    middle = points[body].mean(axis=0)
    distances = length(points[body] - middle)
    radius = min(max(float(distances.max()), prior.least, 1e-6), prior.greatest)
    return Fit(
        ellipsoid=Ellipsoid(middle, np.full(3, radius), IDENTITY),
        inliers=body,
        sigma=float(np.sqrt(np.mean((distances - radius) ** 2))),
        outlier_ratio=1 - float(body.mean()),
        iterations=0,
        converged=False,
        coverage=0.0,
        is_ellipsoid=False,
        covariance=None,
    )
