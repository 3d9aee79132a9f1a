"""What the shapes of a scan enclose and what they block, beside voxel maps and convex hulls."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version

from benchmarks import segmentation
from benchmarks.free_space import FARTHEST, seen_free
from benchmarks.markdown import paragraphs, table
from benchmarks.occupancy import FrameShapes, Occupancy, VoxelMap
from benchmarks.scans import Scan, absence_note, real_scans
from benchmarks.segmentation import CLUSTERING, Segmenter
from benchmarks.tolerance import MOST_GROWTH, SHELL_RATIO, Tolerance
from benchmarks.workspaces import bin_scan, doorway_scan
from ellipsoid_fitter_ros import Config, Pipeline, Status

TITLE = "Free space"

OURS = "This package"
WARM_UP_CALLS = 3  # for Patchwork++ to adapt


def run(quick: bool) -> str:
    header = ["Scan", "Method", "Returns enclosed", f"Blocked, 1 to {FARTHEST:g}", "Blocked, ½ to 1", "Shapes"]
    notes: list[str] = []
    rows = [row for scan in all_scans() for row in _rows(scan, 100_000 if quick else 2_000_000, notes)]
    return paragraphs(*_method(), absence_note(), table(header, rows), "\n".join(notes))


def all_scans() -> list[Scan]:
    return [*real_scans(), bin_scan(), doorway_scan()]


def methods(scan: Scan) -> dict[str, Callable[[], Occupancy]]:
    """Each goes from the scan's points to its shapes."""
    tolerance = Tolerance.of(scan.preset)
    fine, usual = (Segmenter(scan, radius) for radius in CLUSTERING[scan.preset].radii)
    for _ in range(0 if scan.height is None else WARM_UP_CALLS):
        fine.hulls()
        usual.hulls()
    return {
        OURS: partial(_first_frame, scan, Config.load(scan.preset)),
        "Voxels": partial(VoxelMap, scan.points, tolerance, 3**-0.5),
        "Coarse voxels": partial(VoxelMap, scan.points, tolerance, 1.0),
        "Hulls": usual.hulls,
        "Fine hulls": fine.hulls,
    }


def _first_frame(scan: Scan, config: Config) -> FrameShapes:
    frame = Pipeline(config).process(scan.points, viewpoint=(0, 0, 0))
    if frame.status is not Status.OK:
        raise RuntimeError(f"{scan.name} is {frame.status.name}: {frame.detail}")
    return FrameShapes(frame)


def _rows(scan: Scan, samples: int, notes: list[str]) -> Iterator[list[object]]:
    places, gaps = seen_free(scan.points, Tolerance.of(scan.preset), samples)
    title = f"{scan.name} ({(gaps > 0.5).sum():,} places)"
    for name, make in methods(scan).items():
        shapes = make()
        if isinstance(shapes, FrameShapes) and shapes.frame.detail:
            notes.append(f'- {scan.name}: the frame says "{shapes.frame.detail}".')
        blocked = shapes.holds(places)
        shares = shapes.holds(scan.points), blocked[gaps > 1], blocked[(gaps > 0.5) & (gaps <= 1)]
        yield [title if name == OURS else "", name, *(f"{share.mean():.2%}" for share in shares), len(shapes)]


def _method() -> list[str]:
    camera, lidar = Tolerance.of("tabletop"), Tolerance.of("lidar")
    (camera_leaf, camera_radii), (lidar_leaf, lidar_radii) = CLUSTERING["tabletop"], CLUSTERING["lidar"]
    return [
        "Whole scans, uncropped, with the `tabletop` or the `lidar` preset as shipped, as a first frame. The "
        f"*tolerance* is `bounds.detail` ({camera.detail:g} and {lidar.detail:g} m). Beyond `scene.near_range` "
        f"({camera.near_range:g} and {lidar.near_range:g} m) it grows in proportion to the range, up to "
        f"{MOST_GROWTH:g} times. *Seen free* are random places on the way from the sensor to a return, at most one in "
        "a cube of one tolerance. *Blocked* is the share of them that is inside a shape, among those that are so many "
        "tolerances from the nearest return. Up to one tolerance, blocking is allowed. The measure uses nothing of "
        "the package's own line of sight.",
        "- **Voxels** are the cubes that hold a return. Their diagonal is the tolerance, so they block nothing beyond "
        "it by construction; the edge of **coarse voxels** is the tolerance. They grow as it does: each shell of "
        f"range, {SHELL_RATIO:g} times as far as the last, has its own grid, which needs fewer cubes than an octree "
        "would. Neither fills the inside of a solid, and neither knows objects.\n"
        f"- **Hulls**: on lidar scans Patchwork++ {version('pypatchworkpp')} takes the ground away, with its defaults "
        f"but for the sensor's height, a least range of {segmentation.PATCHWORK_MIN_RANGE:g} m and no reflection "
        f"filter, which needs intensities; it has seen the scan {WARM_UP_CALLS} times before. For cameras one RANSAC "
        f"plane does ({segmentation.PLANE_DISTANCE:g} m, up to {segmentation.RANSAC_ITERATIONS} iterations). "
        f"Open3D's DBSCAN ({segmentation.DBSCAN_POINTS} points) clusters the rest, on voxels of {camera_leaf:g} m "
        f"within {camera_radii[1]:g} m for cameras, and of {lidar_leaf:g} m within {lidar_radii[1]:g} m for lidars; "
        f"for **fine hulls** within {camera_radii[0]:g} and {lidar_radii[0]:g} m. Each cluster's returns get one "
        "convex hull. In the peer's favour, its ground counts as enclosed, blocks nothing and is no shape; this "
        "package's slabs count in every column.",
    ]
