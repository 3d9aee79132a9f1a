"""Past each limit of docs/limits.md the refusal is clear, and needs little memory and time.

Run as a script, this file tries every case under the caps. The caps on files are tried beside their readers.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ellipsoid_fitter_ros import Config, Ellipsoid, Pipeline, RigidTransform
from ellipsoid_fitter_ros.cloud.decode import MAX_POINTS
from ellipsoid_fitter_ros.config import PARAMETERS, files, rcl_yaml
from ellipsoid_fitter_ros.offline import limits
from ellipsoid_fitter_ros.stream import history, transform_buffer
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher

SPARE_BYTES = 150 * 2**20
CPU_SECONDS = 60


def huge_message():
    cloud = SimpleNamespace(
        header=SimpleNamespace(frame_id="camera", stamp=SimpleNamespace(sec=1, nanosec=0)),
        fields=[SimpleNamespace(name=name, offset=0, datatype=1, count=1) for name in "xyz"],
        width=MAX_POINTS + 1,
        height=1,
        point_step=1,
        row_step=0,
        is_bigendian=False,
        data=b"\1" * (MAX_POINTS + 1),
    )
    return Dispatcher(Config()).process("points", cloud).frame.detail


def huge_array():
    return Pipeline().process(np.broadcast_to(np.float32(1), (MAX_POINTS + 1, 3))).detail


def huge_array_from_a_file():
    return Dispatcher(Config()).process_points("file", np.broadcast_to(np.float32(1), (MAX_POINTS + 1, 3))).frame.detail


def swarm_of_objects():
    """Groups of 27 points, far apart: ten times as many as are allowed."""
    cube = np.indices((3, 3, 3)).reshape(3, -1).T * 0.003
    points = (np.indices((32, 20, 1)).reshape(3, -1).T[:, None] * 0.1 + cube + (0, 0, 1)).reshape(-1, 3)
    frame = Pipeline(Config.load("tabletop", {"scene.max_planes": 0, "scene.max_objects": 64})).process(points)
    enclosed = np.any([bound.contains(points) for each in frame.objects for bound in each.bounds], axis=0)
    return f"within the limit: {0 < len(frame.objects) <= 64}, all enclosed: {enclosed.all()}"


def endless_new_tracks():
    """500 things that are new in each frame. Tracks have no cap, so those that are lost must end with their timeout."""
    pipeline = Pipeline(Config.load("tabletop", {"scene.max_planes": 0, "tracking.timeout": 0.25}))
    places, counts = np.c_[np.arange(500.0).repeat(8), np.zeros((4000, 2))], []
    for index in range(1, 21):
        frame = pipeline.process(np.add(places, (0, 100.0 * index, 0)), index * 10**8)
        counts.append(len(pipeline._world._core.track_numbers()))
    return f"at most {max(counts)} tracks, the last from id {min(each.id for each in frame.objects)}"


def too_many_frames():
    buffer, identity = transform_buffer.TransformBuffer(), RigidTransform()
    for frame in range(10 * transform_buffer.MAX_FRAMES):
        buffer.add("map", f"tag{frame}", 1, identity)


def flood_of_transforms():
    buffer, stamp = transform_buffer.TransformBuffer(), SimpleNamespace(sec=1, nanosec=0)
    turn = SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0)
    entry = SimpleNamespace(
        header=SimpleNamespace(frame_id="map", stamp=stamp),
        child_frame_id="base",
        transform=SimpleNamespace(rotation=turn, translation=turn),
    )
    for step in range(transform_buffer.MAX_SAMPLES + 1):
        stamp.nanosec = step * 1000
        buffer.add_message(SimpleNamespace(transforms=[entry]), static=False)
    buffer.lookup("map", "base", 10**9)


def parameter_file(content, size=0):
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.truncate(max(size, len(content)))
        Config.load(file.name)


def alias_bomb():
    levels = (f"  k{n}: &k{n} [{f'*k{n - 1}, ' * 9}]\n" for n in range(1, 30))
    parameter_file(f"/**:\n ros__parameters:\n  k0: &k0 [a]\n{''.join(levels)}".encode())


CASES = {
    "points in a message": (huge_message, "20,000,001 points; the limit is 20,000,000"),
    "points in an array": (huge_array, "20,000,001 points; the limit is 20,000,000"),
    "points from a file": (huge_array_from_a_file, "20,000,001 points; the limit is 20,000,000"),
    "objects": (lambda: Config.load(None, {"scene.max_objects": 10**9}), "scene.max_objects must be from 1 to 1000"),
    "objects in a cloud": (swarm_of_objects, "within the limit: True, all enclosed: True"),
    "tracks": (endless_new_tracks, "at most 1500 tracks, the last from id 9501"),
    "frames": (too_many_frames, "10000 frames already"),
    "transforms": (flood_of_transforms, "'base' is known from 1.125 s to 1.250 s"),
    "parameter file": (lambda: parameter_file(b"# ", 2**33), "larger than the limit of 4 MiB"),
    "nesting": (lambda: parameter_file(b"{a: " * 500_000), "deeper than the limit of 32"),
    "aliases": (alias_bomb, "does not read YAML aliases"),
    "mesh": (lambda: Ellipsoid((0, 0, 0), (1, 1, 1)).mesh(30), "from 0 to 6"),
}


def answers_under_caps():
    np.linalg.svd(np.ones((300, 300)))  # BLAS reserves its buffers on first use
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + SPARE_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS,) * 2)
    for name, (attempt, _) in CASES.items():
        try:
            yield name, str(attempt())
        except (ValueError, MemoryError) as error:
            yield name, f"{type(error).__name__}: {error}"


@pytest.fixture(scope="module")
def answers():
    if sys.platform != "linux":
        pytest.skip("the caps need Linux")
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output([sys.executable, __file__], env=environment, timeout=240))


@pytest.mark.parametrize("name", CASES)
def test_the_refusal_names_the_limit(answers, name):
    assert CASES[name][1] in answers[name]


@pytest.mark.parametrize(
    ("subject", "limit"),
    [
        ("Points per cloud", f"{MAX_POINTS:,}"),
        ("Objects per frame", f"{PARAMETERS['scene.max_objects'].maximum:,}"),
        ("Transform history", f"{history.HISTORY_NS // 10**9} s"),
        ("Transforms kept", f"{transform_buffer.MAX_SAMPLES:,}"),
        ("Frames in the tree", f"{transform_buffer.MAX_FRAMES:,}"),
        ("Parameter file", f"{files.MAX_FILE_BYTES >> 20} MiB, {rcl_yaml.MAX_DEPTH} levels"),
        ("File header", f"{limits.MAX_HEADER_BYTES >> 20} MiB"),
        ("One message", f"{limits.MAX_RECORD_BYTES >> 30} GiB"),
    ],
)
def test_the_page_states_the_limit(subject, limit):
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    (row,) = (line for line in page.splitlines() if line.startswith(f"| {subject}"))
    assert limit in row.split("|")[2]


if __name__ == "__main__":
    print(json.dumps(dict(answers_under_caps())))
