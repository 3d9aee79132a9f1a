"""The normals of an axis-aligned ellipsoid or ellipse that pass through a given point.

The foot x of such a normal through p has x_i = e_i^2 p_i / (s + e_i^2 - e_min^2), where s makes x lie on the surface.
The nearest foot belongs to the one positive s. It is found by Newton's method on 1 / |x / e|, which is concave in s,
so that the steps approach the root from the pole at zero and never overshoot.
"""

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Points

_OFF_AXIS = 1e-80  # moving points this far off the planes of symmetry removes every special case
_MAX_STEPS = 100  # the slowest case, a point on the rim of the medial disc, takes under 50


def nearest_normals(points: Floats, semi_axes: Floats) -> Floats:
    """The outward unit normal at the surface point nearest to each of the (n, d) points; semi-axes (d,) or (n, d)."""
    size = semi_axes.max(axis=-1, keepdims=True)
    axes = np.broadcast_to(semi_axes / size, points.shape)
    shortest = axes.min(axis=1, keepdims=True)
    poles = (axes - shortest) * (axes + shortest)
    weights = axes * np.maximum(abs(points / size), _OFF_AXIS)
    with np.errstate(all="ignore"):  # points that are not finite give NaN
        roots = _root(weights.T, poles.T, (weights - poles).max(axis=1))
        return unit(np.copysign(weights / axes, points) / (roots[:, None] + poles))


def support_points(normals: Floats, semi_axes: Floats) -> Floats:
    """The surface points that have these outward normals."""
    return np.asarray(semi_axes * unit(semi_axes * normals))


def dot(first: Floats, second: Floats) -> Floats:
    if first.shape == second.shape and first.shape[1:] == (3,):
        return _kernels.dots(first, second)
    return np.asarray(np.einsum("...i,...i", first, second))


def scaled(vectors: Points, factors: Floats) -> Points:
    """Several times as quick as NumPy's broadcasting."""
    return _kernels.scaled(vectors, factors)


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Zero vectors become the first axis."""
    lengths = length(vectors)[..., None]
    if lengths.all():
        return vectors / lengths
    return np.where(lengths == 0, np.eye(vectors.shape[-1])[0], vectors / np.where(lengths == 0, 1.0, lengths))


def _root(weights: Floats, poles: Floats, start: Floats) -> Floats:
    """Solves sum((weights / (s + poles))^2) = 1 for each column of the (d, n) arrays."""
    roots = start.copy()
    weights, poles = np.ascontiguousarray(weights), np.ascontiguousarray(poles)
    todo, s = np.arange(len(start)), start
    for _ in range(_MAX_STEPS):
        shifted = s + poles
        terms = np.square(weights / shifted)
        total = terms.sum(axis=0)
        step = total * (np.sqrt(total) - 1) / (terms / shifted).sum(axis=0)
        going = (total > 1 + 4e-15) & (step > 0)
        s = np.where(going, s + step, s)
        if 2 * np.count_nonzero(going) <= len(todo):  # shedding finished columns pays only when there are many
            roots[todo] = s
            todo, s, weights, poles = todo[going], s[going], weights[:, going], poles[:, going]
            if not len(todo):
                break
    roots[todo] = s
    return roots
