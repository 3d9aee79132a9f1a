"""One ellipsoid of the world: what is reported of it, and the path and the views that it rests on."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Matrix, Points, Vector
from ellipsoid_fitter_ros.fitting.found import Found, moved
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.registration import Known
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.views import Aspect, fit_aspects
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import length
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.world.bounds import growth, renewed
from ellipsoid_fitter_ros.world.ellipsoid_motion import Path
from ellipsoid_fitter_ros.world.steady import axis_deviation, steadied

COASTING = 2.0  # seconds
SMOOTHING = 0.3  # weight of the newest acceleration
SHAKE = 0.1  # weight of the newest offset
ROOM = 0.01  # radii that a new bound has to spare
MOST_ASPECTS = 12
NEW_SIDE = 0.15  # between the mean normals of two views; about 13 degrees
SHARPER = 0.5  # share of its noise at which a view replaces one of the same side
FIRST_WORTH = 40  # independent points; one view cannot tell smooth errors from shape, but later ones do
NOISE_REACH = 3.0  # sigmas

ORIGIN = np.zeros(3)


class KnownEllipsoid:
    """`fit` and `bound` are replaced only when they must be."""

    track: int = 0
    fit: Fit
    bound: Ellipsoid
    velocity: Vector | None = None
    velocity_error: float = 0.0  # 0 unless it moves
    acceleration: float = 0.0

    # Its own shape is exact. That of its fit keeps the directions of axes that are about equal.
    semi_axes: Vector  # descending
    rotation: Matrix
    bound_shift: Vector  # with which it holds its uncertainty
    bound_scale: float

    is_confirmed: bool = False  # by the present returns
    remembered_since: float = 0.0
    anchor: Ellipsoid | None  # its fit where it stood, until rays show that it has left
    place: Vector  # where they put its centre
    sigma: float  # their noise
    ripple: float  # as `Known` has it
    path: Path  # of such places
    lag: Vector = ORIGIN  # from its fit to the end of its path's line, while it is not known to move
    wander: float = 0.0  # mean square, in radii, by which they have been off its fit

    has_strayed: bool = False  # it moved when it was last seen, and its velocity no longer says where it is

    new_views: int  # since it was fitted
    _aspects: list[Aspect]
    _sides: Points  # of those
    _attitude: Matrix  # how it has turned in their frame

    def __init__(self, found: Found) -> None:
        self.bound, self.path = found.fit.ellipsoid, []  # until it has been measured, and has claimed its returns
        self._begin(found)
        self.anchor = found.fit.ellipsoid
        self._reshape(found.fit)

    @property
    def seen_at(self) -> float:
        return self.path[0][0]

    def renew(self, found: Found) -> None:
        """Starts again from a new fit, with its axes named as before."""
        self._begin(found)
        self._reshape(found.fit, self.fit.ellipsoid.rotation)

    def move_to(self, center: Vector) -> None:
        last = self.fit
        self.fit = object.__new__(Fit)  # a third of the time of `replace`
        vars(self.fit).update(vars(last), ellipsoid=placed(last.ellipsoid, center))

    def coast(self, center: Vector, is_open: bool, now: float) -> None:
        """While no returns say where it is, a mover goes on to its expected centre for a while, if that is open."""
        shape = self.fit.ellipsoid
        if self.velocity_error and is_open and now - self.seen_at <= COASTING:
            self.bound = placed(self.bound, self.bound.center + center - shape.center)
            self.move_to(center)
        elif self.velocity_error:
            self.velocity, self.velocity_error, self.acceleration, self.has_strayed = np.zeros(3), 0.0, 0.0, True
        self.place = self.fit.ellipsoid.center

    def set_velocity(self, velocity: Vector, error: float) -> None:
        """That of its path, which has just grown."""
        elapsed = self.path[0][0] - self.path[1][0]
        change = 0.0 if self.velocity is None else math.dist(velocity.tolist(), self.velocity.tolist()) - error
        self.acceleration += SMOOTHING * (max(change, 0.0) / elapsed - self.acceleration)
        self.velocity, self.velocity_error, self.acceleration = velocity, error, self.acceleration if error else 0.0

    def go_on(self, motion: Floats, window: float) -> None:
        """It was followed as a mover before it was found to be an ellipsoid, and has come that way."""
        self.velocity, self.velocity_error = motion[:3].copy(), float(motion[3])
        step = np.append(1, self.velocity) * window / 4
        self.path = [(self.path[0] - count * step).tolist() for count in range(4)]

    def turn_to(self, rotation: Matrix) -> None:
        turn, center = rotation @ self.rotation.T, self.fit.ellipsoid.center
        self.fit = moved(self.fit, RigidTransform(turn, center - turn @ center))
        self.rotation, self._attitude, self.bound_shift = rotation, turn @ self._attitude, turn @ self.bound_shift

    def wants(self, side: Vector, sigma: float) -> bool:
        """Whether a view with this mean normal and noise would add to those that it has."""
        own = (side @ self._attitude).tolist()
        views = zip(self._sides.tolist(), self._aspects, strict=True)
        return all(math.dist(own, other) > NEW_SIDE or sigma < SHARPER * aspect.sigma for other, aspect in views)

    def add_view(self, points: Points, side: Vector, heap: Heap) -> None:
        """Of the points near it now. Past the most, the older of the two most alike goes."""
        shape = Ellipsoids(self.place[None], self.semi_axes[None], self.rotation[None])
        self._aspects.append(Aspect.of(shape, points, side, self.sigma, heap).moved(-self.place, self._attitude.T))
        self._sides = np.array([aspect.side for aspect in self._aspects])
        if len(self._aspects) > 1:
            squares = ((self._sides[:, None] - self._sides) ** 2).sum(axis=2)
            squares[np.tri(len(squares), dtype=bool)] = np.inf
            if len(squares) > MOST_ASPECTS or squares.min() < NEW_SIDE**2:
                del self._aspects[older := int(squares.argmin()) // len(squares)]
                self._sides = np.delete(self._sides, older, axis=0)
            self.new_views += 1

    def refit(self, prior: Prior) -> None:
        """To all of its views. Its path moves with its centre, so that the better shape is not taken for motion."""
        start = replace(self.fit, ellipsoid=Ellipsoid(ORIGIN, self.semi_axes, self.rotation))
        aspects = [aspect.moved(ORIGIN, self._attitude) for aspect in self._aspects]
        fit, centers = fit_aspects(start, aspects, (self.sigma / self.ripple) ** 2, prior)
        self._aspects = [aspect.moved(-center, IDENTITY) for aspect, center in zip(aspects, centers, strict=True)]
        self._attitude, self._sides, self.new_views = IDENTITY, self._sides @ self._attitude.T, 0
        shift = fit.ellipsoid.center
        path, self.place = np.array(self.path) + np.append(0, shift), self.place + shift
        center = self.fit.ellipsoid.center + shift if self.velocity_error else path[:, 1:].mean(axis=0)
        self.path = path.tolist()
        self._reshape(replace(fit, ellipsoid=placed(fit.ellipsoid, center)), self.fit.ellipsoid.rotation)
        renew_bounds([self], shapes_of([self]), np.zeros(1))  # it may be out of view, and claim nothing

    def _begin(self, found: Found) -> None:
        self.place, self.sigma = found.fit.ellipsoid.center, found.fit.sigma
        self.ripple = self.sigma / math.sqrt(min(found.independent, FIRST_WORTH))
        self.new_views, self._aspects, self._sides, self._attitude = 0, [], np.empty((0, 3)), IDENTITY
        self.lag = ORIGIN

    def _reshape(self, fit: Fit, former_axes: Matrix | None = None) -> None:
        shape = fit.ellipsoid
        self.semi_axes, self.rotation = shape.semi_axes, shape.rotation
        self.bound_shift, self.bound_scale = growth(fit, 1 + NOISE_REACH * self.sigma / shape.semi_axes[1])
        if former_axes is not None:
            shape = steadied(Ellipsoids.of([shape]), np.array([axis_deviation(fit)]), former_axes[None])[0]
        self.fit = replace(fit, ellipsoid=shape)


def shapes_of(items: list[KnownEllipsoid], centers: Points | None = None) -> Ellipsoids:
    """At their places, unless other centres are given."""
    centers = np.array([item.place for item in items]) if centers is None else centers
    semi_axes, rotations = np.array([item.semi_axes for item in items]), np.array([item.rotation for item in items])
    return Ellipsoids(centers.reshape(-1, 3), semi_axes.reshape(-1, 3), rotations.reshape(-1, 3, 3))


def known_of(items: list[KnownEllipsoid], centers: Points | None = None) -> Known:
    sigmas, ripples = np.array([item.sigma for item in items]), np.array([item.ripple for item in items])
    return Known(shapes_of(items, centers), sigmas, ripples)


def centers_of(items: list[KnownEllipsoid], elapsed: float = 0.0) -> Points:
    """Those of their fits, or where their velocities put them so many seconds later."""
    centers = np.array([item.fit.ellipsoid.center for item in items]).reshape(-1, 3)
    if elapsed and (movers := [row for row, item in enumerate(items) if item.velocity_error]):
        centers[movers] += elapsed * np.array([items[row].velocity for row in movers])
    return centers


def renew_bounds(items: list[KnownEllipsoid], shapes: Ellipsoids, reaches: Floats) -> None:
    """`shapes` are at their places, and `reaches` scale them to hold their returns. A bound lies round the fit.

    Errors of pose shake the returns of a still one about its fit, and its bound makes room for as much as they have.
    """
    centers = centers_of(items)
    offsets = length(((shapes.centers - centers)[:, None] @ shapes.rotations)[:, 0] / shapes.half_sizes)
    scales, wanders = np.array([(item.bound_scale, item.wander) for item in items]).T
    wanders = wanders + SHAKE * (offsets**2 - wanders)
    middles = Ellipsoids(centers + [item.bound_shift for item in items], shapes.half_sizes, shapes.rotations)
    formers, needed = Ellipsoids.of([item.bound for item in items]), np.maximum(reaches, scales) + offsets
    stale, bounds = renewed(formers, middles, needed, ROOM + np.maximum(2.2 * np.sqrt(wanders) - offsets, offsets / 5))
    for item, wander in zip(items, wanders.tolist(), strict=True):
        item.wander = wander
    for item, bound in zip(compress(items, stale), bounds, strict=True):
        item.bound = bound


def placed(shape: Ellipsoid, center: Vector) -> Ellipsoid:
    """Several times as quick as making one anew, which checks its arguments."""
    center, moved_shape = center.copy(), object.__new__(Ellipsoid)
    center.flags.writeable = False
    vars(moved_shape).update(vars(shape), center=center)
    return moved_shape
