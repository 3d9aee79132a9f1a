"""The paper's method as one would write it from its formulas, with the N x M matrix in full: the peer for speed."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ellipsoid_fitter_ros import Ellipsoid
from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.fitting.rdos import rdos
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

DELTA = 1e-8
MAX_ITERATIONS = 1000


def fit(points: Points) -> tuple[Ellipsoid, int]:
    """The ellipsoid, and the number of iterations."""
    mean, scale = points.mean(axis=0), np.sqrt(points.var(axis=0).sum())
    x = (points - mean) / scale
    suspects = rdos(cKDTree(x), 11) > 2
    y = fibonacci_sphere(int((~suspects).sum()))
    omegas = [np.r_[np.eye(3).ravel(), np.zeros(3), cdist(x, y, "sqeuclidean").mean() / 3, max(suspects.mean(), 0.01)]]
    limits: list[Floats] = []
    while len(omegas) <= MAX_ITERATIONS and (len(limits) < 2 or np.sum((limits[-1] - limits[-2]) ** 2) > DELTA):
        omegas.append(em_step(x, y, omegas[-1]))
        if len(omegas) > 2:
            limits.append(omegas[-2] + _inverse(_inverse(omegas[-1] - omegas[-2]) - _inverse(omegas[-2] - omegas[-3])))
    return Ellipsoid.from_matrix(mean + scale * limits[-1][9:12], scale * limits[-1][:9].reshape(3, 3)), len(omegas) - 1


def _inverse(vector: Floats) -> Floats:
    return vector / (vector @ vector)


def em_step(x: Points, y: Points, omega: Floats) -> Floats:
    a, t, variance, w = omega[:9].reshape(3, 3), omega[9:12], omega[12], omega[13]
    p = np.exp(cdist(y @ a.T + t, x, "sqeuclidean") / (-2 * variance))
    p /= p.sum(axis=0) + (2 * np.pi * variance) ** 1.5 * w / (1 - w) * len(y) / np.ptp(x, axis=0).prod()
    per_point, per_component = p.sum(axis=0), p.sum(axis=1)
    inliers = per_point.sum()
    x_mean, y_mean = per_point @ x / inliers, per_component @ y / inliers
    x_hat, y_hat = x - x_mean, y - y_mean
    cross = (p @ x_hat).T @ y_hat
    a = cross @ np.linalg.inv((y_hat.T * per_component) @ y_hat)
    variance = (per_point @ (x_hat**2).sum(axis=1) - np.trace(cross @ a.T)) / (3 * inliers)
    return np.r_[a.ravel(), x_mean - a @ y_mean, variance, max(1 - inliers / len(x), 1e-6)]
