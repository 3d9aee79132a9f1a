"""The node in a process of its own, for the demo, tests and benchmarks."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

from ellipsoid_fitter_ros.config import preset_path
from ellipsoid_fitter_ros.tools.loopback import NODE_PROFILE, PROFILE


@contextmanager
def node_process(
    preset: str = "single",
    parameters: Mapping[str, Any] | None = None,
    ros_arguments: Sequence[str] = (),
    log: IO[Any] | None = None,
    environment: Mapping[str, str] | None = None,
) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "ellipsoid_fitter_ros.ros.main", "--ros-args"]
    command += ["--params-file", str(preset_path(preset)), *ros_arguments]
    for name, value in (parameters or {}).items():
        command += ["-p", f"{name}:={json.dumps(value)}"]
    # As on a robot, the node has a longer queue than the publishers.
    variables = {name: str(NODE_PROFILE) if value == str(PROFILE) else value for name, value in os.environ.items()}
    with subprocess.Popen(command, stdout=log, stderr=log, env={**variables, **(environment or {})}) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
