"""The promise over time: a place that was seen on a solid which has not moved is taken, or the frame is FAILED.

Only `tracking.memory` and `tracking.radius` end that. For a long run, set PROMISE_SEEDS=0:500.
"""

import os
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest
from rig import DRIVERS, MOST_NOISE, Rig, distances, has_failed, noisy, places_of, true_ranges
from scipy import ndimage
from stories import FRAMES, PERIOD, spoiled, story_of
from worlds import blocked

SEEDS = range(*map(int, os.environ.get("PROMISE_SEEDS", "0:16").split(":")))
TOLERANCE = 2 * MOST_NOISE  # standard deviations of the noise: by so much two returns of one place can differ
STEEPEST = 3  # depth per width of the step between two returns of a dense patch
PLACES = 40  # that are noted of each solid in each frame


@dataclass
class Outcome:
    breaches: list = field(default_factory=list)
    checked: int = 0  # places, summed over the frames
    speckle: int = 0  # returns of dense patches that were not enclosed when they were seen
    remembered: int = 0  # those of them whose solid gave no return in that frame
    sound: list = field(default_factory=list)  # for each frame without a fault, whether it was answered


class Witness:
    """The true places of some returns, for as long as the promise holds for them."""

    def __init__(self, story):
        self.story, self.rng = story, np.random.default_rng(story.seed)
        self.places, self.things, self.frames, self.seconds = np.empty((0, 3)), *np.empty((2, 0), int), np.empty(0)

    def note(self, frame, seconds, ranges, labels, measured, answer):
        """Returns count if they fill a patch of 3 x 3 pixels, or lie five in a row on a lidar's ring.

        Those that graze a face lie far apart, and may be speckle. So may the last of a patch, if it is counted.
        """
        story, rays = self.story, self.story.way[0].rays
        image, solids = ranges.reshape(story.image), labels.reshape(story.image)
        patch = np.ones((5, 1) if story.name.startswith("lidar") else (3, 3), bool)
        spacing = np.linalg.norm(rays[story.image[1]] - rays[0])
        is_dense = np.ones(story.image, bool)
        for axis in np.flatnonzero(np.array(patch.shape) > 1):
            for shift in -1, 1:
                is_beside = np.roll(solids, shift, axis) == solids
                is_dense &= ~is_beside | (abs(np.roll(image, shift, axis) - image) < STEEPEST * spacing * image)
        speckle = 0
        for index in np.unique(labels[labels >= 0]):
            rows = np.flatnonzero(ndimage.binary_opening(is_dense & (solids == index), patch))
            rows = self.rng.permutation(rows)[:PLACES]
            is_taken = blocked(answer, places_of(story.way[frame], measured, rows))
            speckle, rows = speckle + np.count_nonzero(~is_taken), rows[is_taken]
            self.places = np.vstack([self.places, places_of(story.way[frame], ranges, rows)])
            self.things = np.append(self.things, np.full(len(rows), index))
            self.frames = np.append(self.frames, np.full(len(rows), frame))
            self.seconds = np.append(self.seconds, np.full(len(rows), seconds))
        assert speckle <= answer.unassigned_count
        return speckle

    def release(self, frame, seconds, eyes, tracking):
        """The radius applies to the middle of a voxel, so its last tenth is not promised."""
        kept = np.array([frame < thing.leaves for thing in self.story.things])[self.things]
        kept &= seconds - self.seconds < tracking.memory - 1e-6
        for eye in eyes:
            kept &= np.linalg.norm(self.places - eye, axis=1) < 0.9 * tracking.radius
        self.places, self.things = self.places[kept], self.things[kept]
        self.frames, self.seconds = self.frames[kept], self.seconds[kept]

    def breaches(self, frame, answer):
        outside = np.zeros(len(self.places))
        if len(rows := np.flatnonzero(~blocked(answer, self.places))):
            outside[rows] = distances(answer, self.places[rows])
        is_lost = outside > TOLERANCE * self.story.way[frame].noise
        for index in np.unique(self.things[is_lost]):
            own = self.things == index
            yield Breach(self.story, frame, index, own.sum(), outside[own & is_lost], self.frames[own & is_lost])


