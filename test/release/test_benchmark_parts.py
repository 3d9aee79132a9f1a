"""A comparison is worth something only if the peers are right, and a verdict only if it can go either way."""

import importlib
import sys

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

pytest.importorskip("benchmarks", reason="run pytest from the checkout's top: python -m pytest")

from benchmarks import plain_numpy, sequences
from benchmarks.__main__ import write_section
from benchmarks.clouds import all_round, errors, one_side
from benchmarks.fitters import FITTERS
from benchmarks.free_space import seen_free
from benchmarks.occupancy import FrameShapes, Hulls, VoxelMap
from benchmarks.paper import is_better
from benchmarks.scans import DATA_VARIABLE, absence_note, real_scans
from benchmarks.tolerance import Tolerance
from ellipsoid_fitter_ros import Ellipsoid, Frame, Obstacle, Slab, Status
from ellipsoid_fitter_ros.cloud.perspective import Perspective
from ellipsoid_fitter_ros.fitting.mixture import em_step
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere


@pytest.mark.parametrize("name", ["Li-Griffiths", "geometric", "Huber", "Tukey"])
@pytest.mark.parametrize("ratio", [1.5, 6])
def test_each_peer_recovers_a_clean_ellipsoid(name, ratio):
    trial = all_round(np.random.default_rng(0), noise=1e-4, ratio=ratio)
    assert max(errors(FITTERS[name](trial), trial.truth)) < 1e-3


def test_reweighting_resists_outliers_that_spoil_least_squares():
    trial = all_round(np.random.default_rng(0), noise=0.01, outliers=30)
    error = {name: errors(FITTERS[name](trial), trial.truth)[1] for name in ("geometric", "Huber", "Tukey")}
    assert max(error["Huber"], error["Tukey"]) < 0.03 < 0.1 < error["geometric"]


def test_the_numpy_peer_takes_the_mixtures_steps_and_ends_near_the_truth():
    trial = all_round(np.random.default_rng(0), count=150, outliers=50)
    points, units = trial.points - trial.points.mean(axis=0), fibonacci_sphere(150)
    omega = np.r_[np.eye(3).ravel(), np.zeros(3), 0.5, 0.1]
    for _ in range(20):
        ours, _ = em_step(points, np.ascontiguousarray(units.T, np.float32), np.ptp(points, axis=0).prod(), omega)
        omega = plain_numpy.em_step(points, units, omega)
        assert ours == pytest.approx(omega, abs=1e-4)
    assert max(errors(plain_numpy.fit(trial.points)[0], trial.truth)) < 0.05


def test_a_one_sided_cloud_lies_on_the_near_side():
    points, truth, viewpoint = one_side(np.random.default_rng(0), hidden=0.4)
    assert len(points) == 500
    assert abs(truth.distance(points)).max() < 0.007
    assert not truth.contains(viewpoint + 0.99 * (points - viewpoint)).any()


def test_error_measures():
    truth, fitted = Ellipsoid((0, 0, 0), (4, 2, 1)), Ellipsoid((0, 1, 0), (4, 2, 1.25))
    assert errors(fitted, truth) == pytest.approx((0.5, 0.25))


def test_better_means_more_than_chance():
    errors_by_trial, scatter = np.arange(10.0), np.resize([1.0, -1.0], 10)
    assert is_better(errors_by_trial, errors_by_trial + 1 + scatter)
    assert not is_better(errors_by_trial, errors_by_trial + 0.5 + scatter)
    assert not is_better(errors_by_trial + 1, errors_by_trial)


def test_rerunning_a_section_keeps_the_others_in_order(tmp_path):
    page = tmp_path / "benchmarks.md"
    for name, text in ("paper", "old\n"), ("speed", "fast\n"), ("paper", "new\n"):
        write_section(page, name, text)
    assert page.read_text().endswith(".\n\n<!-- speed -->\nfast\n\n<!-- paper -->\nnew\n")


