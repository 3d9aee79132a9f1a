"""The compiled loops of kernels/. Each checks the shapes of its arrays and runs without the GIL."""

from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points, Singles, Vector

ShapeArrays = tuple[Points, Points, Floats, bool]  # Shapes.arrays
SightArrays = tuple[Floats, int, int, int, Singles]  # Sight.arrays
PieceArrays = tuple[Points, Indices]  # Pieces
Placed = tuple[Points, Points, Floats]  # centres, half sizes and rotations

def instruction_sets() -> list[str]:
    """Those that this CPU has, from "portable" up to the one that is used by default."""

def use_instruction_set(name: str) -> None: ...
def gather_returns(rays: ArrayLike, scale: float, /) -> tuple[Points, Indices, int, int]:
    """The scaled points that are finite and not (0, 0, 0), their rows, and how many are -inf and +inf."""

def deskew(points: Points, seconds: Floats, start: float, step: float, poses: Floats, /) -> Points:
    """Each point moved by the blend of the two poses around its time. The (k, 4, 3) poses are `step` apart."""

def parse_rows(text: str, delimiter: str, width: int, places: list[int], /) -> tuple[Floats, int]:
    """The numbers at `places`, up to the first line that lacks them or `width` cells; and its index, or -1.

    Blank lines are skipped. A space stands for any run of blanks, and a width of 0 for any.
    """

def block_boxes(points: Points, /) -> Floats:
    """The (k, 2, 3) lowest and highest corners of each run of 64 points."""

def mark_near_primitive(
    points: Points,
    blocks: Floats,
    found: Mask,
    cloud2shape: Floats,
    half: ArrayLike,
    is_cylinder: bool,
    reach: float,
    /,
) -> None:
    """Sets `found` for the points within `reach` of a solid box, or of a cylinder along z."""

def mark_near_mesh(
    points: Points,
    blocks: Floats,
    found: Mask,
    cloud2shape: Floats,
    triangles: Floats,
    low: Floats,
    step: float,
    cells: Indices,
    reach: float,
    /,
) -> None:
    """Sets `found` for the points whose cell holds -2, or the number of a triangle that is within `reach`."""

def nearest_triangles(
    triangles: Floats, low: Floats, step: float, nx: int, ny: int, nz: int, reach: float, /
) -> tuple[Floats, Indices]:
    """For the centre of each cell of a grid, the distance and the nearest triangle; inf and -1 beyond `reach`."""

def crop(
    points: Points,
    viewpoints: Points,
    min_range: float,
    max_range: float,
    cloud2target: Floats,
    box: ArrayLike,
    negative: bool,
    cloud2body: Floats,
    excluded: ArrayLike,
    dropped: ArrayLike,
    /,
) -> tuple[Points, Indices]:
    """The kept points in the target frame, written over the given ones, and their rows.

    A transform is (4, 3): the rotation, then the translation. A box is (2, 3); `excluded` is (k, 2, 3).
    """

def places_among(values: Indices, rows: Indices, count: int, absent: int, /) -> Indices:
    """Each value's place in `rows`, or `absent`. Values that are not from 0 to below `count` stay as they are."""

def voxelize(points: Points, leaf_size: float, /) -> tuple[Points, Indices]:
    """The voxels' centroids in the order of their first points, and each point's voxel."""

def mixture_moments(
    points: Points, units: ArrayLike, means: ArrayLike, variance: float, uniform: float, reach: float, /
) -> tuple[Floats, Floats, float, float]:
    """With posteriors p and y = (1, unit), the sums of p y y^T, p x y^T and p |x - mean|^2 over all pairs.

    Last is the sum of the logarithms of the posteriors' denominators.
    `units` and `means` are (3, M). Pairs more than `reach` apart may be skipped.
    """

