"""Could the sensor look at all? A cloud that says nothing about free space must never read as clear.

Each check raises CloudError with the likely cause.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros.arrays import Floats, as_labels, as_viewpoint, spread_rows, thinned
from ellipsoid_fitter_ros.cloud.crop import FARTHEST, Crop
from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.returns import Returns, as_rays
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.normals import length, scaled
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

MOST_WILD = 1 / 3  # share of the returns; of floats read in the wrong byte order, two thirds are
MOST_TOO_CLOSE = 0.5  # share of the rays
MOST_OWN = 0.98  # share of the returns
NEAREST, TOO_FAR = 0.02, 60.0  # times scene.near_range, between which a sensor sees something
FEW_RETURNS, FEW_SHARE = 200, 0.005  # up to either, they may all be strays; rain over removed ground gives more
WIDEST_RAYS = math.radians(1.5)  # between neighbours, in the direction in which they are closest
AT_THE_LENS = 0.15  # times scene.near_range, within which a thing is a cover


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
        raise CloudError(too_close_cause(returns))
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


def check_uncovered(returns: Returns, crop: Crop, config: Config) -> None:
    """A cover may lie wholly in a box that is there to exclude the robot's body."""
    is_near = returns.viewpoint is not None and returns.range_at(MOST_OWN) < AT_THE_LENS * config.scene.near_range
    if is_near and returns.too_far < len(returns.points) and crop.excluded_share(returns.sample) > MOST_OWN:
        raise CloudError("the returns are all in exclude.boxes, and just before the sensor: it is covered")


def too_close_cause(returns: Returns) -> str:
    return f"something is too close to the sensor: {returns.too_close / returns.rays:.0%} of its rays are -inf"


def are_evenly_spaced(returns: Returns) -> bool:
    """Whether the directions of the returns lie on a grid or on rings, as opposed to a chance choice of those."""
    rays = returns.points - (0 if returns.viewpoint is None else returns.viewpoint)
    with np.errstate(all="ignore"):
        directions = np.nan_to_num(scaled(rays, 1 / length(rays)), posinf=0, neginf=0)
    tree = cKDTree(directions, balanced_tree=False, compact_nodes=False)
    _, first, second = tree.query(thinned(directions, FEW_RETURNS), 3)[0].T
    return len(rays) > FEW_RETURNS and bool(np.mean((first / (second + 1e-30)) ** 2) > 0.85)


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