def test_an_open3d_that_does_not_load_is_reported_with_its_remedy(tmp_path, monkeypatch):
    pytest.importorskip("rclpy")
    (tmp_path / "open3d.py").write_text("raise ImportError('libusb-1.0.so.0: no such file')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "open3d", raising=False)
    with pytest.raises(SystemExit, match=r"libusb-1\.0\.so\.0.*apt install libusb-1\.0-0"):
        importlib.import_module("benchmarks.scene")


def test_the_peers_tolerance_grows_as_the_packages_does():
    places = np.geomspace(0.1, 500, 50)[:, None] * fibonacci_sphere(50)
    assert Tolerance(0.15, 7.5).at(places) == pytest.approx(0.15 * Perspective(np.zeros((1, 3)), 7.5).growth(places))


@pytest.mark.parametrize("distance", [0.5, 1.9, 7.0, 30.0])
def test_voxels_reach_almost_to_the_tolerance_and_no_farther(distance):
    rng, tolerance = np.random.default_rng(0), Tolerance(0.03, 1.0)
    returns = distance * fibonacci_sphere(100)
    allowed = tolerance.at(returns)[0]
    places = returns.repeat(3000, axis=0) + rng.uniform(-allowed, allowed, (300_000, 3))
    voxels = VoxelMap(returns, tolerance, 3**-0.5)
    assert len(voxels) == 100
    assert voxels.holds(returns).all()
    assert 0.75 * allowed < cKDTree(returns).query(places[voxels.holds(places)])[0].max() <= allowed


def test_seen_free_places_lie_before_the_returns_at_the_stated_gap():
    places, gaps = seen_free(2 * fibonacci_sphere(20_000), Tolerance(0.1, 10.0), 50_000)
    assert gaps == pytest.approx((2 - np.linalg.norm(places, axis=1)) / 0.1, abs=1e-6)
    assert gaps.min() < 0.1 < 2.9 < gaps.max() <= 3
    assert len(np.unique(np.floor(places / 0.1), axis=0)) == len(places)


def test_a_frames_shapes_hold_what_each_of_them_contains():
    rng = np.random.default_rng(0)
    turns, places = Rotation.from_quat(rng.normal(size=(2, 4))).as_matrix(), rng.uniform(-1, 1, (5000, 3))
    bound = Ellipsoid((0.3, 0, 0), (0.7, 0.4, 0.2), turns[0])
    slab = Slab(np.array([-0.3, 0, 0]), np.array([0.6, 0.5, 0.1]), turns[1])
    shapes = FrameShapes(Frame(Status.OK, "", (Obstacle(1, None, (bound,), None, places),), (slab,)))
    assert len(shapes) == 2
    assert (shapes.holds(places) == bound.contains(places) | slab.contains(places)).all()


def test_hulls_fill_their_clusters_and_the_ground_holds_only_its_returns():
    places = np.random.default_rng(0).uniform(-1, 1, (5000, 3))
    octahedron, pair, ground = np.r_[np.eye(3), -np.eye(3)], np.array([[5.0, 0, 0], [6, 0, 0]]), places[:10]
    hulls = Hulls([octahedron, pair], ground)
    assert (hulls.holds(places) == (abs(places).sum(axis=1) <= 1) | (np.arange(5000) < 10)).all()
    assert hulls.holds(np.array([[5.5, 0, 0], [5.5, 0.01, 0]])).tolist() == [True, False]


def test_real_scans_are_those_present_and_the_others_are_named(tmp_path, monkeypatch):
    monkeypatch.setenv(DATA_VARIABLE, str(tmp_path))
    (tmp_path / "streets").mkdir()
    np.save(tmp_path / "streets/os0_128.npy", [[1, 2, 3], [0, 0, 0], [np.nan, 1, 1]])
    (scan,) = real_scans()
    assert scan.points.tolist() == [[1, 2, 3]]
    assert absence_note(scan.name) == ""
    assert "os1_128.npy" in absence_note()


def test_absent_sequences_are_left_out_and_named(monkeypatch, tmp_path):
    (tmp_path / "hku-mars+BALM" / "repo").mkdir(parents=True)
    monkeypatch.setenv(sequences.SEQUENCES_VARIABLE, str(tmp_path))
    assert list(sequences.real_sequences(sequences.OFFICE, sequences.TOWN)) == []
    assert "jmstark/gpu_odometry" in sequences.absence_note()
    assert sequences.absence_note(sequences.HALL) == ""
