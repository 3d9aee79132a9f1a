"""The demo, as a user starts it."""

import re
import subprocess
import sys

import numpy as np
import pytest

from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing

pytestmark = pytest.mark.skipif(bool(why_ros_is_missing()), reason=why_ros_is_missing())


def demo(folder, *arguments):
    program = "import sys; from ellipsoid_fitter_ros.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "demo", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=180)


def test_it_prints_fits_that_match_the_truth_saves_a_picture_and_ends(tmp_path):
    image = pytest.importorskip("matplotlib.image")

    run = demo(tmp_path, "--seconds", "0.3")

    assert run.returncode == 0, run.stderr
    assert len(re.findall(r"^cloud \d: OK.*latency", run.stdout, re.MULTILINE)) == 3
    pairs = re.findall(r"at (.*) semi-axes (\s*\S+\s+\S+\s+\S+).*\| truth at (.*) semi-axes (.*)", run.stdout)
    assert len(pairs) == 12
    millimetres = np.array([" ".join(pair).split() for pair in pairs], dtype=float)
    assert abs(millimetres[:, :6] - millimetres[:, 6:]).max() < 5
    picture = image.imread(tmp_path / "demo.png")[..., :3]
    colorful = np.ptp(picture, axis=2) > 0.3
    assert colorful[:, : picture.shape[1] // 2].mean() == 0
    assert colorful[:, picture.shape[1] // 2 :].mean() > 0.02


def test_a_missing_bag_gets_one_line(tmp_path):
    pytest.importorskip("rosbags")
    run = demo(tmp_path, "--bag", "absent.mcap")
    assert (run.returncode, run.stderr) == (1, "absent.mcap: no such file or folder\n")
