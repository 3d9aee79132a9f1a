"""A C++ package can use the messages."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing


@pytest.mark.skipif(bool(why_ros_is_missing()), reason=why_ros_is_missing())
def test_find_package_gives_headers_and_type_support_whose_defaults_are_not_clear(tmp_path):
    cmake = shutil.which("cmake", path=sysconfig.get_path("scripts")) or "cmake"
    prefixes = os.environ.get("AMENT_PREFIX_PATH", sys.prefix)
    environment = {"CMAKE_PREFIX_PATH": prefixes, **os.environ, "AMENT_PREFIX_PATH": prefixes}

    def run(*command):
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(cmake, "-S", Path(__file__).parent / "cpp_consumer", "-B", tmp_path, f"-DPython3_EXECUTABLE={sys.executable}")
    run(cmake, "--build", tmp_path)

    assert run(tmp_path / "cpp_consumer") == "linked 1, unknown 1, valid 0\n"
