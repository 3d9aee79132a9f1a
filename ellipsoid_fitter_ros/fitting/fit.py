"""`fit_ellipsoid`: checks the arguments, runs a method and reports on the result."""

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import as_points, as_viewpoint
from ellipsoid_fitter_ros.fitting.mixture import MixtureOptions, fit_mixture
from ellipsoid_fitter_ros.fitting.quality import assess, shape_covariance
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.search import QUICK, search
from ellipsoid_fitter_ros.fitting.surface import contacts
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid


def fit_ellipsoid(
    points: ArrayLike,
    viewpoint: ArrayLike | None = None,
    method: str = "auto",
    initial: Fit | Ellipsoid | None = None,
    options: MixtureOptions | None = None,
) -> Fit:
    points = as_points(points)
    as_viewpoint(viewpoint, len(points))
    sample = Sample.of(points, 16384)
    solution = search(sample, QUICK)
    quality = assess(solution, sample)
    inliers = np.nan_to_num(contacts(solution.surface, sample, points).weight) > 0.5
    ellipsoid = solution.surface.ellipsoid()
    if method == "mixture":
        ellipsoid = fit_mixture(sample.points, options or MixtureOptions()).ellipsoid
    covariance = shape_covariance(solution.surface.to_sphere[0], quality.step_covariance)
    return Fit(
        ellipsoid,
        inliers,
        quality.sigma,
        1 - float(solution.surface.share[0]),
        solution.iterations,
        solution.converged,
        quality.coverage,
        quality.doubt < 1,
        covariance,
    )
