"""Far from the origin, float32 and short text have no digits left for shapes. The values tell, whatever their type."""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Points, thinned
from ellipsoid_fitter_ros.cloud.crop import FARTHEST
from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.returns import Returns
from ellipsoid_fitter_ros.config import Config

TEXT_DIGITS = 6  # as C's %g and C++'s streams print
LEAST_VALUES = 10  # fewer may be round by chance
SHARE_OF_OBJECT = 0.005  # of its size, the coarsest step that a single fit bears


def check_rounding(returns: Returns, region: Points, config: Config) -> None:
    """Raises CloudError."""
    size, scale = float(abs(returns.sample[len(returns.sample) // 2]).max()), config.input.scale
    if not 1e3 < size < FARTHEST or len(returns.sample) < LEAST_VALUES or returns.spread() > size / 10:
        return
    tolerance = config.scene.plane_tolerance / 2
    if not config.scene.enabled and len(region):
        tolerance = SHARE_OF_OBJECT * float(np.ptp(thinned(region, 1000), axis=0).max())
    given = returns.sample[abs(returns.sample).max(axis=1) < 2 * size] / scale
    for cause, step in (f"{TEXT_DIGITS} digits", _text_step(given)), ("float32", _float_step(given)):
        if step * scale > tolerance:
            raise CloudError(
                f"coordinates near {size:.3g} are rounded to steps of {step * scale:.3g} m, by {cause}; "
                "give them as float64 with all their digits, or in a frame whose origin is near the sensor"
            )


def _text_step(points: Points) -> float:
    values = abs(points[abs(points) > 1e-6])
    steps = 10 ** (np.floor(np.log10(values)) - TEXT_DIGITS + 1)
    return float(steps.max(initial=0)) if (abs(values / steps - np.rint(values / steps)) < 1e-6).all() else 0.0


def _float_step(points: Points) -> float:
    """Also if they have been printed since: then each is near a float32, and no two are near the same."""
    singles = points.astype(np.float32)
    step = float(np.spacing(abs(singles).max()))
    is_near = math.isfinite(step) and abs(singles - points).max() < 0.1 * step
    return step if is_near and len(np.unique(singles)) == len(np.unique(points)) else 0.0
