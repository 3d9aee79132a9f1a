"""What the present rays say of the places of ellipsoids, whether or not any return lies on them."""

import math
from collections.abc import Sequence

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, Singles
from ellipsoid_fitter_ros.cloud.sight import Sight, leads, sure_leads
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

POSE_ERROR = 0.005, math.radians(0.5)  # of a sensor that moves
INSIDE = 0.8  # radii; nearer to the skin, rays pass because of errors of the fit
MOST_FREE = 0.08  # share of the places inside
OCCLUDED = 0.5  # radii by which a return must lie before an ellipsoid to be another thing's

_PROBES, _SKIN = fibonacci_sphere(32), fibonacci_sphere(400)
_CROSS = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


def sensor_ranges(places: Points, sensors: Points) -> Floats:
    """From the nearest sensor."""
    return np.asarray(length(places[:, None] - sensors).min(axis=1, initial=np.inf))


def pose_errors(places: Points, sensors: Points) -> Floats:
    """How far the poses of moving sensors may misplace each place."""
    return np.asarray(np.hypot(POSE_ERROR[0], POSE_ERROR[1] * sensor_ranges(places, sensors)))


def in_view(centers: Points, radii: Floats, sights: Sequence[Sight]) -> Mask:
    """Whether any return lies in the direction of each ball, before it or behind it. Without sights, any may."""
    if not sights:
        return np.ones(len(centers), bool)
    places = centers[:, None] + (INSIDE * radii)[:, None, None] * _CROSS
    return np.asarray(np.isfinite(leads(sights, places.reshape(-1, 3))).reshape(-1, len(_CROSS)).any(axis=1))


def seen_free(shapes: Ellipsoids, slacks: Floats, heap: Heap) -> Mask:
    """Whether rays pass through each, even if it is off by its slack."""
    inner = np.maximum(INSIDE * shapes.half_sizes - slacks[:, None], shapes.half_sizes / 4)
    passing = sure_leads(heap.sights, _probes(shapes, inner).reshape(-1, 3)).reshape(-1, len(_PROBES))
    return np.asarray((passing > slacks[:, None]).sum(axis=1) > MOST_FREE * len(_PROBES))


def in_plain_view(shapes: Ellipsoids, heap: Heap) -> Mask:
    """Whether the rays reach most of the side of each that faces the sensor."""
    if heap.sensor is None:
        return np.zeros(len(shapes), bool)
    towards = ((heap.sensor - shapes.centers)[:, None] @ shapes.rotations)[:, 0] / shapes.half_sizes
    front = towards @ _PROBES.T > 0.3 * length(towards)[:, None]
    ahead: Singles = leads(heap.sights, _probes(shapes, shapes.half_sizes).reshape(-1, 3)).reshape(front.shape)
    reached = front & (ahead > -OCCLUDED * shapes.half_sizes.min(axis=1, keepdims=True))
    return np.asarray(reached.sum(axis=1) > 2 / 3 * front.sum(axis=1))


def has_left(shape: Ellipsoid, sights: Sequence[Sight]) -> bool:
    """Whether rays pass well beyond some of its skin."""
    passing = sure_leads(sights, shape.center + (INSIDE + 1) / 2 * _SKIN @ shape.matrix)
    return bool(np.mean(passing > OCCLUDED * shape.semi_axes.min()) > MOST_FREE / 2)


def unseen_parts(shape: Ellipsoid, others: Ellipsoids, sights: Sequence[Sight]) -> Points:
    """The places on its skin that nothing shows to be free, and that neither lie in the `others` nor just behind."""
    places = shape.center + _SKIN @ shape.matrix
    ahead = leads(sights, places)
    kept = ~others.hold(places) & (ahead < -OCCLUDED * shape.semi_axes.min())
    if not has_left(shape, sights):
        kept |= np.isnan(ahead) & ~others.hold(places)
    for sight in sights:
        rays = places - sight.origin
        kept &= ~others.hold(places + rays * (np.nan_to_num(ahead) / length(rays))[:, None])
    return np.asarray(places[kept])


def _probes(shapes: Ellipsoids, semi_axes: Points) -> Floats:
    return np.asarray(shapes.centers[:, None] + _PROBES @ (shapes.rotations * semi_axes[:, None]).swapaxes(1, 2))