@dataclass
class Breach:
    story: object
    frame: int
    thing: int
    places: int  # that are promised on it
    outside: np.ndarray  # for each that is lost, how far it is from the nearest shape
    seen_in: np.ndarray  # and the frame that showed it

    def __str__(self):
        story = self.story
        return (
            f"seed {story.seed} ({story.name}), frame {self.frame}, {story.things[self.thing].kind} {self.thing}: "
            f"{len(self.outside)} of {self.places} places are up to {self.outside.max():.3f} m outside, seen in "
            f"{self.seen_in.min()} to {self.seen_in.max()}; faults in effect: "
            f"{', '.join(map(str, story.faults_in(self.frame))) or 'none'}"
        )


def viewpoint_in(kinds, sensor):
    """A wrong one is the origin of the output frame, as when a cloud was transformed upstream."""
    if "no viewpoint" in kinds:
        return None
    return sensor.pose.inverse().translation if "wrong viewpoint" in kinds else np.zeros(3)


def told(story):
    rig, witness, outcome = Rig(story.way[0], story.settings, driver=DRIVERS[story.driver]), Witness(story), Outcome()
    config, seconds = rig.pipeline.config, rig.seconds
    for frame, sensor in enumerate(story.way):
        faults = story.faults_in(frame)
        kinds = {fault.kind: fault.strength for fault in faults}
        seconds += PERIOD + 5 * kinds.get("stall", 0)
        if "lost" in kinds:
            continue
        stamp = rig.seconds - 0.001 - 0.05 * kinds["early"] if "early" in kinds else seconds
        rig.pipeline.config = config.updated({name: v for fault in faults for name, v in fault.settings.items()})
        truth, labels = true_ranges(sensor, [thing.at(frame) for thing in story.things])
        ranges, viewpoint = spoiled(story, frame, truth, labels), viewpoint_in(kinds, sensor)
        labels = np.where(ranges == truth, labels, -1)
        measured = noisy(sensor, ranges, np.random.default_rng([story.seed, frame]))
        answer = rig.play(sensor, measured, stamp - rig.seconds, viewpoint)
        if not has_failed(answer):
            outcome.speckle += witness.note(frame, stamp, truth, labels, measured, answer)
        eyes = sensor.pose.apply(np.array([np.zeros(3), np.zeros(3) if viewpoint is None else viewpoint]))
        witness.release(frame, seconds, eyes, config.tracking)
        if not faults:
            outcome.sound.append(not has_failed(answer))
        if not has_failed(answer):
            outcome.breaches += witness.breaches(frame, answer)
            outcome.checked += len(witness.places)
            outcome.remembered += np.count_nonzero(~np.isin(witness.things, labels))
    return outcome


@cache
def outcome_of(seed):
    return told(story_of(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_place_that_was_seen_on_a_solid_stays_taken_whatever_goes_wrong(seed):
    if breaches := outcome_of(seed).breaches:
        story, firsts = breaches[0].story, {breach.thing: breach for breach in reversed(breaches)}
        lines = [*map(str, reversed(firsts.values())), f"all faults: {', '.join(map(str, story.faults))}"]
        pytest.fail("\n".join([*lines, f"settings: {story.settings}"]), pytrace=False)


def test_the_stories_put_the_promise_to_the_test():
    outcomes = [outcome_of(seed) for seed in SEEDS]
    assert np.mean([answered for each in outcomes for answered in each.sound]) > 0.9
    assert np.median([each.checked for each in outcomes]) > 500 * FRAMES
    assert np.mean([each.remembered for each in outcomes]) > 10 * FRAMES
    assert np.mean([each.speckle for each in outcomes]) < 1
