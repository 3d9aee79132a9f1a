"""The method of Zhao et al. (BMVC 2021): EM on an affine image of a sphere of Gaussians, plus a uniform term."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points, thinned
from ellipsoid_fitter_ros.fitting.epsilon import Limit, find_limit, find_limit_restarting
from ellipsoid_fitter_ros.fitting.rdos import rdos
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import right_handed
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

# The 14 parameters, in the paper's order.
A, T, VARIANCE, OUTLIER_RATIO = slice(0, 9), slice(9, 12), 12, 13

FEWEST_COMPONENTS = 12
COARSE_COMPONENTS = 250
COARSE_DELTA = 1e-6
HELD_STEPS = 5
THINNEST = 0.25  # sigmas
NEGLIGIBLE = 1e-5  # a component is skipped where its density is this share of the uniform one


@dataclass(frozen=True)
class MixtureOptions:
    neighbours: int = 11  # k of RDOS
    rdos_threshold: float = 2.0
    delta: float = 1e-8
    max_iterations: int = 1000
    accelerate: bool = True  # False: plain EM
    initial_outlier_ratio: float | None = None  # w; None: from RDOS
    components: int | None = None  # M; None: from RDOS
    max_points: int = 10_000  # larger clouds are thinned, which bounds time and memory
    restart: bool = False  # EM goes on from the extrapolated point if that is likelier; not in the paper

    def __post_init__(self) -> None:
        lowest = {"neighbours": 1, "rdos_threshold": 1, "delta": 0, "max_iterations": 1, "max_points": 10}
        for name, minimum in {**lowest, "components": FEWEST_COMPONENTS, "initial_outlier_ratio": 0}.items():
            value = getattr(self, name)
            if value is not None and not value >= minimum:
                raise ValueError(f"{name} must be at least {minimum}, not {value}")
        if (self.initial_outlier_ratio or 0) >= 1:
            raise ValueError(f"initial_outlier_ratio must be below 1, not {self.initial_outlier_ratio}")


class MixtureFit(NamedTuple):
    ellipsoid: Ellipsoid
    sigma: float
    outlier_ratio: float
    iterations: int
    converged: bool


def fit_mixture(points: Points, options: MixtureOptions) -> MixtureFit:
    """The points must be finite and span a volume."""
    points = thinned(points, options.max_points)
    mean = points.mean(axis=0)
    scale = math.sqrt(points.var(axis=0).sum())
    tree = cKDTree((points - mean) / scale)
    suspects = rdos(tree, options.neighbours) > options.rdos_threshold
    components = options.components or max(int((~suspects).sum()), FEWEST_COMPONENTS)
    outlier_ratio = suspects.mean() if options.initial_outlier_ratio is None else options.initial_outlier_ratio
    ordered = tree.data[tree.indices]  # neighbours side by side, so that the E-step can skip far components

    # Both point sets have mean 0 and mean square 1, so the paper's mean squared distance over 3 is 2 / 3.
    start = np.r_[np.eye(3).ravel(), 0.0, 0.0, 0.0, 2 / 3, _kept_open(outlier_ratio, 1e-2)]
    limit = _converge(ordered, start, components, options)

    normalised = limit.estimate[A].reshape(3, 3)
    axes, semi_axes, _ = np.linalg.svd(normalised)
    ellipsoid = Ellipsoid(mean + scale * limit.estimate[T], scale * np.maximum(semi_axes, 1e-6), right_handed(axes))
    sigma = scale * math.sqrt(limit.iterate[VARIANCE])
    return MixtureFit(ellipsoid, sigma, float(limit.iterate[OUTLIER_RATIO]), limit.iterations, limit.converged)


def _converge(points: Points, start: Floats, components: int, options: MixtureOptions) -> Limit:
    """Coarse to fine: while sigma is wide, a few components give the same density as all M."""
    volume = float(np.maximum(np.ptp(points, axis=0), 1e-6).prod())

    def stepper(count: int) -> Callable[[Floats], tuple[Floats, float]]:
        units = np.ascontiguousarray(fibonacci_sphere(count).T, np.float32)

        def step(omega: Floats) -> tuple[Floats, float]:
            if not (omega[VARIANCE] > 0 and 0 < omega[OUTLIER_RATIO] < 1):  # an extrapolation may leave the model
                return omega, -math.inf
            new, likelihood = em_step(points, units, volume, omega)
            return _unturned(new), likelihood

        return step

    def go_on(limit: Limit, count: int, delta: float, last_iteration: int) -> Limit:
        step, most = stepper(count), last_iteration - limit.iterations
        if options.accelerate and options.restart:
            further = find_limit_restarting(step, limit.iterate, delta, most)
        else:
            further = find_limit(lambda omega: step(omega)[0], limit.iterate, delta, most, options.accelerate)
        return further._replace(iterations=limit.iterations + further.iterations)

    first_count = components if components < 2 * COARSE_COMPONENTS else COARSE_COMPONENTS
    limit = _with_outliers_held(stepper(first_count), start, min(HELD_STEPS, options.max_iterations // 2))
    if first_count < components:
        limit = go_on(limit, first_count, COARSE_DELTA, options.max_iterations // 2)
    return go_on(limit, components, options.delta, options.max_iterations)


def _with_outliers_held(step: Callable[[Floats], tuple[Floats, float]], start: Floats, steps: int) -> Limit:
    """While sigma is wide, the uniform term of a tight box is the likelier one, and could take nearly all points."""
    omega = start
    for _ in range(steps):
        omega = step(omega)[0]
        omega[OUTLIER_RATIO] = min(omega[OUTLIER_RATIO], start[OUTLIER_RATIO])
    return Limit(omega, omega, steps, False)


def em_step(points: Points, units: NDArray[np.float32], volume: float, omega: Floats) -> tuple[Floats, float]:
    """One E-step and M-step, and the log-likelihood before it. `units` are the (3, M) points on the unit sphere."""
    variance, outlier_ratio = float(omega[VARIANCE]), float(omega[OUTLIER_RATIO])
    affine = np.column_stack([omega[T], omega[A].reshape(3, 3)])  # acts on (1, y)
    means = affine[:, 1:] @ units + affine[:, :1]
    uniform = (2 * math.pi * variance) ** 1.5 * outlier_ratio / (1 - outlier_ratio) * units.shape[1] / volume
    reach = math.sqrt(-2 * variance * math.log(NEGLIGIBLE * min(uniform, 1.0)))
    unit_unit, point_unit, squares, logs = _kernels.mixture_moments(points, units, means, variance, uniform, reach)
    likelihood = logs + len(points) * math.log(outlier_ratio / volume / uniform)

    # Solving for the change of (t, A) keeps sigma^2 clear of a difference between two large sums.
    inliers = max(float(unit_unit[0, 0]), 1e-9)
    residual_unit = point_unit - affine @ unit_unit
    change = np.linalg.solve(unit_unit + _RIDGE, residual_unit.T).T
    affine += change
    variance = max((squares - float(np.vdot(change, residual_unit))) / (3 * inliers), 1e-10)
    return np.concatenate(
        [affine[:, 1:].ravel(), affine[:, 0], (variance, _kept_open(1 - inliers / len(points)))]
    ), likelihood


def _unturned(omega: Floats) -> Floats:
    """With the symmetric A that gives the same ellipsoid. EM would spend most of its time turning the sphere.

    No axis stays far below sigma, for a flat A is a fixed point that the iteration would take for its limit.
    """
    axes, semi_axes, _ = np.linalg.svd(omega[A].reshape(3, 3))
    semi_axes = np.maximum(semi_axes, THINNEST * math.sqrt(omega[VARIANCE]))
    return np.concatenate([((axes * semi_axes) @ axes.T).ravel(), omega[A.stop :]])


_RIDGE = 1e-9 * np.eye(4)


def _kept_open(ratio: float, gap: float = 1e-6) -> float:
    """EM can never leave a weight of exactly 0 or 1."""
    return min(max(ratio, gap), 1 - gap)
