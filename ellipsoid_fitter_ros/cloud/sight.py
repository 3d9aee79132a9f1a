"""What a sensor saw: the nearest return in each direction, and so which places are free, hidden or unknown.

Nothing relies on the order of the points or on the sensor's pose: the pattern of the rays is measured.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Matrix, Points, Singles, Vector, spread_rows, taken, thinned
from ellipsoid_fitter_ros.geometry.normals import dot, length, scaled
from ellipsoid_fitter_ros.geometry.transform import RigidTransform

NO_RETURN, DROPPED = -1, -2  # owners of pixels; a dropped return still hides what is behind it
PIXELS = 0.002, 0.02  # least and greatest, in radians
WIDEST_GAP = math.radians(5)  # between neighbouring rays
MOST_BEHIND = 1 / 3  # share of the returns; a glossy floor or foliage puts fewer behind others
MOST_VIEWPOINTS = 8  # in one view; with more it is a map, which no image can stand for
SURVEY = 2000
FEWEST_GAPS = 30  # of a row, to tell its own spacing


@dataclass(frozen=True, eq=False)
class Sight:
    """An image whose rows are elevations and whose columns are azimuths, cut to the part that holds returns."""

    axes: Matrix  # as rows; the last is the pole
    origin: Vector
    around: int  # columns in a full turn
    top: int
    left: int
    ranges: Singles  # 0 where unknown. A pixel between two neighbouring rays has the nearer one's
    owners: Indices  # the row of each pixel's nearest return
    reaches: Indices  # (2, rows): the most pixels from a ray to its neighbour, in a column and in a row
    density: float  # returns per steradian
    noise: Floats  # (2, k): ranges, and the standard deviation of a return at each
    attitude: Matrix = field(default_factory=lambda: np.eye(3))  # of the frame in which its cloud came

    @classmethod
    def of(cls, points: Points, origin: Vector, finest: float, depth: float) -> Sight | None:
        """None if the points contradict the origin, by lying more than `depth` behind each other.

        Pixels are as large as the rays are apart on average, but no smaller than the angle `finest`.
        """
        with np.errstate(all="ignore"):
            survey = thinned(points, SURVEY)
            rays = _kernels.nearest_rays(survey, origin[None])
            ranges = length(rays)
        if not len(valid := np.flatnonzero((ranges > 0) & (ranges < 1e18))):
            return None
        share, (survey, rays, ranges) = len(valid) / len(survey), taken((survey, rays, ranges), valid)
        directions = scaled(rays, 1 / ranges)
        axes = _axes_of(directions)
        density = len(points) * share / _solid_angle(axes @ directions.T)
        around = 2 * round(math.pi / min(max(density**-0.5, finest, PIXELS[0]), PIXELS[1]))
        if abs(directions @ axes[2]).max() < PIXELS[0]:  # a single ring, which must run along the middle of a row
            around += 2 - around % 4
        top, left, nearest, owners = _kernels.nearest_returns(points, np.vstack([axes, origin]), around)
        if not nearest.size:
            return None
        gaps = _kernels.count_gaps(nearest, int(WIDEST_GAP * around / math.tau)).cumsum(axis=-1)
        ray_gaps = _ray_gaps(gaps)
        reaches = np.minimum(_reaches(gaps), ray_gaps + 2)
        filled = _kernels.fill_gaps(nearest, np.minimum(reaches, ray_gaps))
        sight = cls(axes, origin, around, top, left, filled, owners, reaches, density, _noise(points, nearest, owners))
        behind = sight._share_behind(survey, ranges - np.maximum(depth, 0.05 * ranges))
        return None if behind > MOST_BEHIND else sight

    @cached_property
    def arrays(self) -> tuple[Floats, int, int, int, Singles]:
        """As the kernels take it."""
        return np.vstack([self.axes, self.origin]), self.around, self.top, self.left, self.ranges

    @cached_property
    def spacing(self) -> float:
        """The angle within which rays are neighbours."""
        return float(self.reaches.min(axis=1).max()) * math.tau / self.around

    @property
    def is_all_round(self) -> bool:
        return bool(2 * self.ranges.shape[1] > self.around)

    def transformed(self, source2target: RigidTransform) -> Sight:
        rotation, origin = source2target.rotation, source2target.apply(self.origin)
        return replace(self, axes=self.axes @ rotation.T, origin=origin, attitude=rotation @ self.attitude)

    def renumbered(self, old_rows: Indices, new_rows: Indices, count: int) -> Sight:
        """For a cloud that holds only some of the `count` points."""
        numbers = np.full(count + 2, DROPPED, np.int32)
        numbers[old_rows], numbers[NO_RETURN] = new_rows, NO_RETURN
        return replace(self, owners=numbers.take(self.owners))

    def _share_behind(self, points: Points, ranges: Floats) -> float:
        """Of the points, behind the returns all round them. On a slanted surface, one of those lies farther."""
        width = self.ranges.shape[1]
        around = _kernels.pixels_of(self.arrays, points) + np.array([[0], [1], [-1], [width], [-width]])
        return int(np.count_nonzero(ranges > self.ranges.take(around, mode="clip").max(axis=0))) / len(ranges)


def sights_of(points: Points, viewpoint: Floats | None, finest: float, depth: float) -> Iterator[Sight]:
    """One for each distinct viewpoint that the points do not contradict."""
    if viewpoint is None:
        return
    origins = viewpoint[None] if viewpoint.ndim == 1 else np.unique(thinned(viewpoint, 1000), axis=0)
    for origin in origins if len(origins) <= MOST_VIEWPOINTS else ():
        rows = None if viewpoint.ndim == 1 else np.flatnonzero((viewpoint == origin).all(axis=1)).astype(np.int32)
        if sight := Sight.of(points if rows is None else points[rows], origin, finest, depth):
            yield sight if rows is None else sight.renumbered(np.arange(len(rows), dtype=np.int32), rows, len(rows))


def leads(sights: Sequence[Sight], places: Points) -> Singles:
    """How far a ray went on beyond each place: positive if any saw it free, negative if hidden, NaN if unknown."""
    return _kernels.leads([sight.arrays for sight in sights], places)


def sure_leads(sights: Sequence[Sight], places: Points) -> Singles:
    """As `leads`, by the shortest of the rays round each place, so that one which grazes a thing does not free it.

    It is never positive beside a direction that has no return.
    """
    return _kernels.least_leads([sight.arrays for sight in sights], places)


def _axes_of(directions: Points) -> Matrix:
    """The pole is where the rays go least: a lidar's axis, or a camera's vertical. The seam lies behind them."""
    pole, _, ahead = np.linalg.eigh(directions.T @ directions)[1].T
    ahead = ahead * math.copysign(1, (directions @ ahead).sum())
    return np.array([ahead, np.cross(pole, ahead), pole])


def _solid_angle(directions: Floats) -> float:
    """Of the field of view that holds the (3, n) directions, in tiles too large to fall between rays."""
    x, y, z = directions
    rows, columns = np.floor(np.array([z, np.arctan2(y, x)]) / WIDEST_GAP).astype(np.intp) + 50
    return int(np.count_nonzero(np.bincount(100 * rows + columns))) * WIDEST_GAP**2


def _quantile(gaps: Indices, share: float) -> Indices:
    """`gaps` counts, along its last axis, those of up to so many pixels."""
    return np.asarray((gaps < share * gaps[..., -1:]).sum(axis=-1))


def _reaches(gaps: Indices) -> Indices:
    """From the (2, rows, width) gaps. A row with enough of its own follows them: rings may be uneven."""
    own = np.where(gaps[..., -1] >= FEWEST_GAPS, _quantile(gaps, 0.9), 0)
    return np.asarray(np.maximum(own, _quantile(gaps.sum(axis=1), 0.6)[:, None]) * 3 // 2 + 2, np.int32)


def _ray_gaps(gaps: Indices) -> Indices:
    """The widest gaps that have no ray in them. A wider one is a hole, where rays gave no return.

    Rings spread gradually, so a gap that is much wider than those above and below it is a hole too, however long.
    """
    usual = _quantile(gaps.sum(axis=1), 0.6)[:, None]
    own = np.where(gaps[..., -1] >= FEWEST_GAPS, _quantile(gaps, 0.5), 0)
    rows = np.flatnonzero(own[0])
    beside = np.append(own[0], 0)
    before = np.zeros(len(beside), int)  # the gap that ends in each row, give or take one
    for shift in (-1, 1, 0):
        before[np.minimum(rows + own[0, rows] + shift, len(before) - 1)] = own[0, rows]
    after = beside.take(rows + own[0, rows] + np.array([[-1], [0], [1]]) * (own[0, rows] > 2), mode="clip").max(axis=0)
    near = np.maximum(before[rows], after)
    own[0, rows] = np.where(own[0, rows] > 2 * near + 1 - (near == 1), near, own[0, rows])
    own[1] = np.minimum(own[1], 2 * usual[1])
    least = np.minimum(_quantile(gaps.sum(axis=1), 0.9) + 1, 3)[:, None]
    return np.asarray(np.maximum(np.maximum(own, usual) * 3 // 2, least), np.int32)


def _noise(points: Points, ranges: Singles, owners: Indices) -> Floats:
    """From each return's distance to the line between two beside it, for each half octave of range."""
    pixels = spread_rows(owners.size, 3 * SURVEY)
    rows = owners.take(pixels + np.array([[-2], [0], [2]]), mode="wrap")
    whole = np.flatnonzero(rows.min(axis=0) >= 0)
    before, middle, after = points.take(rows.take(whole, axis=1), axis=0)
    along, aside = after - before, middle - before
    squares = dot(aside, aside) - dot(aside, along) ** 2 / (dot(along, along) + 1e-300)
    steps = np.floor(2 * np.log2(ranges.take(pixels.take(whole)))).astype(np.int32)
    first = int(steps.min(initial=0))
    order, starts = _kernels.sort_by_label(steps - first, int(steps.max(initial=0)) - first + 1)
    squares = squares.take(order)
    # A low quantile leaves out edges and foliage. Its factor allows for a pixel's keeping the nearest of its returns.
    table = [
        (2 ** (step / 2 + 0.25), math.sqrt(abs(np.sort(squares[start:end])[(end - start) * 3 // 10])) / 0.35)
        for step, (start, end) in enumerate(pairwise(starts.tolist()), first)
        if end - start >= 20
    ]
    distances, sigmas = np.array(table or [(1.0, 0.0)]).T
    # No sensor's noise grows faster than the square of the range; what does is the scene's own roughness.
    return np.array([distances, np.minimum.accumulate(sigmas / distances**2) * distances**2])
