"""A converged surface, with its points and what they say of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.fitting.em import Solution
from ellipsoid_fitter_ros.fitting.outline import Outline
from ellipsoid_fitter_ros.fitting.quality import Quality, assess
from ellipsoid_fitter_ros.fitting.sample import Observations
from ellipsoid_fitter_ros.fitting.surface import SEEN_FROM_THERE, Contacts, contacts


class Finding(NamedTuple):
    solution: Solution
    sample: Observations  # that it was fitted to
    touching: Contacts
    quality: Quality

    @classmethod
    def of(cls, solution: Solution, sample: Observations) -> Finding:
        touching = contacts(solution.surface, sample)
        return cls(solution, sample, touching, assess(solution, touching, sample.prior))

    @property
    def share(self) -> float:
        return float(self.solution.expectation.inliers[0] / self.solution.expectation.offered[0])

    @property
    def inliers(self) -> Points:
        return self.sample.points.compress(self.touching.weight > 0.5, axis=0)

    @property
    def convincing(self) -> bool:
        """An ellipsoid that holds most of the points has no rival."""
        return self.quality.doubt < 1 and self.share > 0.55

    @property
    def distinct(self) -> bool:
        """An ellipsoid that stands out clearly from the background."""
        return self.quality.doubt < 1 and bool(self.solution.expectation.known[0] > 0.7)

    def outline(self, sights: Sequence[Sight] = ()) -> Outline | None:
        """Of the inliers, if they are the side that faces the viewpoint."""
        surface, eye = self.solution.surface, self.sample.viewpoint
        if eye is None or surface.towards(eye)[0] @ surface.facing[0] < SEEN_FROM_THERE:
            return None
        return Outline.of(self.inliers, eye, sights)

    def apart_from(self, other: Finding) -> bool:
        """Whether most of its inliers are not the other's."""
        return bool(self.touching.weight @ other.touching.weight < 0.5 * self.touching.weight.sum())
