"""Finding the surface: many short runs of EM, of which the likeliest go on."""

from typing import NamedTuple

import numpy as np

from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.seeds import seeds
from ellipsoid_fitter_ros.fitting.surface import Solution, converge, expect, improve


class Effort(NamedTuple):
    points: int
    patches: int
    rounds: tuple[tuple[int, int], ...]  # steps to take, then candidates to keep
    final_steps: int


QUICK = Effort(points=384, patches=6, rounds=((5, 6), (6, 1)), final_steps=30)


def search(sample: Sample, effort: Effort) -> Solution:
    few = sample.thinned(effort.points)
    candidates = seeds(few, effort.patches)
    for steps, kept in effort.rounds:
        candidates = improve(candidates, few, steps)
        candidates = candidates.chosen(np.argsort(-expect(candidates, few).evidence)[:kept])
    solution = converge(candidates, sample, effort.final_steps)
    return solution._replace(iterations=solution.iterations + sum(steps for steps, _ in effort.rounds))
