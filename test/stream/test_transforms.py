"""Rigid transforms, and the buffer against the rules of tf2's BufferCore and TimeCache."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation, Slerp

from ellipsoid_fitter_ros import RigidTransform
from ellipsoid_fitter_ros.stream import transform_buffer
from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer, TransformError

SECOND = 10**9
EPOCH = 1_800_000_000 * SECOND  # where a float no longer holds a nanosecond


def random_transform(rng):
    return RigidTransform.from_quaternion(rng.normal(size=4), rng.normal(size=3))


def homogeneous(transform):
    return np.r_[np.c_[transform.rotation, transform.translation], [[0, 0, 0, 1]]]


def shift(x):
    return RigidTransform(translation=(x, 0, 0))


def buffer_of(*entries):
    """Each entry is parent, child, seconds (None if static) and a shift along x."""
    buffer = TransformBuffer()
    for parent, child, seconds, x in entries:
        buffer.add(parent, child, round((seconds or 0) * SECOND), shift(x), static=seconds is None)
    return buffer


def x_at(buffer, target, source, seconds):
    return round(buffer.lookup(target, source, round(seconds * SECOND)).translation[0], 9)


def tf_entry(parent="map", child="base", rotation=(0, 0, 0, 1), translation=(1, 2, 3)):
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=parent, stamp=SimpleNamespace(sec=5, nanosec=7)),
        child_frame_id=child,
        transform=SimpleNamespace(
            rotation=SimpleNamespace(**dict(zip("xyzw", rotation, strict=True))),
            translation=SimpleNamespace(**dict(zip("xyz", translation, strict=True))),
        ),
    )


@pytest.mark.parametrize("seed", range(5))
def test_rigid_transforms_behave_as_their_matrices(seed):
    rng = np.random.default_rng(seed)
    a2b, b2c, points = random_transform(rng), random_transform(rng), rng.normal(size=(9, 3))

    assert_allclose(homogeneous(b2c @ a2b), homogeneous(b2c) @ homogeneous(a2b), atol=1e-12)
    assert_allclose(homogeneous(a2b.inverse()), np.linalg.inv(homogeneous(a2b)), atol=1e-12)
    assert_allclose(a2b.apply(points), (np.c_[points, np.ones(9)] @ homogeneous(a2b).T)[:, :3], atol=1e-12)
    assert_allclose(RigidTransform.of(homogeneous(a2b)).apply(points), a2b.apply(points))


@pytest.mark.parametrize("matrix", [np.diag([2, 1, 1, 1]), np.diag([-1, 1, 1, 1]), np.diag([1, 1, 1, 2]), np.eye(3)])
def test_a_matrix_that_is_not_rigid_is_refused(matrix):
    with pytest.raises(ValueError, match="must"):
        RigidTransform.of(matrix)


@pytest.mark.parametrize("seed", range(10))
def test_lookups_in_a_random_moving_tree_match_scipy(seed):
    rng = np.random.default_rng(seed)
    buffer, offset = TransformBuffer(), int(rng.integers(1000, 9000))
    frame2root = [np.eye(4)]
    for child in range(1, 9):
        parent, static = rng.integers(child), rng.random() < 0.3
        times = np.r_[0, np.sort(rng.choice(np.arange(1, 10_000), 3, replace=False)), 10_000]
        poses = [random_transform(rng)] * 5 if static else [random_transform(rng) for _ in times]
        for k in rng.permutation(5):
            buffer.add(f"f{parent}", f"f{child}", EPOCH + int(times[k]), poses[k], static)
        rotation = Slerp(times, Rotation.from_matrix([pose.rotation for pose in poses]))(offset).as_matrix()
        translation = [np.interp(offset, times, [pose.translation[axis] for pose in poses]) for axis in range(3)]
        frame2root.append(frame2root[parent] @ homogeneous(RigidTransform(rotation, translation)))

    for target, source in rng.integers(9, size=(10, 2)):
        found = buffer.lookup(f"f{target}", f"f{source}", EPOCH + offset)
        assert_allclose(homogeneous(found), np.linalg.inv(frame2root[target]) @ frame2root[source], atol=1e-9)


def test_never_extrapolates_and_names_both_frames():
    buffer = buffer_of(("map", "base", 1, 10), ("map", "base", 2, 20), ("base", "camera", None, 1))
    assert [x_at(buffer, "map", "camera", seconds) for seconds in (1, 1.25, 2)] == [11, 13.5, 21]
    for stamp_ns in SECOND - 1, 2 * SECOND + 1:
        with pytest.raises(TransformError, match=r"from 'camera' to 'map': 'base' is known from 1\.000 s to 2\.000 s"):
            buffer.lookup("map", "camera", stamp_ns)


def test_a_gap_above_the_common_ancestor_does_not_matter():
    buffer = buffer_of(("map", "base", 1, 10), ("base", "camera", None, 1), ("base", "arm", None, 3))
    assert (x_at(buffer, "arm", "camera", 99), x_at(buffer, "camera", "base", 99)) == (-2, -1)


def test_stamp_zero_is_the_latest_time_common_to_the_path():
    buffer = buffer_of(
        ("world", "map", 0.5, 0),
        ("map", "base", 1, 10),
        ("map", "base", 3, 30),
        ("base", "arm", 1, 1),
        ("base", "arm", 2, 2),
        ("arm", "camera", None, 100),
    )
    assert x_at(buffer, "map", "camera", 0) == 122
    assert x_at(buffer, "map", "base", 0) == 30
    assert x_at(buffer_of(("map", "base", 0, 4)), "map", "base", 0) == 4


def test_leading_slashes_are_ignored_and_a_frame_needs_no_transform_to_itself():
    assert x_at(buffer_of(("/map", "base", None, 3)), "map", "/base", 1) == 3
    assert x_at(TransformBuffer(), "/camera", "camera", 1) == 0


def test_a_frame_keeps_its_old_parent_until_the_stamp_of_the_new():
    buffer = buffer_of(("map", "table", None, 100), ("map", "hand", None, 200), ("table", "cup", 1, 1))
    buffer.add("hand", "cup", 2 * SECOND, shift(2))
    assert [x_at(buffer, "map", "cup", seconds) for seconds in (1, 1.99, 2, 0)] == [101, 101, 202, 202]


def test_the_newest_message_wins():
    assert x_at(buffer_of(("a", "b", 1, 1), ("a", "b", 1, 2)), "a", "b", 1) == 2
    assert x_at(buffer_of(("a", "b", None, 1), ("a", "b", None, 2)), "a", "b", 5) == 2
    assert x_at(buffer_of(("a", "b", 1, 1), ("a", "b", None, 2)), "a", "b", 5) == 2
    with pytest.raises(TransformError, match="not at 5"):
        x_at(buffer_of(("a", "b", None, 1), ("a", "b", 1, 2)), "a", "b", 5)


@pytest.mark.parametrize(
    ("target", "source", "cause"),
    [
        ("map", "a", "loop"),
        ("a", "map", "loop"),
        ("map", "rock", "unconnected"),
        ("map", "typo", "no transform has named 'typo'"),
        ("map", "", "empty"),
    ],
)
@pytest.mark.parametrize("seconds", [0, 1])
def test_says_why_there_is_no_path(target, source, cause, seconds):
    buffer = buffer_of(("a", "b", None, 1), ("b", "a", None, 1), ("map", "base", None, 1), ("moon", "rock", None, 1))
    with pytest.raises(TransformError, match=f"from '{source}' to '{target}': .*{cause}"):
        x_at(buffer, target, source, seconds)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (tf_entry(rotation=(0, 0, 0, 0)), "length 0"),
        (tf_entry(rotation=(0, 0, 0, 1.006)), "length 1.006"),
        (tf_entry(rotation=(np.nan, 0, 0, 1)), "not finite"),
        (tf_entry(translation=(np.inf, 0, 0)), "not finite"),
        (tf_entry(child="/map"), "own parent"),
        (tf_entry(parent=""), "empty"),
        (tf_entry(child="x" * 1001), "longer than 1000"),
    ],
)
def test_a_bad_entry_is_refused_and_the_rest_of_its_message_kept(entry, cause):
    buffer = TransformBuffer()
    rounded = tf_entry(child="good", rotation=(0, 0, 0.71, 0.71))

    (refusal,) = buffer.add_message(SimpleNamespace(transforms=[entry, rounded]), static=False)

    assert cause in refusal
    assert_allclose(buffer.lookup("map", "good", 5 * SECOND + 7).apply((1, 0, 0)), (1, 3, 3))
    with pytest.raises(TransformError):
        buffer.lookup("map", "base", 0)


def wave(first, last):
    return [("a", "b", k / 50, 0.5 * np.sin(2 * k / 50)) for k in range(round(first * 50), round(last * 50) + 1)]


@pytest.mark.parametrize("late", [wave(8, 8), wave(8, 8.2), wave(3, 6), wave(3, 3) + wave(8, 8) + wave(1, 1)])
def test_late_samples_cost_no_history(late):
    buffer = buffer_of(*wave(1, 10), *late, *wave(10.02, 10.02))
    for seconds in 1.5, 7, 9.5, 10.01:
        assert x_at(buffer, "a", "b", seconds) == pytest.approx(0.5 * np.sin(2 * seconds), abs=2e-4)
    assert x_at(buffer, "a", "b", 0) == pytest.approx(0.5 * np.sin(20.04))


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_arrival_does_not_matter(seed):
    """tf2 sorts a sample in wherever it falls within its cache, and interpolates between its neighbours."""
    rng = np.random.default_rng(seed)
    times, values = np.unique(rng.uniform(1, 10, 300).round(3)), rng.normal(size=300)
    order = rng.permutation(len(times)) if seed % 2 else np.argsort(times + 3 * (rng.random(len(times)) < 0.1))
    buffer = TransformBuffer()
    for count, row in enumerate(order, 1):
        buffer.add("a", "b", round(times[row] * SECOND), shift(values[row]))
        known = np.sort(order[:count])
        asked = round(rng.uniform(times[known[0]], times[known[-1]]), 6)
        assert x_at(buffer, "a", "b", asked) == pytest.approx(np.interp(asked, times[known], values[known]), abs=1e-6)
        assert x_at(buffer, "a", "b", 0) == pytest.approx(values[known[-1]])


@pytest.mark.parametrize(("length", "offset"), [(9, 0), (9, 0.03), (200, 0)])
def test_a_frame_whose_time_runs_again_starts_anew_and_others_keep_their_own_clock(length, offset):
    again = [("a", "b", 2 + k / 10, -k) for k in range(12)]
    before = [("a", "b", k / 10 + offset, 9) for k in range(10, 10 * length)]
    buffer = buffer_of(*before, ("a", "other", 5000, 7), *again)
    assert [x_at(buffer, "a", "b", 0), x_at(buffer, "a", "b", 2.05), x_at(buffer, "a", "other", 5000)] == [-11, -0.5, 7]
    with pytest.raises(TransformError):
        x_at(buffer, "a", "b", 4)


def test_many_frames_at_once_are_each_as_alone():
    rng, buffer, frames = np.random.default_rng(0), TransformBuffer(), [f"f{k}" for k in range(8)]
    for child in range(1, 8):
        parent = frames[rng.integers(child)]
        for seconds in 1, 2 + child:
            buffer.add(parent, frames[child], seconds * SECOND, random_transform(rng))
    for stamp_ns in 0, 2 * SECOND:
        for frame, found in buffer.lookup_all("f5", frames, stamp_ns).items():
            assert_allclose(homogeneous(found), homogeneous(buffer.lookup("f5", frame, stamp_ns)), atol=1e-12)


def test_clear_keeps_static_transforms():
    buffer = buffer_of(("map", "base", 1, 1), ("base", "camera", None, 2))
    buffer.clear()
    assert x_at(buffer, "base", "camera", 1) == 2
    with pytest.raises(TransformError):
        x_at(buffer, "map", "base", 1)


def test_history_lasts_a_minute():
    buffer = buffer_of(*(("a", "b", seconds, seconds) for seconds in range(1, 101)))
    assert x_at(buffer, "a", "b", 40) == 40
    with pytest.raises(TransformError, match="known from 40"):
        x_at(buffer, "a", "b", 39.5)


def test_a_flood_on_one_frame_costs_only_that_frame_its_history(monkeypatch):
    monkeypatch.setattr(transform_buffer, "MAX_SAMPLES", 50)
    buffer = buffer_of(("a", "slow", 1, 1), ("a", "slow", 2, 2), *(("a", "fast", 1 + k / 200, k) for k in range(201)))
    assert (x_at(buffer, "a", "slow", 1.5), x_at(buffer, "a", "fast", 1.95)) == (1.5, 190)
    with pytest.raises(TransformError):
        x_at(buffer, "a", "fast", 1.7)


def test_lookups_stay_right_while_another_thread_adds_and_clears():
    buffer = buffer_of(("a", "b", None, 1))

    def churn():
        for k in range(1, 1000):
            buffer.add("a", f"c{k % 50}", k, shift(k))
            if k % 100 == 0:
                buffer.clear()

    thread = threading.Thread(target=churn)
    thread.start()
    while thread.is_alive():
        assert x_at(buffer, "a", "b", 0) == 1
        with pytest.raises(TransformError, match="nowhere"):
            buffer.lookup("a", "nowhere", 5)
