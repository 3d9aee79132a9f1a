"""Calls of the kernels, recorded from small scenes and spoilt: ValueError and TypeError are the only ways to fail."""

from collections import defaultdict
from contextlib import ExitStack
from copy import deepcopy
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import Generator

from ellipsoid_fitter_ros import Config, Pipeline, RigidTransform, _kernels, clearance, fit_ellipsoid, fit_ellipsoids
from ellipsoid_fitter_ros.cloud.sweep import Sweep
from ellipsoid_fitter_ros.geometry.grid import one_per_even_cell
from ellipsoid_fitter_ros.geometry.rotations import quaternion_from_rotation
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.messages.primitives import around_ellipsoids
from ellipsoid_fitter_ros.robot.model import Robot
from ellipsoid_fitter_ros.robot.shapes import Mesh, Part, Primitive
from ellipsoid_fitter_ros.tools.simulation import tabletop_view
from fuzz.mutations import EDGE_INTEGERS, mutated, pick

_NAMES = [name for name in dir(_kernels) if not name.startswith("_") and "instruction_set" not in name]
_ROWS = b'1.5 -2e3 +.25 "a"\n\n  nan\t1e-999 7 x\n'
_KEPT_CALLS = 6  # of each kernel, the smallest


def kernels(rng: Generator, folder: Path) -> str:
    name = pick(rng, list(_calls()))
    _kernels.use_instruction_set(pick(rng, _kernels.instruction_sets()))
    try:
        getattr(_kernels, name)(*_spoilt(rng, deepcopy(pick(rng, _calls()[name]))))
    except (ValueError, TypeError):
        return "refused"
    return "computed"


def rows(rng: Generator, folder: Path) -> str:
    """Whatever the kernel takes for a number, Python must take for the same."""
    text, delimiter = mutated(rng, _ROWS).decode("latin-1"), pick(rng, "   ,;\t")
    text = "\n" * 512 + text.replace(" ", delimiter)  # Python pools smaller objects, out of the sanitizer's sight
    table, odd = _kernels.parse_rows(text, delimiter, pick(rng, (0, 0, 4)), [place := int(rng.integers(3))])
    lines = [line for line in text.split("\n")[: odd if odd >= 0 else None] if line.strip(" \t")]
    split = (
        list(filter(None, e.replace("\t", " ").split(" "))) if delimiter == " " else e.split(delimiter) for e in lines
    )
    expected = [float(cells[place].strip(' \t"').partition("(")[0]) for cells in split]
    assert np.array_equal(table[:, 0], expected, equal_nan=True)
    return "read" if odd < 0 else "stopped"


def _spoilt(rng: Generator, value: Any) -> Any:
    """With one part changed. Floats stay finite and within 1e12, as cropping leaves them."""
    if isinstance(value, tuple | list) and value:
        place = rng.integers(len(value))
        return (*value[:place], _spoilt(rng, value[place]), *value[place + 1 :])
    if not isinstance(value, np.ndarray) or not value.size:
        return value
    if rng.random() < 0.25:
        return value[: pick(rng, (0, 1, -1))].copy()
    hit = rng.random(value.shape) < pick(rng, (1 / value.size, 0.1, 1))
    if value.dtype.kind == "f":
        other = pick(rng, (0.0, 1e-30, 1e12, -1e12, -value, value.flat[0], value * 1e6, value * 1e-9))
        other = np.clip(other, -1e12 if value.min() < 0 else 0, 1e12)  # and lengths stay lengths
    else:
        other = np.array(pick(rng, (-1, -(2**31), value + 1, value[::-1], pick(rng, EDGE_INTEGERS)))).astype(
            value.dtype
        )
    return np.where(hit, other, value).astype(value.dtype)


@cache
def _calls() -> dict[str, list[tuple[Any, ...]]]:
    calls = defaultdict(list)

    def record(name: str, kernel: Any, *arguments: Any) -> Any:
        calls[name].append(deepcopy(arguments))
        return kernel(*arguments)

    with ExitStack() as patches:
        for name in _NAMES:
            patches.enter_context(patch.object(_kernels, name, partial(record, name, getattr(_kernels, name))))
        _work()
    if missing := set(_NAMES) - set(calls) - {"parse_rows"}:
        print(f"kernels: no call was recorded of {', '.join(sorted(missing))}")
    return {name: sorted(each, key=_size)[:_KEPT_CALLS] for name, each in calls.items()}


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple | list) else np.size(value) or 10**6


def _work() -> None:
    rng = np.random.default_rng(0)
    pipeline = Pipeline(Config.load("tabletop", {"voxel.leaf_size": 0.005}))
    for step in range(4):
        frame = pipeline.process(tabletop_view(step / 3, rng, 80, 60).points, 1 + step * 10**8, (0, 0, 0))
    clearance(frame, frame.points[:9], frame.points[-9:], 0.01, ahead=0.1)
    bounds = Ellipsoids.joined(each.bounds for each in frame.objects).transformed(RigidTransform())
    quaternion_from_rotation(around_ellipsoids(bounds, np.full(len(bounds), 0.01)).boxes.rotations)
    points = max((each.points for each in frame.objects), key=len)
    fit_ellipsoid(points[::2], method="mixture")
    fit_ellipsoids(points, (0, 0, 0))
    Pipeline().process(rng.random((300, 3)))
    one_per_even_cell(points, 0.01)
    clearance(frame, frame.points[:9] / 2, frame.points[-9:] / 2, 0.01).seen.any()
    Sweep(rng.random(len(points)) / 10, lambda _: np.eye(4)).deskewed(points, np.arange(len(points), dtype=np.int32))
    corner = Mesh(np.eye(4, 3) / 20, [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)])
    parts = [Part("hand", shape, RigidTransform()) for shape in (corner, Primitive.cylinder(0.1, 0.2))]
    Robot(parts).placed({"hand": np.eye(4)}).owns(rng.normal(0, 0.05, (100, 3)), 0.03)
