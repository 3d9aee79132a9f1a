"""What is reused from the last result must never show in the next."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

from ellipsoid_fitter_ros import Ellipsoid, Fit, Frame, Obstacle, Slab, Status
from ellipsoid_fitter_ros.offline import RecordedResult, as_record
from ellipsoid_fitter_ros.offline.job import Entry
from ellipsoid_fitter_ros.offline.outputs.text import Csv
from ellipsoid_fitter_ros.offline.recorder import Recorder, json_line

BALL, EGG = Ellipsoid((1, 2, 3), (0.1, 0.1, 0.1)), Ellipsoid((1, 2, 4), (0.3, 0.2, 0.1))
FIT = Fit(BALL, np.array([True, False]), 0.01, 0.3, 5, True, 0.4, True, np.eye(9))
FIRST = Obstacle(7, FIT, (BALL, EGG), np.zeros(3), np.zeros((2, 3)))
SLABS = tuple(Slab(np.full(3, float(k)), np.ones(3), np.eye(3)) for k in range(3))
FIT_CHANGES = {"ellipsoid": EGG, "inliers": np.ones(2, bool), "sigma": np.nan, "converged": False, "coverage": 0.5}
FIT_CHANGES |= {"is_ellipsoid": False, "covariance": 2 * np.eye(9), "label": 3}
CHANGED = [
    *(replace(FIRST, fit=replace(FIT, **{name: value})) for name, value in FIT_CHANGES.items()),
    *(replace(FIRST, bounds=bounds) for bounds in ((EGG, BALL), (EGG,), ())),
    *(replace(FIRST, velocity=velocity) for velocity in (None, np.ones(3))),
    replace(FIRST, points=np.zeros((3, 3))),
    replace(FIRST, id=8),
]


def result_of(*objects, planes=SLABS):
    return RecordedResult('"ellipsoids": [], "planes": []', "a", 1, 2, "map", Frame(Status.OK, "[]", objects, planes))


def csv_rows(outlines):
    output = Csv(file := io.StringIO())
    for outline in outlines:
        output.add(Entry(outline, {}, 1.0))
    return list(csv.DictReader(io.StringIO(file.getvalue())))


@pytest.mark.parametrize("changed", CHANGED)
def test_each_line_and_row_is_what_its_result_alone_would_give(changed):
    still, recorder, outlines = replace(FIRST, id=1), Recorder(), []
    results = [result_of(planes=()), result_of(FIRST, still), result_of(still, changed, planes=SLABS[:0:-1])]
    for result in results:
        outlines.append(recorder.outline(result))
        assert json_line(outlines[-1], recorder.lists(result, outlines[-1])) == json.dumps(as_record(result))
    assert outlines[2]["ellipsoids"][0] is outlines[1]["ellipsoids"][1]
    assert csv_rows(outlines)[-2:] == csv_rows([Recorder().outline(results[-1])])