def surface_moments(
    observations: tuple[Floats, ...], surfaces: tuple[Floats, ...], /
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The Expectation of fitting/surface.py for its Surfaces and `Observations.arrays`."""

def surface_contacts(observations: tuple[Floats, ...], surfaces: tuple[Floats, ...], /) -> Floats:
    """(k, 6, n): the normal's x, y and z, the residual, its variance, and the odds of lying on the surface."""

def surface_steps(expectation: tuple[Floats, ...], /) -> tuple[Floats, Floats]:
    """The (k, 9) damped Gauss-Newton steps of surfaces that may have any shape, and their (k, 9, 9) stiffness."""

def stepped_surfaces(
    surfaces: tuple[Floats, ...],
    expectation: tuple[Floats, ...],
    steps: Floats,
    viewpoints: Points,
    is_stretched: bool,
    /,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The M-step: the Surfaces after their steps. There is no viewpoint, one for all, or one for each."""

def surface_axes(to_sphere: Floats, /) -> tuple[Points, Floats]:
    """The descending semi-axes and the axes, as columns, of the ellipsoids that (k, 3, 3) maps take to the sphere."""

def costs_and_wraps(expectation: tuple[Floats, ...], /) -> tuple[Floats, Floats]:
    """For each surface, the evidence that nine parameters gain by luck, and the `wrap` of fitting/quality.py."""

def surface_errors(
    surface: tuple[Floats, ...], contacts: tuple[Floats, ...], mean_normal: Floats, inliers: float, /
) -> tuple[float, float, float, float, float, float, float]:
    """The sigma, coverage, evenness, noise and misfit of fitting/quality.py, and two more things about the residuals.

    These are the correlation between neighbours, and the mean square.
    """

def surface_sandwich(contacts: tuple[Floats, ...], /) -> tuple[Floats, Floats]:
    """The 9 x 9 curvature of the log-likelihood over a step, and a square root of the covariance of its gradient."""

def surface_closing(surface: tuple[Floats, ...], points: Points, /) -> float:
    """What the surface's own heights add to a regression of the points on a paraboloid, in residuals."""

def outline_sides(points: Points, eye: Floats, /) -> tuple[Points, Points, Floats, float] | None:
    """The normals of sixteen planes through the eye that touch the points, and the point that each touches.

    Then the points' mean, and half of their greatest width. None unless they lie well before the eye.
    """

def outlined_step(
    surface: tuple[Floats, ...],
    step: Floats,
    covariance: Floats,
    eye: Floats,
    normals: Points,
    covered: Mask,
    deviation: float,
    wariness: float,
    /,
) -> tuple[Floats, Floats, Floats]:
    """`Outline.weighed` of fitting/outline.py."""

def rounded_step(
    surface: tuple[Floats, ...], step: Floats, covariance: Floats, independent: float, trust: float, /
) -> tuple[Floats, Floats]:
    """`rounded` of fitting/settle.py."""

def stepped_shape(
    surface: tuple[Floats, ...], step: Floats, covariance: Floats, /
) -> tuple[Floats, Floats, Floats, Floats]:
    """The centre, the descending semi-axes and the axes after a small step, and the covariance as a Fit has it."""

def ranged_sums(surface: tuple[Floats, ...], points: Points, weights: Floats, eye: Floats, /) -> tuple[Floats, Floats]:
    """The 9 x 9 stiffness and the pull of the points' ranges, with Tukey's weights. `weights` mark the inliers."""

def convex_patches(points: Points, least_radius: float, greatest_radius: float, phase: float, /) -> Floats:
    """(k, 9): the patches, in cells of every size, through which a paraboloid is clearly convex.

    Its place, its outward normal, its radius of curvature, the root mean square of its residuals, and its lesser
    curvature in those. `phase`, from 0 to 1, shifts the cells.
    """

def distinct_balls(centers: Points, radii: Floats, apart: float, most: int, taken: int, /) -> Indices:
    """At most so many rows from `taken` on, each more than `apart` radii from all before `taken` and all chosen."""

def claimed_points(
    ellipsoids: ShapeArrays, skins: Floats, middles: Points, names: Indices, points: Points, /
) -> tuple[Indices, Floats]:
    """For each point, the name of the nearest surface if it is less than its skin outside that, or else -1.

    For each ellipsoid, the factor by which it must be scaled to hold its points if its centre is at its middle.
    """

def rows_without_rivals(
    ellipsoids: ShapeArrays, rivals: ShapeArrays, names: ArrayLike, points: Points, rows: Indices, around: float, /
) -> Indices:
    """Each ellipsoid's `rows` of points, without those that lie nearer to a rival within `around` radii of it.

    Its name is its own place among the rivals.
    """

def registered_ellipsoids(
    ellipsoids: ShapeArrays, points: Points, rows: Indices, eyes: Points, widest: Floats, least_turns: Floats, /
) -> tuple[Points, Floats, Points, Floats]:
    """Each ellipsoid's centre and rotation on the points in its `rows`, their mean normal, and a (7, k) table.

    That holds the number of inliers; their sigma, which stays above `widest` unless they lie on it; the centre's
    deviation for one point, in sigmas; the points just outside per inlier; the root mean squares of the residuals
    that a turn would explain, and then other semi-axes; and whether it has turned, as it does if the first of those
    is above `least_turns`. There is one eye or none.
    """

def points_within(ellipsoids: ShapeArrays, points: Points, most: int, /) -> tuple[Indices, Indices]:
    """(k, most) rows of points in each, evenly chosen and then padded with -1; and how many were chosen."""

def nearest_surfaces(ellipsoids: ShapeArrays, points: Points, reaches: Floats, /) -> tuple[Indices, Floats]:
    """Each point's ellipsoid of the least signed distance, to first order, and that distance; or -1 and inf.

    Only those count that hold the point when they are scaled by their `reaches`.
    """

def spacings(points: Points, /) -> Floats:
    """The squared distance from each point to its sixth nearest neighbour. It compares all pairs."""

def nearest_returns(points: Points, pose: Floats, around: int, /) -> tuple[int, int, Singles, Indices]:
    """The first row and column that hold a return, and from there each pixel's least range and its row, or 0 and -1.

    `pose` is (4, 3): the axes as rows, then the origin. `around` pixels make a full turn.
    """

def count_gaps(ranges: Singles, widest: int, /) -> Indices:
    """(2, rows, widest + 1): how often the next known pixel is that far, in the column and in the row."""

def fill_gaps(ranges: Singles, reaches: Indices, /) -> Singles:
    """Gaps within the (2, rows) reaches get the lesser of their ends: first in columns, then in rows."""

def pixels_of(sight: SightArrays, places: Points, /) -> Indices:
    """Each place's flat pixel, or -1."""

def leads(sights: list[SightArrays], places: Points, /) -> Singles:
    """The greatest of the sights' ranges towards each place, less its own; or NaN."""

def least_leads(sights: list[SightArrays], places: Points, /) -> Singles:
    """As `leads`, with the least range of the nine pixels round each place. An unknown one counts as its own."""

def free_balls(sight: SightArrays, centers: Points, radii: Floats, /) -> Mask:
    """Whether every pixel that looks through each ball is known, and ends beyond it."""

def scaled(vectors: Points, factors: Floats, /) -> Points: ...
def points_at(points: Points, rows: Indices) -> Points: ...
def turned(rotations: Floats, rotation: Floats, /) -> Floats:
    """rotation @ rotations."""

def quaternions(rotations: Floats, /) -> Floats:
    """x, y, z, w with w >= 0."""

def transformed(points: Points, rotation: Floats, translation: Floats, /) -> Points: ...
def dots(first: Points, second: Points, /) -> Floats: ...
def nearest_ranges(places: Points, sensors: Points, /) -> Floats:
    """From the nearest sensor to each place; 0 if there is none."""

def nearest_rays(places: Points, sensors: Points, /) -> Points:
    """As `nearest_ranges`."""

def firsts_of_cells(points: Points, origin: Vector, size: float, /) -> Indices:
    """The ascending rows of the first point in each cube of a grid."""

def sort_by_label(labels: ArrayLike, count: int, /) -> tuple[Indices, Indices]:
    """The rows in a stable order, without those labelled -1, and where each label starts."""

def principal_boxes(pieces: PieceArrays, /) -> Placed: ...
def least_ellipsoids(pieces: PieceArrays, thinnest: ArrayLike, /) -> Placed: ...
def nearest_shapes(shapes: ShapeArrays, starts: Points, ends: Points, /) -> tuple[Indices, Floats, Points, Points]:
    """For each segment, the shape of the least signed distance, that distance, and the point and normal on it."""

def surface_distances(points: Points, semi_axes: Points, /) -> Floats:
    """Of each point from the ellipsoid in its row, which lies along the axes at the origin; negative inside."""

def holding_shapes(shapes: ShapeArrays, points: Points, /) -> Indices:
    """For each point, a shape that holds it, or -1."""
