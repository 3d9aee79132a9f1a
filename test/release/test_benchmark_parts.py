"""A comparison is worth something only if the peers are right, and a verdict only if it can go either way."""

import importlib
import sys

import numpy as np
import pytest

pytest.importorskip("benchmarks", reason="run pytest from the checkout's top: python -m pytest")

from benchmarks import plain_numpy
from benchmarks.__main__ import write_section
from benchmarks.clouds import all_round, errors, one_side
from benchmarks.fitters import FITTERS
from benchmarks.paper import is_better
from ellipsoid_fitter_ros import Ellipsoid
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
        ours = em_step(points, np.ascontiguousarray(units.T, np.float32), np.ptp(points, axis=0).prod(), omega)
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
