"""The surface kernels against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from surfaces import unit_vectors

from ellipsoid_fitter_ros import _kernels

VOLUME = 30.0


def plain_contacts(points, center, to_sphere, noise, facing, share):
    odds = share / (1 - share) * VOLUME * np.linalg.det(to_sphere) / (4 * np.pi * np.sqrt(2 * np.pi))
    q = (points - center) @ to_sphere.T

    def tangent_plane(directions):
        u = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return u, (u * q).sum(axis=1) - 1, (u @ noise * u).sum(axis=1)

    radial = tangent_plane(q)
    stepped = tangent_plane(q - radial[0] @ noise * (radial[1] / radial[2])[:, None])
    better = stepped[1] / np.sqrt(stepped[2]) > radial[1] / np.sqrt(radial[2])
    u, distance, variance = tangent_plane(np.where(better[:, None], stepped[0], radial[0]))
    bulge = (np.trace(noise) - ((u @ noise) ** 2).sum(axis=1) / variance) / 2
    density = (
        np.exp(-(distance**2) / (2 * variance)) / np.sqrt(variance) / np.maximum(1 + distance * bulge / variance, 0.5)
    )
    return u, distance - bulge, variance, odds * (1 + np.clip(u @ facing, -0.98, 0.98)) * density


@pytest.mark.parametrize("count", [1, 128, 333])
@pytest.mark.parametrize("has_rivals", [False, True])
def test_contacts_and_moments(instruction_set, count, has_rivals):
    rng = np.random.default_rng(count)
    points = unit_vectors(rng, count) + 0.2 * rng.normal(size=(count, 3))
    roots = 0.1 * (np.eye(3) + 0.4 * rng.normal(size=(3, 3, 3)))
    to_sphere = np.eye(3) + 0.05 * rng.normal(size=(3, 3, 3))
    surfaces = (
        0.05 * rng.normal(size=(3, 3)),
        to_sphere,
        roots @ roots.swapaxes(1, 2),
        rng.normal(size=(3, 3)),
        rng.random(3),
    )

    rivals = rng.exponential(size=(3, count)) if has_rivals else np.zeros((3, count))
    shared = points[None], np.array([VOLUME]), np.empty((0, 0))
    seen = (np.array(3 * [points]), np.full(3, VOLUME), rivals) if has_rivals else shared

    moments, evidence, inliers, known, offered = _kernels.surface_moments(seen, surfaces)
    contacts = _kernels.surface_contacts(seen, surfaces)

    for k in range(3):
        u, residual, variance, odds = plain_contacts(points, *(part[k] for part in surfaces))
        left = ((1 + odds) / (1 + odds + rivals[k])).sum()
        odds /= 1 + rivals[k]
        weight = odds / (1 + odds)
        assert_allclose(contacts[k], np.vstack([u.T, residual, variance, odds]), rtol=1e-4, atol=1e-7)
        terms = np.c_[u, u**2, np.sqrt(2) * u[:, [0, 0, 1]] * u[:, [1, 2, 2]], residual, residual**2, variance]
        assert_allclose(moments[k], terms.T * (weight / variance) @ terms, rtol=1e-4, atol=1e-2)
        assert evidence[k] == pytest.approx(
            np.log1p(odds).sum() + left * np.log(1 - surfaces[4][k]), rel=1e-4, abs=1e-4
        )
        assert offered[k] == pytest.approx(left, rel=1e-4)
        assert inliers[k] == pytest.approx(weight.sum(), rel=1e-4)
        missing = (weight * (1 - weight) * residual**2 / variance).sum()
        assert known[k] == pytest.approx(1 - missing / weight.sum(), abs=1e-4)


@pytest.mark.parametrize("count", [7, 16, 250])
def test_spacings_are_squared_distances_to_the_sixth_neighbour(instruction_set, count):
    points = np.random.default_rng(count).normal(size=(count, 3))
    assert_allclose(_kernels.spacings(points), np.sort(cdist(points, points))[:, 6] ** 2, rtol=1e-4)


def test_arrays_of_the_wrong_shape_are_refused():
    surfaces = np.ones((2, 3)), *2 * [np.ones((1, 3, 3))], np.ones((2, 3)), np.ones(2)
    with pytest.raises(ValueError, match="shape"):
        _kernels.surface_moments((np.ones((1, 5, 3)), np.ones(1), np.empty((0, 0))), surfaces)
