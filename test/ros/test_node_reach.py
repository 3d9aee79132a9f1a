"""The example that plans."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_arm_reaches_a_fruit_and_touches_nothing_though_the_straight_way_is_blocked(tmp_path):
    pytest.importorskip("yourdfpy")
    (tmp_path / "examples").symlink_to(ROOT / "examples")  # the checkout would hide an installed package
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "examples.reach"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)

    assert done.returncode == 0, done.stdout + done.stderr
    least, gap, direct = map(int, re.findall(r"(-?\d+) mm", done.stdout))
    assert direct < 0 < least <= gap < 25
