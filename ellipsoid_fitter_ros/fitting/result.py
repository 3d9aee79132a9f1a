"""What a fit returns or raises."""

from dataclasses import dataclass

from ellipsoid_fitter_ros.arrays import Floats, Mask
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid


class FitError(ValueError):
    """The points are too few, or span no volume."""


class CoplanarError(FitError):
    """The points span an area but no volume."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The best estimate of a surface. About half of the inliers lie outside it, so it is no collision bound."""

    ellipsoid: Ellipsoid
    inliers: Mask  # one per input row; false for non-finite rows
    sigma: float  # standard deviation of the inliers' distance from the surface
    outlier_ratio: float
    iterations: int
    converged: bool
    coverage: float  # share of the surface that the inliers sample
    is_ellipsoid: bool  # the points really lie on it, and determine it
    covariance: Floats | None  # 9 x 9 over the centre and the upper triangle of `ellipsoid.matrix`; None if unknown
    label: int | None = None  # the detector's label that it answers
