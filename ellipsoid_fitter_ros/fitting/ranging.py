"""The step for one side of a surface under heavy noise along the rays.

The surface model takes a point that lies behind the rim for one of the hidden side, and so comes out too shallow.
Here each point answers for the place where its own ray meets the front.
"""

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Vector, thinned
from ellipsoid_fitter_ros.fitting.covariance import step_terms
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.linear import eigh
from ellipsoid_fitter_ros.fitting.noise import SEEN_FROM_THERE
from ellipsoid_fitter_ros.geometry.normals import dot, length, unit

HEAVY = 0.06  # radii
ALONG = 0.6  # share of the noise's variance
FAR = 1e3  # radii
GRAZING = 0.2  # cosine; a ray's direction is taken to be as uncertain as its range is at this incidence
WIDEST = 5.0  # standard deviations, at which a point's weight has fallen to 0
MOST_POINTS = 4096


def ranging_eye(finding: Finding, viewpoint: Vector | None) -> Vector | None:
    """Where the rays come from, if the noise is heavy and lies along them. Without a viewpoint, the noise tells."""
    surface = finding.solution.surface
    if finding.quality.noise < HEAVY or (viewpoint is None and not surface.is_one_sided):
        return None
    (variances,), (axes,) = eigh(surface.noise)
    ray = axes[:, 2] * np.sign(axes[:, 2] @ surface.facing[0]) if viewpoint is None else surface.towards(viewpoint)[0]
    if ray @ surface.noise[0] @ ray < ALONG * variances.sum() or ray @ surface.facing[0] < SEEN_FROM_THERE:
        return None
    return surface.center[0] + FAR * np.linalg.solve(surface.to_sphere[0], ray) if viewpoint is None else viewpoint


def ranged_step(finding: Finding, eye: Vector) -> tuple[Floats, Floats]:
    """The (9,) Gauss-Newton step for the ranges, with Tukey's weights, and its covariance."""
    surface, quality, prior = finding.solution.surface, finding.quality, finding.sample.prior
    points, to_sphere = thinned(finding.sample.points, MOST_POINTS), surface.to_sphere[0]
    places, rays = (points - surface.center) @ to_sphere.T, unit((points - eye) @ to_sphere.T)
    passing = places - dot(places, rays)[:, None] * rays
    cosines, misses = np.sqrt(np.maximum(1 - dot(passing, passing), 0)), np.maximum(length(passing) - 1, 0)
    normals, errors = unit(passing - cosines[:, None] * rays), dot(places, rays) + cosines
    deviation = 1.48 * _median(abs(errors), thinned(finding.touching.weight, MOST_POINTS)) + 1e-9
    weights = np.maximum(1 - (errors**2 + (misses / GRAZING) ** 2) / (WIDEST * deviation) ** 2, 0) ** 2
    terms = step_terms(normals.T)
    weighted = terms * (weights / (cosines**2 + GRAZING**2) / deviation**2)
    stiffness = (weighted @ terms.T + np.eye(9))[None]
    step = np.linalg.solve(stiffness[0], weighted @ (dot(normals, places) - 1))[None]
    covariance = np.linalg.inv(prior.stiffened(surface.to_sphere, stiffness))[0] * quality.sharing
    return prior.best_step(surface.to_sphere, stiffness, step)[0], covariance


def _median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    sums = weights[order].cumsum()
    return float(values[order[np.searchsorted(sums, sums[-1] / 2)]])
