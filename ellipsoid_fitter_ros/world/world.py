"""The order of a frame's stages. docs/world.md says what each does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ellipsoid_fitter_ros.arrays import Indices, Points, Vector, thinned
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.cloud.voxel import downsample
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.world.core import Claimant, Core, Groups, Settings, find_objects, sensors_of
from ellipsoid_fitter_ros.world.drops import Drops
from ellipsoid_fitter_ros.world.ellipsoids import KnownEllipsoids
from ellipsoid_fitter_ros.world.history import History
from ellipsoid_fitter_ros.world.known_ellipsoid import KnownEllipsoid
from ellipsoid_fitter_ros.world.labels import LabelledObjects, with_swallowed
from ellipsoid_fitter_ros.world.memory import Memory
from ellipsoid_fitter_ros.world.snapshot import Contents, Names, Snapshot


class World:
    """All in one frame that stands still."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._core, self._history, self._names = Core(), History(), Names(ids)
        self._ellipsoids, self._labelled = KnownEllipsoids(), LabelledObjects()
        self._drops = Drops()
        self._last: Contents | None = None
        self._has_sensor = False

    def update(
        self, region: Region, seconds: float, blind_seconds: float, base: Vector, config: Config, watch: Stopwatch
    ) -> Snapshot:
        """The seconds must not go back. `base` is the origin of the output frame."""
        core = self._core
        # If no cloud has had a sensor, no ray would ever clear a memory. While the stamps stand still none would end.
        self._has_sensor |= bool(region.sights)
        remembers = config.tracking.memory > 0 and self._has_sensor and seconds > 0
        memory = Memory(
            seconds, blind_seconds, remembers, region, self._last.slabs if self._last else Slabs.of([]), config
        )
        self._begin(region, memory, base, config)
        rest = core.find_surfaces()
        drops = self._drops.update(core, memory)
        watch.lap("planes")
        groups, points = self._find_objects(region, rest, memory, config, watch)
        core.integrate(self._ellipsoids.remains(region.sights) if remembers else ())
        memory.review_voxels(core)
        watch.lap("track")
        contents, claimants = Contents.of(core), self._claimants
        self._note_claims(contents, seconds, config)
        self._last = contents
        past = self._history.since(seconds - config.tracking.seen_for) if config.tracking.seen_for else list[Sight]()
        self._history.note(seconds, region.sights, config)
        watch.lap("bounds")
        fits = [each.fit for each in claimants]
        return Snapshot(contents, fits, points, int(groups.starts[1]), past, drops, self._names.among(core))

    @property
    def _claimants(self) -> list[Claimant]:
        return [*self._labelled.items, *self._ellipsoids.items]

    def _note_claims(self, contents: Contents, seconds: float, config: Config) -> None:
        """They learn their tracks, and the contents their motions."""
        claimants, last, window = self._claimants, self._last, config.tracking.velocity_window
        for claimant, track in zip(claimants, contents.tracks.tolist(), strict=False):
            if last and window and not claimant.track and isinstance(claimant, KnownEllipsoid):
                for motion in last.motions[(last.tracks == track) & (last.motions[:, 3] > 0)]:
                    claimant.go_on(motion, window)
            claimant.track = track
        if self._labelled.items:
            self._labelled.note_motion(contents.motions, seconds, config)
        for motion, each in zip(contents.motions, claimants, strict=False):
            motion[:3] = np.nan if each.velocity is None else each.velocity
            motion[3:] = each.velocity_error, each.acceleration

    def _begin(self, region: Region, memory: Memory, base: Vector, config: Config) -> None:
        history, seconds, remembers = self._history, memory.seconds, memory.is_on
        history.advance(seconds, config)
        recent = [(view.seconds, [sight.arrays for sight in view.sights]) for view in history.recent]
        keyframes = [sight.arrays for sight in history.from_elsewhere(region.sights, config)] if remembers else []
        settings = Settings.of(config, remembers, history.turn_rate(seconds, region.sights), base)
        sensors = sensors_of(region.sights)
        self._core.begin(region.cloud.points, _middle(region), seconds, settings, sensors, recent, keyframes)

    def _find_objects(
        self, region: Region, rest: Indices, memory: Memory, config: Config, watch: Stopwatch
    ) -> tuple[Groups, Points]:
        """The ellipsoids and labels claim their returns first. Also returns the groups' points."""
        labelled, ellipsoids = self._labelled, self._ellipsoids
        # An ellipsoid with something attached needs two bounds, and the other things need an id and a bound too.
        most = max(
            min(config.scene.max_objects - 1, config.bounds.max_count // 2 - 1), int(config.bounds.max_count > 2)
        )
        rest = rest if region.labels is None else with_swallowed(rest, region.labels)
        cloud, labels = region.cloud[rest], None if region.labels is None else region.labels.take(rest)
        heap = Heap.of(cloud, Prior.set_in(config.fit), region.sights)
        of_labels = labelled.fit(heap, labels, most, memory)
        if labelled.items:
            ellipsoids.items = [
                item for item in ellipsoids.items if not labelled.covers(item.fit.ellipsoid.center[None])[0]
            ]
        if config.voxel.leaf_size:
            heap = Heap.of(downsample(cloud, config.voxel.leaf_size), heap.prior, region.sights)
        ellipsoids.follow(heap, memory, config)
        ellipsoids.keep_at_most(max(most - len(labelled.items), 0))

        def grouped() -> tuple[Groups, Points]:
            owners = ellipsoids.claim(cloud.points)
            if labelled.items:
                owners = np.where(owners < 0, owners, owners + len(labelled.items))
                owners = np.where(of_labels < 0, owners, of_labels) if len(of_labels) else owners
            watch.lap("fit")
            groups = find_objects(self._core, rest, owners, self._claimants, len(labelled.items), region.returns)
            points = region.cloud[groups.rows].points
            watch.lap("clusters")
            return groups, points

        groups, points = grouped()
        if labels is None:
            clusters = Pieces(points, groups.starts)
            if ellipsoids.search(heap, clusters, groups.tracks, groups.changed, most - len(labelled.items), config):
                return grouped()
            watch.lap("fit")
        return groups, points


def _middle(region: Region) -> Vector:
    if region.sights:
        return region.sights[0].origin
    return np.asarray(np.median(thinned(region.cloud.points, 99), axis=0)) if len(region.cloud) else np.full(3, np.nan)
