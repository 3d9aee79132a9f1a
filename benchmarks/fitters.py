"""This package's two methods and what users would pick instead, behind one signature. None means no ellipsoid."""

from collections.abc import Callable

import numpy as np

from benchmarks.clouds import Trial
from ellipsoid_fitter_ros import Ellipsoid, fit_ellipsoid
from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.normals import nearest_normals, unit

Fitter = Callable[[Trial], Ellipsoid | None]
Weighting = Callable[[Floats], Floats]  # of residuals in units of their robust scale

MAX_STEPS = 50


def li_griffiths(points: Points) -> Ellipsoid | None:
    """The algebraic fit under k J - I^2 = 1, with k halved towards 4 until the result is an ellipsoid."""
    mean, scale = points.mean(axis=0), points.std(axis=0).max()
    x, y, z = ((points - mean) / scale).T
    quadratic = np.c_[x * x, y * y, z * z, 2 * y * z, 2 * x * z, 2 * x * y]
    linear = np.c_[2 * x, 2 * y, 2 * z, np.ones_like(x)]
    to_linear = -np.linalg.lstsq(linear, quadratic, rcond=None)[0]
    design = quadratic + linear @ to_linear
    for k in 2.0 ** np.arange(13, 1, -1):
        constraint = -k * np.eye(6)
        constraint[:3, :3] = k / 2 * (1 - np.eye(3)) - 1
        values, vectors = np.linalg.eig(np.linalg.solve(constraint, design.T @ design))
        a, b, c, f, g, h = best = vectors[:, values.real.argmax()].real
        form, (*slope, constant) = np.array([[a, h, g], [h, b, f], [g, f, c]]), to_linear @ best
        center = -np.linalg.solve(form, slope)
        curvatures, axes = np.linalg.eigh(form / (center @ form @ center - constant))
        if curvatures.min() > 0:
            return Ellipsoid.from_matrix(mean + scale * center, scale * axes / np.sqrt(curvatures))
    return None


def geometric(points: Points, start: Ellipsoid | None, weighting: Weighting = np.ones_like) -> Ellipsoid | None:
    """Least squares on orthogonal distances by Levenberg-Marquardt, reweighted at each step."""
    if start is None:
        return None
    ellipsoid, damping = start, 1e-3
    distances, jacobian = _linearised(points, ellipsoid)
    for _ in range(MAX_STEPS):
        weights = weighting(distances / (1.4826 * np.median(abs(distances))))
        hessian = (jacobian.T * weights) @ jacobian
        step = np.linalg.solve(hessian + damping * np.trace(hessian) / 9 * np.eye(9), -(weights * distances) @ jacobian)
        if abs(step).max() < 1e-5 * start.semi_axes.min():
            break
        change = np.zeros((3, 3))
        change[np.triu_indices(3)] = step[3:]
        moved = Ellipsoid.from_matrix(ellipsoid.center + step[:3], ellipsoid.matrix + change + change.T)
        new_distances, new_jacobian = _linearised(points, moved)
        if weights @ new_distances**2 < weights @ distances**2:
            ellipsoid, distances, jacobian, damping = moved, new_distances, new_jacobian, max(damping / 10, 1e-12)
        else:
            damping *= 10
    return ellipsoid


def huber(points: Points) -> Ellipsoid | None:
    return _reweighted(points, lambda r: 1.345 / np.maximum(abs(r), 1.345))


def tukey(points: Points) -> Ellipsoid | None:
    return _reweighted(points, lambda r: np.maximum(1 - (r / 4.685) ** 2, 0) ** 2)


def _reweighted(points: Points, weighting: Weighting) -> Ellipsoid | None:
    """Outliers spoil the algebraic start, so the ellipsoid with the moments of the inner points gets a try too."""
    inner = points[np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1))[: len(points) * 3 // 4]]
    by_moments = Ellipsoid.from_matrix(inner.mean(axis=0), np.linalg.cholesky(3 * np.cov(inner.T)))
    fits = filter(None, (geometric(points, start, weighting) for start in (li_griffiths(points), by_moments)))
    return min(fits, key=lambda fit: float(np.median(abs(fit.distance(points)))))


def cayley(points: Points) -> Ellipsoid:
    """`ctef` with its defaults. It starts from the unit sphere, so it gets points of that size."""
    from ctef.ctef import ctef

    scale = np.sqrt(points.var(axis=0).sum())
    result = ctef(points / scale)
    return Ellipsoid.from_matrix(scale * result["center"], scale * result["Lambda"])


def _linearised(points: Points, ellipsoid: Ellipsoid) -> tuple[Floats, Floats]:
    """The signed distances, and their derivatives by the centre and by U, where S changes by U + U^T."""
    offsets = points - ellipsoid.center
    normals = nearest_normals(offsets @ ellipsoid.rotation, ellipsoid.semi_axes) @ ellipsoid.rotation.T
    on_sphere = unit(normals @ ellipsoid.matrix)
    i, j = np.triu_indices(3)
    distances = (normals * (offsets - on_sphere @ ellipsoid.matrix)).sum(axis=1)
    return distances, -np.c_[normals, normals[:, i] * on_sphere[:, j] + normals[:, j] * on_sphere[:, i]]


FITTERS: dict[str, Fitter] = {
    "auto": lambda trial: fit_ellipsoid(trial.points, trial.viewpoint).ellipsoid,
    "mixture": lambda trial: fit_ellipsoid(trial.points, method="mixture").ellipsoid,
    "ctef": lambda trial: cayley(trial.points),
    "Li-Griffiths": lambda trial: li_griffiths(trial.points),
    "geometric": lambda trial: geometric(trial.points, li_griffiths(trial.points)),
    "Huber": lambda trial: huber(trial.points),
    "Tukey": lambda trial: tukey(trial.points),
}
