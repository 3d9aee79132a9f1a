"""The step for one side of a surface under heavy noise along the rays.

The surface model takes a point that lies behind the rim for one of the hidden side, and so comes out too shallow.
Here each point answers for the place where its own ray meets the front.
"""

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Vector, thinned
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.linear import eigh, solve
from ellipsoid_fitter_ros.fitting.surface import SEEN_FROM_THERE

HEAVY = 0.06  # radii
ALONG = 0.6  # share of the noise's variance
FAR = 1e3  # radii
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
    points, weights = thinned(finding.sample.points, MOST_POINTS), thinned(finding.touching.weight, MOST_POINTS)
    stiffness, pull = _kernels.ranged_sums(surface, points, weights, eye)
    step = solve(stiffness[None], pull[None, :, None])[..., 0]
    covariance = solve(prior.stiffened(surface.to_sphere, stiffness[None]), np.eye(9)[None])[0] * quality.sharing
    return (step if prior.is_free else prior.best_step(surface.to_sphere, stiffness[None], step))[0], covariance
