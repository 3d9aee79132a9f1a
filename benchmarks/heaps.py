"""Many ellipsoids that touch, against sequential RANSAC spheres."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from benchmarks.machine import timed, use_one_core
from benchmarks.markdown import paragraphs, table
from benchmarks.scans import absence_note, path_of
from ellipsoid_fitter_ros import Ellipsoid, fit_ellipsoids
from ellipsoid_fitter_ros.arrays import Floats, Mask, Points
from ellipsoid_fitter_ros.tools.raycast import Solid, camera_rays, cast

TITLE = "Heaps"
SIZES = 0.02, 0.06
ORCHARD = "Orchard, Azure Kinect"
TOLERANCE, DRAWS, NEIGHBOURS, FEWEST_INLIERS = 0.003, 300, 300, 250  # of RANSAC
MATCH = 0.3  # radii between the centres


class Heap(NamedTuple):
    points: Points
    fruits: Sequence[Ellipsoid]
    shown: Sequence[Ellipsoid]  # half of whose silhouette is seen


def run(quick: bool) -> str:
    use_one_core()
    methods = {"`fit_ellipsoids`": _ours, "RANSAC spheres": _ransac_spheres}
    kinds = {"Tray of 12": (1, 0), "Pile of 24": (2, 0), "12 among leaves": (1, 25)}
    heaps = {name: [_heap(seed, *kind) for seed in range(1 if quick else 8)] for name, kind in kinds.items()}
    return paragraphs(
        f"Cold calls on simulated fruit of 3 to 4.5 cm, seen from 0.8 m with 1.2 mm of noise. Both are told "
        f"that radii lie between {SIZES[0]} and {SIZES[1]} m. A fit counts if its centre is within {MATCH} radii of a "
        "fruit's, and is false otherwise. *Found* is of the fruit of which half the silhouette shows. The error is "
        f"that of the worst semi-axis. RANSAC, in NumPy, draws {DRAWS} spheres through four near points, refines "
        f"the best by least squares, takes its inliers away and repeats while it finds {FEWEST_INLIERS}.",
        table(
            ["Heap", "Method", "Found, %", "False, per heap", "Median error, %", "Time, ms"],
            ([kind, name, *_scores(method, heaps[kind])] for kind in kinds for name, method in methods.items()),
        ),
        absence_note(ORCHARD) or _orchard(),
    )


def _ours(points: Points) -> list[Ellipsoid]:
    return [fit.ellipsoid for fit in fit_ellipsoids(points, (0, 0, 0), sizes=SIZES)]


def _ransac_spheres(points: Points, most: int = 60, fewest: int = FEWEST_INLIERS) -> list[Ellipsoid]:
    rng, found = np.random.default_rng(0), list[Ellipsoid]()
    while len(points) > max(fewest, 4) and len(found) < most:
        near = cKDTree(points).query(rng.choice(points, DRAWS), min(NEIGHBOURS, len(points)))[1]
        spheres = _spheres_through(points[rng.permuted(near, axis=1)[:, :4]])
        spheres = spheres[(spheres[:, 3] > SIZES[0]) & (spheres[:, 3] < SIZES[1])]
        if not len(spheres):
            break
        best = spheres[_on(spheres, points[:: 1 + len(points) // 5000]).sum(axis=1).argmax()][None]
        refined = _spheres_through(points[None, _on(best, points)[0]])
        best = refined if SIZES[0] < refined[0, 3] < SIZES[1] else best
        if np.count_nonzero(inliers := _on(best, points)[0]) < fewest:
            break
        found.append(Ellipsoid(best[0, :3], best[0, [3, 3, 3]]))
        points = points[~inliers]
    return found


def _spheres_through(groups: Floats) -> Floats:
    """(k, 4) centres and radii, for (k, n, 3) points."""
    terms = np.concatenate([2 * groups, np.ones_like(groups[..., :1])], axis=2)
    solved = (np.linalg.pinv(terms) @ (groups**2).sum(axis=2, keepdims=True))[..., 0]
    return np.asarray(np.c_[solved[:, :3], np.sqrt(abs(solved[:, 3] + (solved[:, :3] ** 2).sum(axis=1)))])


def _on(spheres: Floats, points: Points) -> Mask:
    return np.asarray(abs(cdist(spheres[:, :3], points) - spheres[:, 3:]) < TOLERANCE)


def _heap(seed: int, layers: int, leaves: int) -> Heap:
    rng = np.random.default_rng(seed)
    grid = np.array(
        [(x - 1.5 + z / 2, y - 1 + z / 2, z * 0.7) for z in range(layers) for x in range(4) for y in range(3)]
    )

    def shape(center: Floats, semi_axes: Floats) -> Ellipsoid:
        return Ellipsoid(center, semi_axes, Rotation.from_quat(rng.normal(size=4)).as_matrix())

    fruits = [shape(place, np.sort(rng.uniform(0.03, 0.045, 3))[::-1]) for place in 0.075 * grid + (0, 0, 0.8)]
    places = rng.uniform((-0.17, -0.13, 0.72), (0.17, 0.13, 0.85), (leaves, 3))
    solids: list[Solid] = [*fruits, *(shape(place, np.array([0.04, 0.02, 0.0005])) for place in places)]
    rays = camera_rays(320, 240, 0.55)
    ranges, labels = cast(rays, solids)
    hit = np.isfinite(ranges)
    shown = [
        f for row, f in enumerate(fruits) if 2 * np.sum(hit & (labels == row)) >= np.isfinite(cast(rays, [f])[0]).sum()
    ]
    return Heap(rays[hit] * rng.normal(ranges[hit], 0.0012)[:, None], fruits, shown)


def _scores(method: Callable[[Points], list[Ellipsoid]], heaps: list[Heap]) -> list[float]:
    found, false, errors, seconds = [], [], [], []
    for heap in heaps:
        fits, time = timed(lambda heap=heap: method(heap.points))  # type: ignore[misc]
        pairs = [(fit, fruit) for fit in fits for fruit in heap.fruits if _matches(fit, fruit)]
        found += [any(_matches(fit, fruit) for fit in fits) for fruit in heap.shown]
        false.append(len(fits) - len({id(fruit) for _, fruit in pairs}))
        errors += [abs(fit.semi_axes / fruit.semi_axes - 1).max() for fit, fruit in pairs]
        seconds.append(time)
    return [
        float(each)
        for each in (100 * np.mean(found), np.mean(false), 100 * np.median(errors), 1e3 * np.median(seconds))
    ]


def _matches(fit: Ellipsoid, fruit: Ellipsoid) -> bool:
    return bool(np.linalg.norm(fit.center - fruit.center) < MATCH * fruit.semi_axes.mean())


def _orchard() -> str:
    scan = np.load(path_of(ORCHARD))
    points, labels, radii = scan["points"].astype(float), scan["labels"], scan["radii"]
    own = [points[labels == label] for label in range(1, len(radii))]
    middles = np.array([np.median(each, axis=0) for each in own])
    methods: dict[str, Callable[[], list[Ellipsoid]]] = {
        "`fit_ellipsoids`, with the masks": lambda: [
            f.ellipsoid for f in fit_ellipsoids(points, (0, 0, 0), labels, sizes=SIZES)
        ],
        "RANSAC, one sphere for each mask": lambda: [ball for each in own for ball in _ransac_spheres(each, 1, 0)],
        "`fit_ellipsoids`, without": lambda: _ours(points),
        "RANSAC spheres, without": lambda: _ransac_spheres(points),
    }
    rows = []
    for name, method in methods.items():
        fits, seconds = timed(method)
        distances = cdist(np.reshape([fit.center for fit in fits], (-1, 3)), middles) / radii[1:]
        hits = [(fit, row.argmin() + 1) for fit, row in zip(fits, distances, strict=True) if row.min() < 1.5]
        errors = [abs(np.cbrt(fit.semi_axes.prod()) / radii[label] - 1) for fit, label in hits] or [np.nan]
        count = len({label for _, label in hits})
        rows.append(
            [
                name,
                len(fits),
                100 * count / max(len(fits), 1),
                100 * count / len(own),
                100 * float(np.median(errors)),
                1e3 * seconds,
            ]
        )
    return paragraphs(
        f"The real orchard has {len(points):,} points, and masks and calliper radii for {len(own)} of its fruit. A fit "
        "is a mask's if its centre is within 1.5 radii of that mask's middle. Other apples have no mask, so the "
        "precision is a lower bound.",
        table(["Method", "Fits", "Precision, %", "Recall, %", "Median radius error, %", "Time, ms"], rows),
    )
