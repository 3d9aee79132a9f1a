"""The compiled loops of kernels/. Each checks the shapes of its arrays and runs without the GIL."""

from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.arrays import Floats, Indices, Points

ShapeArrays = tuple[Points, Points, Floats, bool]  # Shapes.arrays

def instruction_sets() -> list[str]:
    """Those that this CPU has, from "portable" up to the one that is used by default."""

def use_instruction_set(name: str) -> None: ...
def decode(
    data: ArrayLike,
    width: int,
    height: int,
    point_step: int,
    row_step: int,
    offsets: ArrayLike,
    datatypes: ArrayLike,
    swap: bool,
    /,
) -> Points:
    """The points that are finite and not (0, 0, 0). `offsets` and `datatypes` are those of x, y and z."""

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
    in_place: bool,
    /,
) -> tuple[Points, Indices, int]:
    """The kept points in the target frame, their rows, and the number of valid returns.

    A transform is (4, 3): the rotation, then the translation. A box is (2, 3); `excluded` is (k, 2, 3).
    """

def voxelize(points: Points, leaf_size: float, /) -> tuple[Points, Indices]:
    """The voxels' centroids in the order of their first points, and each point's voxel."""

def mixture_moments(
    points: Points, units: ArrayLike, means: ArrayLike, variance: float, uniform: float, reach: float, /
) -> tuple[Floats, Floats, float]:
    """With posteriors p and y = (1, unit), the sums of p y y^T, p x y^T and p |x - mean|^2 over all pairs.

    `units` and `means` are (3, M). Pairs more than `reach` apart may be skipped.
    """

def surface_moments(
    points: Points, surfaces: tuple[Floats, ...], volume: float, /
) -> tuple[Floats, Floats, Floats, Floats]:
    """The Expectation of fitting/surface.py for its Surfaces, against outliers that are uniform over `volume`."""

def surface_contacts(points: Points, surface: tuple[Floats, ...], volume: float, /) -> Floats:
    """(6, n), for one surface: the normal's x, y and z, the residual, its variance, and the weight."""

def spacings(points: Points, /) -> Floats:
    """The squared distance from each point to its sixth nearest neighbour. It compares all pairs."""

def split_planes(
    points: Points,
    sensor: ArrayLike,
    frames: ArrayLike,
    limits: ArrayLike,
    tolerance: float,
    growth: float,
    most_tolerance: float,
    /,
) -> tuple[Indices, Floats]:
    """The rows that no plane takes, and the (k, 2, 3) lowest and highest corners of what each takes, in its frame.

    A frame is (4, 3): its axes as rows, then its centre. A plane takes the points within its (2,) `limits` in x and y,
    and within clip(growth * range^2, tolerance, most_tolerance) in z. The first plane that can take a point does.
    """

def link_cells(points: Points, size: float, /) -> tuple[Indices, Indices]:
    """Each point's cell of a grid, and each cell's group of cells that touch, even at a corner."""

def group_moments(points: Points, labels: ArrayLike, groups: int, /) -> tuple[Points, Floats]:
    """The mean and covariance of each group; zeros for an empty one."""

def group_extents(points: Points, labels: ArrayLike, centers: Points, maps: Floats, /) -> Floats:
    """(k, 7): with q = map @ (point - center), each group's maxima of 0 and of q, -q and |q|^2."""

def group_extremes(
    points: Points, labels: ArrayLike, centers: Points, maps: Floats, directions: ArrayLike, /
) -> Indices:
    """(k, 64): the row of each group's farthest q in each of the (3, 64) directions."""

def nearest_shapes(shapes: ShapeArrays, starts: Points, ends: Points, /) -> tuple[Indices, Floats, Points, Points]:
    """For each segment, the shape of the least signed distance, that distance, and the point and normal on it."""

def holding_shapes(shapes: ShapeArrays, points: Points, /) -> Indices:
    """For each point, a shape that holds it, or -1."""
