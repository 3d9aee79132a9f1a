"""One ellipsoid of the world: what is reported of it, and the path and the views that it rests on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Matrix, Points, Vector
from ellipsoid_fitter_ros.fitting.found import OWN, Found, moved
from ellipsoid_fitter_ros.fitting.outline import Outline
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.views import Aspect, fit_aspects
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.rotations import IDENTITY
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.world.bounds import growth
from ellipsoid_fitter_ros.world.ellipsoid_motion import Path
from ellipsoid_fitter_ros.world.steady import axis_deviation, steadied

MOST_ASPECTS = 12
NEW_SIDE = 0.15  # between the mean normals of two views; about 13 degrees
SHARPER = 0.5  # share of its noise at which a view replaces one of the same side
ONE_SIDE = 0.4  # length of the mean normal; a hemisphere has 0.5, and a sensor's view of a ball 0.67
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
    independent: float  # how many independent points a view of it is worth
    bound_shift: Vector  # with which it holds its uncertainty
    bound_scale: float

    is_confirmed: bool = False  # by the present returns
    place: Vector  # where they put its centre
    sigma: float  # their noise
    path: Path  # of such places
    wander: float = 0.0  # mean square, in radii, by which they have been off its fit

    new_views: int  # since it was fitted
    _aspects: list[Aspect]
    _sides: Points  # of those
    _attitude: Matrix  # how it has turned in their frame

    def __init__(self, found: Found) -> None:
        self.bound, self.path = found.fit.ellipsoid, []  # until it has been measured, and has claimed its returns
        self._begin(found)
        self._reshape(found.fit)

    @property
    def seen_at(self) -> float:
        return self.path[0][0]

    def renew(self, found: Found) -> None:
        """Starts again from a new fit, with its axes named as before."""
        self._begin(found)
        self._reshape(found.fit, self.fit.ellipsoid.rotation)

    def move_to(self, center: Vector) -> None:
        shape = self.fit.ellipsoid
        self.fit = replace(self.fit, ellipsoid=placed(shape, center))

    def shift_to(self, center: Vector) -> None:
        """With its bound, while no returns say where it is."""
        self.bound, self.place = placed(self.bound, self.bound.center + center - self.fit.ellipsoid.center), center
        self.move_to(center)

    def turn_to(self, rotation: Matrix) -> None:
        turn, center = rotation @ self.rotation.T, self.fit.ellipsoid.center
        self.fit = moved(self.fit, RigidTransform(turn, center - turn @ center))
        self.rotation, self._attitude, self.bound_shift = rotation, turn @ self._attitude, turn @ self.bound_shift

    def wants(self, side: Vector, sigma: float) -> bool:
        """Whether a view with this mean normal and noise would add to those that it has."""
        offsets = self._sides - side @ self._attitude
        alike = np.einsum("ki,ki->k", offsets, offsets) < NEW_SIDE**2
        return all(sigma < SHARPER * self._aspects[row].sigma for row in alike.nonzero()[0].tolist())

    def add_view(self, points: Points, side: Vector, heap: Heap) -> None:
        """Of the points near it now. Past the most, the older of the two most alike goes."""
        shape = self.place[None], self.semi_axes[None], self.rotation[None], False
        distances = _kernels.nearest_surfaces(shape, points, np.full(1, 2.0))[1]
        points = points.compress(abs(distances) < OWN * self.sigma, axis=0)
        eye = heap.eye
        faces_eye = eye is not None and side @ (eye - self.place) > ONE_SIDE * np.linalg.norm(eye - self.place)
        outline = Outline.of(points, eye, heap.sights) if eye is not None and faces_eye else None
        self._aspects.append(Aspect(points, side, self.sigma, outline).moved(-self.place, self._attitude.T))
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
        fit, centers = fit_aspects(start, aspects, self.independent, prior)
        self._aspects = [aspect.moved(-center, IDENTITY) for aspect, center in zip(aspects, centers, strict=True)]
        self._attitude, self._sides, self.new_views = IDENTITY, self._sides @ self._attitude.T, 0
        shape, shift = self.fit.ellipsoid, fit.ellipsoid.center
        self.path, self.place = (np.array(self.path) + np.r_[0, shift]).tolist(), self.place + shift
        self._reshape(replace(fit, ellipsoid=placed(fit.ellipsoid, shape.center + shift)), shape.rotation)

    def _begin(self, found: Found) -> None:
        self.place, self.sigma, self.independent = found.fit.ellipsoid.center, found.fit.sigma, found.independent
        self.new_views, self._aspects, self._sides, self._attitude = 0, [], np.empty((0, 3)), IDENTITY

    def _reshape(self, fit: Fit, former_axes: Matrix | None = None) -> None:
        shape = fit.ellipsoid
        self.semi_axes, self.rotation = shape.semi_axes, shape.rotation
        self.bound_shift, self.bound_scale = growth(fit, 1 + NOISE_REACH * self.sigma / shape.semi_axes[1])
        if former_axes is not None:
            shape = steadied(Ellipsoids.of([shape]), np.array([axis_deviation(fit)]), former_axes[None])[0]
        self.fit = replace(fit, ellipsoid=shape)


def shapes_of(items: list[KnownEllipsoid], centers: Points) -> Ellipsoids:
    semi_axes, rotations = np.array([item.semi_axes for item in items]), np.array([item.rotation for item in items])
    return Ellipsoids(centers.reshape(-1, 3), semi_axes.reshape(-1, 3), rotations.reshape(-1, 3, 3))


def placed(shape: Ellipsoid, center: Vector) -> Ellipsoid:
    """Several times as quick as making one anew, which checks its arguments."""
    return next(Ellipsoid._of_rows(center[None], shape.semi_axes[None], shape.rotation[None]))
