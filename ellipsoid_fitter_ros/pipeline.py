"""From points to a frame. The node, the command and library users all go through here."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ellipsoid_fitter_ros.cloud.decode import CloudError
from ellipsoid_fitter_ros.cloud.intake import Intake
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sweep import Sweep
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.fitting.result import FitError
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.robot import PlacedRobot
from ellipsoid_fitter_ros.stopwatch import Stopwatch
from ellipsoid_fitter_ros.world.clock import Clock
from ellipsoid_fitter_ros.world.objects import Reporter
from ellipsoid_fitter_ros.world.single import SingleObject, scene_advice
from ellipsoid_fitter_ros.world.world import World

NO_OBJECT = "no object is in the region"


class Pipeline:
    """Use one per source, since it holds the world. Pipelines that share `ids` never give the same id twice."""

    def __init__(self, config: Config | None = None, ids: Iterator[int] | None = None) -> None:
        self.config = config or Config()
        self._intake = Intake()
        self._ids = itertools.count(1) if ids is None else ids
        self._advised: set[str] = set()
        self.reset()

    def reset(self) -> None:
        """Forgets the world. What is usual for each sensor stays, so a covered one is still FAILED."""
        self._world, self._single = World(self._ids), SingleObject(self._ids)
        self._reporter, self._clock = Reporter(), Clock()
        self._first2fixed: RigidTransform | None = None  # the world's frame is the output frame as it first stood
        self._target2world: RigidTransform | None = None

    def process(
        self,
        points: ArrayLike,
        stamp_ns: int = 0,
        viewpoint: ArrayLike | None = None,
        cloud2target: RigidTransform | ArrayLike | None = None,
        cloud2body: RigidTransform | ArrayLike | None = None,
        labels: ArrayLike | None = None,
        target2fixed: RigidTransform | ArrayLike | None = None,
        sweep: Sweep | None = None,
        robot: PlacedRobot | None = None,
    ) -> Frame:
        """Bad data gives a FAILED frame; arguments of the wrong shape raise ValueError.

        `points` and `viewpoint` are in the cloud's frame. `cloud2target` leads to the output frame, and `cloud2body`
        to that of the exclusion boxes, if it is another. `target2fixed` leads from an output frame that moves to one
        that stands still. Each is a RigidTransform or a 4 x 4 matrix.
        """
        view = View(points, viewpoint, cloud2target, cloud2body, labels, sweep, robot)
        return self.process_views([view], stamp_ns, target2fixed)

    def process_views(
        self, views: Sequence[View], stamp_ns: int = 0, target2fixed: RigidTransform | ArrayLike | None = None
    ) -> Frame:
        """Like `process`, for several clouds that are merged in the output frame."""
        if not views:
            raise ValueError("views must hold at least one View")
        watch, config = Stopwatch(), self.config
        self._advance(int(stamp_ns), None if target2fixed is None else RigidTransform.of(target2fixed))
        try:
            region = self._intake.region(views, bool(stamp_ns), RigidTransform.of(self._target2world), config, watch)
            frame = (self._scene if config.scene.enabled else self._one_object)(region, watch)
        except (CloudError, FitError) as error:
            self._clock.is_blind = True
            return Frame.failed(str(error))
        advice = frame.advice or self._once("intake", region.advice)
        return replace(
            frame, points=region.cloud.points, sights=region.sights, advice=advice, stage_seconds=watch.seconds
        )

    def _advance(self, stamp_ns: int, target2fixed: RigidTransform | None) -> None:
        if self._clock.jumps_back(stamp_ns):
            self.reset()
        self._clock.advance(stamp_ns)
        if target2fixed and self._first2fixed:
            self._target2world = self._first2fixed.inverse() @ target2fixed
        self._first2fixed = self._first2fixed or target2fixed

    def _once(self, kind: str, advice: str) -> str:
        if not advice or kind in self._advised:
            return ""
        self._advised.add(kind)
        return advice

    def _scene(self, region: Region, watch: Stopwatch) -> Frame:
        config, target2world, times = self.config, self._target2world, self._clock.take()
        if target2world:
            up = tuple((target2world.rotation @ config.scene.up).tolist())
            standing = replace(config, scene=replace(config.scene, up=up))
            base = target2world.translation
            snapshot = self._world.update(region.transformed(target2world), *times, base, standing, watch)
            snapshot = snapshot.transformed(target2world.inverse())
        else:
            snapshot = self._world.update(region, *times, np.zeros(3), config, watch)
        objects, contents = self._reporter.objects_of(snapshot, region.sights, config), snapshot.contents
        status, notes = (Status.OK, []) if objects else (Status.EMPTY, [NO_OBJECT])
        detail = "; ".join([*notes, *contents.shortfalls(config)])
        unassigned, past = snapshot.unassigned_count(), tuple(snapshot.past_sights)
        watch.lap("objects")
        return Frame(
            status,
            detail,
            objects,
            contents.slabs,
            unassigned,
            ground=contents.ground,
            past_sights=past,
            drops=snapshot.drops,
        )

    def _one_object(self, region: Region, watch: Stopwatch) -> Frame:
        if not len(cloud := region.cloud):
            return Frame(Status.EMPTY, NO_OBJECT)
        found, unassigned = self._single.update(cloud, self._clock.take()[0], self._target2world, self.config, watch)
        advice = "" if "scene" in self._advised else self._once("scene", scene_advice(found.fit, cloud.points))
        return Frame(Status.OK, "", (found,), (), unassigned, advice=advice)
