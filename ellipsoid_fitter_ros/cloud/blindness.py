"""Could the sensor look at all? A cloud that says nothing about free space must never read as clear.

Each check raises CloudError with the likely cause.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros.arrays import Floats, as_labels, as_viewpoint, spread_rows
from ellipsoid_fitter_ros.cloud.crop import FARTHEST
from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.returns import Returns, as_rays
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

MOST_WILD = 1 / 3  # share of the returns; of floats read in the wrong byte order, two thirds are
MOST_TOO_CLOSE = 0.5  # share of the rays
MORE_TOO_CLOSE = 0.15  # than is usual; a gripper's fingers may always be
MOST_OWN = 0.98  # share of the returns
NEAREST, TOO_FAR = 0.02, 60.0  # times scene.near_range, between which a sensor sees something
FEW_RETURNS, FEW_SHARE = 200, 0.005  # up to either, they may all be strays; rain over removed ground gives more
WIDEST_RAYS = math.radians(1.5)  # between neighbours, in the direction in which they are closest
USUAL_CLOUDS = 50  # over which what is usual is averaged


def check_at_a_glance(view: View) -> None:
    """What shows without a pass over the points. Raises ValueError too, for arrays of the wrong shape."""
    rays = as_rays(view.points)
    as_viewpoint(view.viewpoint, len(rays))
    as_labels(view.labels, len(rays))
    some = rays[spread_rows(len(rays), 200)]
    if not (np.isfinite(some).all(axis=1) & (some != 0).any(axis=1)).any():
        check_readable(Returns.of(rays, None, 1.0))


def check_readable(returns: Returns) -> None:
    if returns.too_close > MOST_TOO_CLOSE * returns.rays:
        raise CloudError(_too_close(returns))
    if not len(returns.points):
        raise CloudError("the cloud has no valid return: every point is NaN, infinite or (0, 0, 0)")
    x, y, z = abs(returns.sample).T
    sizes = np.maximum(np.maximum(x, y), z)
    if (wild := np.count_nonzero((sizes > FARTHEST) | (sizes < 1e-30)) / len(sizes)) > MOST_WILD:
        raise CloudError(
            f"{wild:.0%} of the points are absurdly large or small: is_bigendian, or the type or offset of a field, "
            "does not match the data"
        )


def check_placed(viewpoint: Floats | None, cloud2target: RigidTransform) -> None:
    """A corrupt transform would take every point out of the region."""
    farthest = max(abs(cloud2target.translation).max(), 0 if viewpoint is None else abs(viewpoint).max())
    if not farthest <= FARTHEST:
        raise CloudError(f"a transform or the viewpoint puts the sensor {farthest:.3g} m away, which is absurd")


def check_ranges(returns: Returns, config: Config) -> None:
    """What a whole scene cannot look like, whatever came before."""
    near_range, crop = config.scene.near_range, config.crop
    if returns.viewpoint is not None or crop.max_range < math.inf:  # else the origin may be anywhere
        median = returns.range_at(0.5)
        is_far = returns.range_at(0.02) > TOO_FAR * near_range or median > 2 * TOO_FAR * near_range
        if is_far and returns.spread() > median / 10:  # a far map is a narrow one
            raise CloudError(
                f"the returns are around {median:,.0f} m away; for a cloud in millimetres set input.scale to 0.001, "
                "for a map sensor.unknown, or else raise scene.near_range"
            )
    if returns.viewpoint is not None and config.scene.enabled:
        if (farthest := returns.range_at(0.98)) < NEAREST * near_range:
            raise CloudError(f"the returns are within {farthest:.2g} m: the sensor is covered, or input.scale is wrong")
        if farthest < crop.min_range:
            raise CloudError(
                f"the returns are nearer than crop.min_range ({crop.min_range:g} m): the sensor is covered"
            )
    if _are_strays(returns, config.scene.cluster_gap):
        raise CloudError(
            f"the cloud holds only {len(returns.points):,} stray returns: the sensor is covered or dazzled"
        )


class Usual:
    """What one sensor gives while it can look. Blind clouds teach it nothing, so a cover is never got used to."""

    def __init__(self) -> None:
        self._clouds = 0
        self._returns = self._too_close = self._own = 0.0
        self._image = 0  # the rays of the last cloud, if it kept those that missed
        self._settings: object = None

    def check(self, returns: Returns, false_returns: int, own_returns: int, config: Config) -> None:
        """`own_returns` are those on the robot."""
        settings = config.crop.min_range, config.input.scale
        image = returns.rays if returns.rays > len(returns.points) else 0
        if settings != self._settings:
            self._clouds, self._settings = 0, settings
        elif image and self._image:  # a change of the resolution hides nothing
            self._returns *= image / self._image
        self._image = image
        too_near = len(returns.points) * int(returns.ranges.searchsorted(config.crop.min_range)) / len(returns.ranges)
        count = len(returns.points) + returns.too_far - max(too_near, false_returns)
        too_close = returns.too_close / returns.rays
        if self._clouds and too_close > self._too_close + MORE_TOO_CLOSE:
            raise CloudError(f"{_too_close(returns)}; {self._too_close:.0%} is usual")
        if self._clouds and count < config.input.min_return_share * self._returns:
            raise CloudError(
                f"the cloud has {count:,.0f} returns where {self._returns:,.0f} are usual: the sensor is covered, or "
                "something is too close to it; if it faces open space, lower input.min_return_share"
            )
        own = own_returns / (len(returns.points) + returns.too_far)
        if self._clouds and own > MOST_OWN > self._own + MORE_TOO_CLOSE:
            raise CloudError(f"the robot itself fills the view: {own:.0%} of the returns are its own")
        self._clouds = min(self._clouds + 1, USUAL_CLOUDS)
        self._returns += (count - self._returns) / self._clouds
        self._own += (own - self._own) / self._clouds
        self._too_close += (too_close - self._too_close) / self._clouds


def _too_close(returns: Returns) -> str:
    return f"something is too close to the sensor: {returns.too_close / returns.rays:.0%} of its rays are -inf"


def _are_strays(returns: Returns, gap: float) -> bool:
    """Few, far from each other, and scattered by chance: a coarse sensor or a voxel grid spaces its points evenly."""
    count = len(returns.points)
    if returns.too_far > count:  # it says itself that it saw open space
        return False
    most_missed = count <= FEW_SHARE * returns.rays
    if not most_missed and (count > FEW_RETURNS or returns.viewpoint is None):
        return False
    rows = np.flatnonzero(returns.ranges < FARTHEST)
    places = rows[spread_rows(len(rows), FEW_RETURNS)]
    _, first, second = cKDTree(returns.points).query(returns.sample[places], 3)[0].T
    angle = min(WIDEST_RAYS, 0.75 * math.tau / math.sqrt(returns.rays))  # as if the rays went all round
    if np.count_nonzero(second > np.maximum(angle * returns.ranges[places], 2 * gap)) <= 0.7 * len(places):
        return False
    return bool(most_missed or count < 3 or np.mean((first / np.maximum(second, gap)) ** 2) < 0.7)
