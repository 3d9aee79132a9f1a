"""PointCloud2 layouts as drivers write them."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ellipsoid_fitter_ros import CloudError, decode_points

FORMATS = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 8: "d"}
POINTS = np.random.default_rng(0).integers(1, 100, (12, 3)).astype(float)


def field(name, offset, datatype=7, count=1):
    return SimpleNamespace(name=name, offset=offset, datatype=datatype, count=count)


def cloud(points=POINTS, offsets=(0, 4, 8), types=(7, 7, 7), point_step=16, height=3, padding=0, big=False, **changes):
    width = len(points) // height
    row_step = width * point_step + padding
    data = bytearray(b"\xff" * (height * row_step))
    for index, point in enumerate(points):
        for value, offset, kind in zip(point, offsets, types, strict=True):
            at = index // width * row_step + index % width * point_step + offset
            struct.pack_into("<>"[big] + FORMATS[kind], data, at, value if kind >= 7 else int(value))
    fields = [field(*layout) for layout in zip("xyz", offsets, types, strict=True)]
    layout = {"width": width, "height": height, "point_step": point_step, "row_step": row_step, "fields": fields}
    return SimpleNamespace(**{**layout, "is_bigendian": big, "is_dense": True, "data": data, **changes})


@pytest.mark.parametrize("seed", range(60))
def test_any_layout_gives_the_same_points_and_is_left_alone(seed):
    rng = np.random.default_rng(seed)
    types = [7, 7, 7] if seed % 2 else rng.integers(1, 9, 3).tolist()
    offsets, end = [0, 0, 0], 0
    for axis in rng.permutation(3):
        offsets[axis] = end + int(rng.integers(0, 7))
        end = offsets[axis] + struct.calcsize(FORMATS[types[axis]])
    height, padding = int(rng.choice([1, 2, 3, 12])), int(rng.integers(0, 9))
    message = cloud(POINTS, offsets, types, end + int(rng.integers(0, 20)), height, padding, big=seed % 3 == 0)
    message.fields += [field("rgb", 0, 99), field("ring", 4000), field("_", 1, count=0), field("_", 2)]
    message.fields = [message.fields[index] for index in rng.permutation(7)]
    before = bytes(message.data)

    assert_array_equal(decode_points(message), POINTS)
    assert message.data == before


@pytest.mark.parametrize("point_step", [12, 16, 18, 22, 26, 32, 48])
def test_common_point_steps(instruction_set, point_step):
    assert_array_equal(decode_points(cloud(point_step=point_step)), POINTS)


@pytest.mark.parametrize("row_step", [0, 16, 65, 192, 2**32 - 1])
def test_a_wrong_row_step_is_ignored_where_the_data_is_packed(row_step):
    assert_array_equal(decode_points(cloud(row_step=row_step)), POINTS)


def test_the_last_row_may_lack_its_padding():
    message = cloud(padding=8)
    del message.data[-8:]
    assert_array_equal(decode_points(message), POINTS)


def test_only_valid_returns_are_kept():
    bad = [[np.nan, 1, 1], [1, np.inf, 1], [1, 1, -np.inf], [0, 0, 0], [0, -0.0, 0]]
    assert_array_equal(decode_points(cloud(np.vstack([bad, [[0, 0, 1]], POINTS]))), np.vstack([[0, 0, 1], POINTS]))


def test_doubles_keep_their_precision():
    far = 5e6 + POINTS / 1000
    assert_array_equal(decode_points(cloud(far, (0, 8, 16), (8, 8, 8), 24)), far)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fields": [field("x", 0), field("y", 4)]}, "no field 'z'"),
        ({"fields": [field("x", 0), field("y", 4), field("z", 14)]}, "'z' at offset 14 reaches past point_step 16"),
        ({"fields": [field("x", 0, 0), field("y", 4), field("z", 8)]}, "'x' has the unknown datatype 0"),
        ({"fields": [field("x", 0), field("x", 12), field("y", 4), field("z", 8)]}, "2 different fields named 'x'"),
        ({"data": bytes(191)}, "too short"),
        ({"data": bytes(200), "row_step": 0}, "row_step 0"),
        ({"data": bytes(200), "row_step": 100}, "row_step 100"),
        ({"width": 0, "fields": [], "data": b""}, "empty"),
        ({"width": 2**32 - 1}, "limit"),
    ],
)
def test_a_broken_cloud_is_refused_with_the_cause(changes, cause):
    with pytest.raises(CloudError, match=cause):
        decode_points(cloud(**changes))
