"""What bounds must hold besides returns: the hidden side of an ellipsoid, and the way down to a support."""

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import leads_along
from ellipsoid_fitter_ros.config.settings import BoundsConfig
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.enclosing import reach_of
from ellipsoid_fitter_ros.geometry.normals import dot, length, scaled
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.scene.cells import one_per_cell
from ellipsoid_fitter_ros.scene.objects import Objects
from ellipsoid_fitter_ros.scene.sheets import LEVEL
from ellipsoid_fitter_ros.scene.surfaces import Surfaces
from ellipsoid_fitter_ros.scene.tightness import SLACK, Fitting

DEVIATIONS = 3.0  # of the fit's uncertainty
UNKNOWN_DEVIATION = 0.05  # radii, for a fit without a covariance
SUPPORTS = 2  # per object: a box on a table may be nearer to the wall
FOOTPRINT = 0.2  # details; one foot is kept in each cell of this size
COMPACT = 0.8  # share of its volume that a compact thing keeps when it is quartered
LARGEST_COMPACT = 24.0  # details, from the middle to the end; a room must not be filled
STEPS_DOWN = 6  # at which the sight is asked

_PROBES = fibonacci_sphere(100)
_ROWS, _COLUMNS = np.triu_indices(3)


def grown_fit(fit: Fit, fitted: Points, points: Points, slack: float) -> tuple[Ellipsoid, Points]:
    """The fit scaled to cover its uncertainty and its inliers, and those of `points` that are left outside.

    `fitted` are the points that it was fitted to. It also takes in `points` up to `slack` beyond its inliers.
    """
    ellipsoid = fit.ellipsoid
    reach = reach_of(ellipsoid, points)
    inlier_reach = (reach if fitted is points else reach_of(ellipsoid, fitted)).max(where=fit.inliers, initial=1.0)
    limit = inlier_reach + slack / ellipsoid.semi_axes.min()
    scale = float(reach.max(where=reach <= limit, initial=inlier_reach))
    # The hidden side is the uncertain one, so the bound moves towards it instead of growing all round.
    widths = np.maximum(1 + DEVIATIONS * relative_deviations(fit), scale)
    shift = 3 * (widths - scale) @ _PROBES / len(_PROBES)
    grown = (widths - _PROBES @ shift).max(initial=scale + float(np.linalg.norm(shift)))
    bound = Ellipsoid(ellipsoid.center + ellipsoid.matrix @ shift, grown * ellipsoid.semi_axes, ellipsoid.rotation)
    beyond = points[reach > scale]
    return bound, beyond[reach_of(bound, beyond) > 1]


def relative_deviations(fit: Fit) -> Floats:
    """Standard deviations of the ellipsoid's half-width, over that half-width, at the probes on its unit sphere."""
    if fit.covariance is None:
        return np.full(len(_PROBES), UNKNOWN_DEVIATION)
    normals = _PROBES @ np.linalg.inv(fit.ellipsoid.matrix)  # scaled so that the half-width along each is 1
    stretch = normals[:, _ROWS] * _PROBES[:, _COLUMNS] + normals[:, _COLUMNS] * _PROBES[:, _ROWS] * (_ROWS != _COLUMNS)
    jacobian = np.concatenate([normals, stretch], axis=1)
    return np.asarray(np.sqrt(abs(((jacobian @ fit.covariance) * jacobian).sum(axis=1))))


def feet_of(objects: Objects, surfaces: Surfaces, region: Region, config: BoundsConfig) -> tuple[Points, Indices]:
    """The places on its supports under each object, unless the way down was seen free, and whose they are."""
    rectangles, feet, owners = surfaces.rectangles, [objects.samples[:0]], [objects.object_of[:0]]
    for support_of in _supports(objects, surfaces, config.support_height):
        rows = np.flatnonzero(support_of.take(objects.object_of) >= 0)
        tops, own = objects.samples.take(rows, axis=0), objects.object_of.take(rows)
        normals, middles = (part.take(support_of, 0).take(own, 0) for part in (rectangles.normals, rectangles.centers))
        heights, details = dot(tops - middles, normals), config.detail * region.perspective.growth(tops)
        drops, slacks, inwards = scaled(normals, heights), SLACK * details, objects.centroids.take(own, axis=0) - tops
        # A little inside, for noise can uncover the way down a face that is seen at a slant.
        inner = tops + scaled(inwards, slacks / (length(inwards) + 1e-300))
        free = leads_along(region.sights, inner, inner - drops, STEPS_DOWN) > slacks
        low = heights <= (np.minimum(details, config.support_height) if region.sights else config.support_height)
        chosen = np.flatnonzero((heights > 0) & (low | ~free & bool(region.sights)))
        feet.append((tops - drops).take(chosen, axis=0))
        owners.append(own.take(chosen))
    places = np.concatenate(feet)
    firsts = one_per_cell(places, FOOTPRINT * config.detail, region.perspective)
    return places.take(firsts, axis=0), np.concatenate(owners)[firsts]


def _supports(objects: Objects, surfaces: Surfaces, height: float) -> list[Indices]:
    """For each object the facet that most of it is near, or -1; then the same among the other surfaces.

    Only level ones count, if the ground is known.
    """
    count, facets = objects.pieces.count, len(surfaces.rectangles)
    if not facets:
        return []
    alone, no_links = np.full(len(objects.samples), -1, np.int32), np.empty((0, 2), np.int32)
    reaches = np.full(len(alone), height)
    pairs, _ = _kernels.cells_at_boxes(surfaces.rectangles.arrays, objects.samples, reaches, no_links, alone)
    votes = np.bincount(objects.object_of[pairs[:, 0]] * facets + pairs[:, 1], minlength=count * facets)
    votes = votes.reshape(count, facets) * (surfaces.up is None or surfaces.rectangles.normals @ surfaces.up > LEVEL)
    supports = []
    for _ in range(SUPPORTS):
        best = votes.argmax(axis=1)
        supports.append(np.where(votes.any(axis=1), best, -1).astype(np.int32))
        votes[surfaces.surface_of[best][:, None] == surfaces.surface_of] = 0
    return supports


def compact(pieces: Pieces, fitting: Fitting) -> Mask:
    """Which pieces are taken to be solid where no sight can tell: thick ones that lose little by being cut."""
    owners = np.arange(len(pieces.sizes), dtype=np.int32)
    shapes = whole = fitting.enclose(pieces, owners)
    for _ in range(2):
        halves = fitting.cut(pieces, np.arange(len(shapes)), shapes.halving_planes, shapes.centers)
        pieces, owners = halves.without_empty(), owners.repeat(2)[halves.sizes > 0]
        shapes = fitting.enclose(pieces, owners)
    kept = np.bincount(owners, shapes.half_sizes.prod(axis=1)) / whole.half_sizes.prod(axis=1)
    longest, _, shortest = whole.half_sizes.T / fitting.detail
    return np.asarray((kept > COMPACT) & (shortest > 1) & (longest < LARGEST_COMPACT))
