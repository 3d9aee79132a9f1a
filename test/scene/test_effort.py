"""Where a frame's work goes: to the most urgent cuts, and not to candidates that keep failing."""

import numpy as np
import pytest

from ellipsoid_fitter_ros import Ellipsoid, RigidTransform
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.scene.budget import Budget
from ellipsoid_fitter_ros.scene.forest import NONE, Cuts
from ellipsoid_fitter_ros.tracking import refutations


def test_later_cuts_displace_less_urgent_ones_but_not_equal_ones():
    budget = Budget(3)
    assert budget.allow(np.array([-5.0, np.inf, -1, -2])).tolist() == [0, 2, 3]
    assert budget.allow(np.array([-2.0, -9, np.inf])).tolist() == [1]
    forests = [Cuts(None, None, None, None, np.array(rows)[:, None] * [1, 1]) for rows in ([4, NONE, 5, 6], [NONE, 3])]

    budget.enforce(*forests)

    assert [forest.is_cut.tolist() for forest in forests] == [[True, False, False, True], [False, True]]


@pytest.mark.parametrize("most", [0, -4])
def test_a_spent_budget_allows_nothing(most):
    assert not len(Budget(most).allow(np.array([-1.0, -2.0])))


@pytest.fixture
def is_tried(monkeypatch):
    """Of a ball that always fails."""
    monkeypatch.setattr(refutations, "confirmed", lambda heap, surfaces, settled: [None] * len(surfaces.share))

    def ask(memory, frame, x=0.0):
        ball = Surfaces.around(Ellipsoid((x, 0, 0), (0.1, 0.1, 0.1)), 0.01, 0.5)
        return len(memory.confirmed(frame, None, ball, Surfaces.none())) == 1

    return ask


def test_a_failing_candidate_is_tried_ever_less_often_but_never_given_up(is_tried):
    memory = refutations.Refutations()
    assert [frame for frame in range(0, 900, 15) if is_tried(memory, frame)] == [0, 15, 45, 135, 375, 615, 855]


def test_a_candidate_is_tried_at_once_if_it_is_another_or_its_surroundings_have_changed(is_tried):
    memory = refutations.Refutations()
    assert [is_tried(memory, frame) for frame in (0, 100, 101)] == [True, True, False]
    assert is_tried(memory, 102, x=0.2)
    memory.move(RigidTransform(translation=(5, 0, 0)))
    memory.forget(np.array([[6.0, 0, 0]]), np.array([0.5]))
    assert not is_tried(memory, 103, x=5)
    memory.forget(np.array([[5.5, 0, 0]]), np.array([0.5]))
    assert is_tried(memory, 104, x=5)
