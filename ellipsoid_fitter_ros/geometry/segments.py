"""Signed distances from segments to ellipsoids and boxes, pair by pair, each in its shape's own frame.

The signed distance of two convex shapes is the widest gap between them along any direction. If they overlap it is
negative: minus the shortest move that parts them. Only a few directions can be the widest, so each is tried.
All arguments are (n, 3). The results are the distances, the points on the shapes, and the unit directions from
the shapes towards the segments.
"""

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.geometry.normals import dot, far_side_normals, length, nearest_normals, support_points, unit

Contacts = tuple[Floats, Points, Points]


def segments_to_ellipsoids(starts: Points, ends: Points, semi_axes: Points) -> Contacts:
    """The widest gap is along a normal through one end, or along one that is square to the segment."""
    if np.array_equal(starts, ends):
        return _ellipsoid_contacts(nearest_normals(starts, semi_axes)[None], starts, ends, semi_axes)
    tips, tip_axes = np.concatenate([starts, ends]), np.concatenate([semi_axes, semi_axes])
    directions = np.concatenate([nearest_normals(tips, tip_axes), _square_normals(starts, ends, semi_axes)])
    contacts = _ellipsoid_contacts(directions.reshape(3, -1, 3), starts, ends, semi_axes)
    if (contacts[0] >= 0).all():
        return contacts
    # A segment that pierces the ellipsoid may be quickest drawn out the way it went in.
    directions = np.concatenate([contacts[2], far_side_normals(tips, tip_axes)])
    return _ellipsoid_contacts(directions.reshape(3, -1, 3), starts, ends, semi_axes)


def segments_to_boxes(starts: Points, ends: Points, half_extents: Points) -> Contacts:
    """An overlap is least along a face's normal, or square to both an edge and the segment."""
    faces = np.broadcast_to(np.eye(3)[:, None], (3, *starts.shape))
    directions = np.concatenate([faces, unit(np.cross(faces, ends - starts))])
    directions = np.concatenate([directions, -directions])
    gaps, normals = _widest_gaps(directions, dot(abs(directions), half_extents), starts, ends)
    way_out = np.maximum(-gaps, 0.0)[:, None] * normals
    on_segments = _nearest_to_boxes(starts + way_out, ends + way_out, half_extents)
    on_boxes = np.clip(on_segments, -half_extents, half_extents)
    distances = length(on_segments - on_boxes)
    apart = (gaps > 0) & (distances > 0)
    return np.where(apart, distances, gaps), on_boxes, np.where(apart[:, None], unit(on_segments - on_boxes), normals)


def _widest_gaps(directions: Floats, reaches: Floats, starts: Points, ends: Points) -> tuple[Floats, Points]:
    """Chooses among (k, n, 3) directions, along which the shapes reach as far as the (k, n) `reaches`."""
    gaps = np.minimum(dot(directions, starts), dot(directions, ends)) - reaches
    widest = gaps.argmax(axis=0), np.arange(len(starts))
    return gaps[widest], directions[widest]


def _ellipsoid_contacts(directions: Floats, starts: Points, ends: Points, semi_axes: Points) -> Contacts:
    gaps, normals = _widest_gaps(directions, length(directions * semi_axes), starts, ends)
    return gaps, support_points(normals, semi_axes), normals


def _square_normals(starts: Points, ends: Points, semi_axes: Points) -> Points:
    """Seen along the segment, it is a point and the ellipsoid an ellipse."""
    along = unit(ends - starts)
    across = unit(np.cross(along, np.eye(3)[abs(along).argmin(axis=1)]))
    to_plane = np.stack([across, np.cross(along, across)], axis=1)
    ellipse2plane, ellipse_axes, _ = np.linalg.svd(to_plane * semi_axes[:, None], full_matrices=False)
    to_ellipse = ellipse2plane.transpose(0, 2, 1) @ to_plane
    normals = nearest_normals(dot(to_ellipse, starts[:, None]), ellipse_axes)
    return np.asarray(np.einsum("nij,ni->nj", to_ellipse, normals))


def _nearest_to_boxes(starts: Points, ends: Points, half_extents: Points) -> Points:
    """The slope of the squared distance rises along the segment, and linearly between the planes of the faces."""
    along = ends - starts
    with np.errstate(all="ignore"):
        crossings = np.nan_to_num(np.hstack([(half_extents - starts) / along, (-half_extents - starts) / along]))
    knots = np.sort(np.c_[np.zeros(len(starts)), crossings.clip(0, 1), np.ones(len(starts))], axis=1).T
    points = starts + knots[..., None] * along
    slopes = dot(points - np.clip(points, -half_extents, half_extents), along)
    falling, rows = (slopes < 0).sum(axis=0), np.arange(len(starts))
    low, high = (np.maximum(falling - 1, 0), rows), (np.minimum(falling, len(knots) - 1), rows)
    rise = slopes[high] - slopes[low]
    shares = knots[low] - (knots[high] - knots[low]) * slopes[low] / np.where(rise > 0, rise, np.inf)
    return np.asarray(starts + shares[:, None] * along)
