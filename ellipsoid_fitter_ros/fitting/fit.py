"""`fit_ellipsoid`: checks the arguments, runs a method and reports on the result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, as_points, as_viewpoint
from ellipsoid_fitter_ros.fitting.em import converge
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.mixture import MixtureOptions, fit_mixture
from ellipsoid_fitter_ros.fitting.prior import FREE, Prior
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.search import follow, search
from ellipsoid_fitter_ros.fitting.settle import Settled, settle
from ellipsoid_fitter_ros.fitting.surface import Surfaces, contacts
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid

MOST_FITTED_POINTS = 16_384  # beyond this, bias outweighs what more points would gain
CHUNK = 16_384


def fit_ellipsoid(
    points: ArrayLike,
    viewpoint: ArrayLike | None = None,
    method: str = "auto",
    initial: Fit | Ellipsoid | None = None,
    options: MixtureOptions | None = None,
    shape: str = "any",
    sizes: tuple[float, float] | None = None,
) -> Fit:
    """Fits an ellipsoid to (n, 3) points in any unit, ignoring outliers and non-finite rows.

    `viewpoint` is where the sensor was, (3,) or (n, 3). `method` is "auto", or "mixture" for the paper's with its
    `options`. `initial` is an earlier fit for "auto" to start from. Both `viewpoint` and `initial` are only hints.
    `shape` is "any", "spheroid" or "sphere", and `sizes` are the least and the greatest semi-axis.
    Raises FitError if the points are too few or span no volume.
    """
    if method not in ("auto", "mixture"):
        raise ValueError(f"method must be 'auto' or 'mixture', not {method!r}")
    if options is not None and method != "mixture":
        raise ValueError("options apply to method='mixture' only")
    if not isinstance(initial, Fit | Ellipsoid | None):
        raise TypeError(f"initial must be a Fit, an Ellipsoid or None, not {type(initial).__name__}")
    prior = Prior.of(shape, sizes)
    if method == "mixture" and not prior.is_free:
        raise ValueError("shape and sizes apply to method='auto' only")
    points = as_points(points)
    viewpoint = as_viewpoint(viewpoint, len(points))
    if method == "mixture":
        return _fit_by_mixture(points, options or MixtureOptions())
    return fit_surface(points, viewpoint, initial, prior=prior)


def fit_surface(
    points: Points,
    viewpoint: Floats | None,
    initial: Fit | Ellipsoid | None,
    searcher: Callable[[Sample], Finding] = search,
    limit: int = MOST_FITTED_POINTS,
    prior: Prior = FREE,
) -> Fit:
    """The "auto" method on at most `limit` of the points; `searcher` runs unless the warm start holds."""
    sample = Sample.of(points, limit, viewpoint, prior)
    finding = None if initial is None else _warm_start(initial, sample)
    if finding is None:
        finding = searcher(sample)
    outline = finding.outline()
    settled = settle(finding, outline)
    return settled.report(_inliers(settled.finding, points), 1 - settled.finding.share)


def _warm_start(initial: Fit | Ellipsoid, sample: Sample) -> Finding | None:
    """None if the start is stale: it must end on an ellipsoid that explains the points about as well as before."""
    if isinstance(initial, Ellipsoid):
        finding = follow(initial, 0.0, 0.8, sample)
        return finding if finding.convincing and finding.solution.converged and finding.share > 0.9 else None
    if not initial.is_ellipsoid:
        return None
    share = 1 - initial.outlier_ratio
    finding = follow(initial.ellipsoid, initial.sigma, share, sample)
    as_sharp = finding.quality.sigma <= 1.5 * initial.sigma + 1e-4 * initial.ellipsoid.semi_axes[0]
    as_many = finding.share > 0.75 * share
    return finding if finding.quality.doubt < 1 and finding.solution.converged and as_sharp and as_many else None


def _fit_by_mixture(points: Points, options: MixtureOptions) -> Fit:
    """The paper's estimate, judged by the surface model with the shape held still. It has no covariance."""
    sample = Sample.of(points, options.max_points)
    found = fit_mixture(sample.points, options)
    start = Surfaces.around(found.ellipsoid, found.sigma / found.ellipsoid.semi_axes[1], 1 - found.outlier_ratio)
    finding = Finding.of(converge(start, sample, 20, hold_shape=True), sample)
    fit = Settled(finding, found.ellipsoid, None).report(_inliers(finding, points), 1 - finding.share)
    return replace(fit, iterations=found.iterations, converged=found.converged)


def _inliers(finding: Finding, points: Points) -> Mask:
    if finding.sample.points is points:
        return finding.touching.weight > 0.5
    chunks = (replace(finding.sample, points=points[start : start + CHUNK]) for start in range(0, len(points), CHUNK))
    return np.concatenate([contacts(finding.solution.surface, chunk).weight > 0.5 for chunk in chunks])
