"""A detector's labels in a field of the cloud."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensing import CAMERA_POSE, FLOOR, dispatcher_for, failure, message, photo

from ellipsoid_fitter_ros import Ellipsoid

FRUIT = {7: (0.55, -0.05, 0.05), 12: (0.55, 0.05, 0.05)}
POINTS = photo([FLOOR, *(Ellipsoid(center, (0.05, 0.05, 0.05)) for center in FRUIT.values())])
POINTS[::9] = np.nan  # the labels must stay with their rays
_PLACES = CAMERA_POSE.apply(POINTS)
LABELS = np.where(_PLACES[:, 2] > 0.01, np.where(_PLACES[:, 1] < 0, 7, 12), 0)


def answer(**fields):
    dispatcher = dispatcher_for("tabletop", {"scene.label_field": "instance", "target_frame": "map", "crop.max_x": 0.8})
    dispatcher.transforms.add("map", "camera", 0, CAMERA_POSE, static=True)
    return dispatcher.process("a", message(0, POINTS, "camera", **fields))


@pytest.mark.parametrize("kind", ["u1", "<u2", "<i4", "<u4", "<f4"])
def test_each_label_gets_its_fit(kind):
    fits = {found.fit.label: found.fit for found in answer(instance=LABELS.astype(kind)).frame.objects}
    for label, center in FRUIT.items():
        assert_allclose(fits[label].ellipsoid.center, center, atol=0.005)


def test_a_missing_or_fractional_field_is_named():
    assert "'instance'; its fields: 'x', 'y', 'z', 'label'" in failure(answer(label=LABELS.astype("u1")))
    assert "scene.label_field is 'instance', but labels must be whole" in failure(answer(instance=LABELS + 0.5))
