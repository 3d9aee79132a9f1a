"""The compiled core, in the build that suits this processor, and what it is told."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Labels, Vector
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.normals import unit
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids

if TYPE_CHECKING or "avx2" not in _kernels.instruction_sets():
    from ellipsoid_fitter_ros import _core as _build
else:
    from ellipsoid_fitter_ros import _core_avx2 as _build


class Core(_build.Core):
    def __getstate__(self) -> bytes:
        return self.saved()

    def __setstate__(self, state: bytes) -> None:
        super().__init__()
        self.load(state)


class Settings(NamedTuple):
    """As in core/settings.h."""

    near_range: float
    plane_tolerance: float
    min_plane_area: float
    cluster_gap: float
    detail: float
    margin: float
    support_height: float
    max_distance: float
    radius: float
    memory: float
    timeout: float
    velocity_window: float
    max_planes: int
    min_points: int
    sure_points: int
    max_count: int
    up: list[float]
    base: list[float]
    turn_rate: float

    @classmethod
    def of(cls, config: Config, remembers: bool, turn_rate: float = 0.0, base: Vector | None = None) -> Settings:
        given = dict(vars(config.scene) | vars(config.bounds) | vars(config.tracking), turn_rate=turn_rate)
        given["base"] = [0.0] * 3 if base is None else base.tolist()
        settings = cls._make(given[name] for name in cls._fields)
        return settings._replace(memory=settings.memory if remembers else -1.0, up=unit(np.array(settings.up)).tolist())


class Claimant(Protocol):
    """An ellipsoid or a label: an object of its own, whatever it touches."""

    track: int  # 0 until it has one
    fit: Fit
    bound: Ellipsoid  # its one bound, if the fit is an ellipsoid
    velocity: Vector | None
    velocity_error: float
    acceleration: float


class Groups(NamedTuple):
    """The returns that are on no surface, by their tracks. The first group is the speckle."""

    rows: Indices
    starts: Indices
    tracks: Labels  # 0 for the speckle, for a claimant, and for an unused group
    changed: Floats  # the share of each one's voxels that are new


def find_objects(
    core: Core, rest: Indices, owners: Indices, claimants: Sequence[Claimant], unmeasured: int, returns: int
) -> Groups:
    """`owners` gives the claimant of each of the `rest`, or -1. The core measures the motion of the first few."""
    velocities = np.reshape([np.zeros(3) if each.velocity is None else each.velocity for each in claimants], (-1, 3))
    velocities[:unmeasured] = np.nan
    tracks = np.array([each.track for each in claimants], np.int64)
    are_whole = np.array([each.fit.is_ellipsoid for each in claimants], bool)
    shapes = Ellipsoids.of([each.bound for each in claimants])
    return Groups(*core.find_objects(rest, owners, tracks, are_whole, shapes.arrays, velocities, returns))


def sensors_of(sights: Sequence[Sight]) -> list[_build.SensorArrays]:
    return [(each.arrays, each.owners, each.reaches, each.density, each.spacing, each.noise) for each in sights]
