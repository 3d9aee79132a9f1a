"""Time and memory as inputs grow: one fit up to a million points, and other work at ten times its usual size."""

import math
import multiprocessing
import pickle
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.clouds import all_round
from benchmarks.machine import median_seconds, peak_megabytes
from benchmarks.markdown import Panel, figure, paragraphs, table
from ellipsoid_fitter_ros import Config, Ellipsoid, Frame, Obstacle, Pipeline, Status, fit_ellipsoid
from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.collision import clearance
from ellipsoid_fitter_ros.geometry.normals import unit
from ellipsoid_fitter_ros.offline.files import read_cloud_file
from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer
from ellipsoid_fitter_ros.tools.simulation import tabletop_view

TITLE = "Growth"

METHODS = ("auto", "mixture")
Work = Callable[[], object]


def run(quick: bool) -> str:
    sizes = (1000, 10_000) if quick else (1000, 10_000, 100_000, 1_000_000)
    clouds = [all_round(np.random.default_rng(0), size * 4 // 5, outliers=size // 5).points for size in sizes]
    costs = {m: np.array([_cost(partial(fit_ellipsoid, points, method=m)) for points in clouds]) for m in METHODS}
    times = Panel("points", "time, ms", sizes, {method: cost[:, 0] for method, cost in costs.items()}, "log")
    powers = {method: math.log10(cost[-1, 0] / cost[-2, 0]) for method, cost in costs.items()}
    with tempfile.TemporaryDirectory() as folder:
        makers = _frame, _many_objects, _transforms, _query, partial(_text_file, Path(folder))
        jobs = (make(factor) for make in makers for factor in ((1,) if quick else (1, 10)))
        tenfold = [[name, *_cost(work)] for name, work in jobs]
    return paragraphs(
        "Each figure comes from a fresh process. Memory is its peak resident size, with the input and the "
        f"{_cost(int)[1]:.0f} MB that Python and the libraries take. The clouds for one fit are a fifth outliers.",
        table(
            ["Points", *(f"`{method}`, {what}" for method in METHODS for what in ("ms", "MB"))],
            ([size, *(value for cost in costs.values() for value in cost[row])] for row, size in enumerate(sizes)),
        ),
        "Over the last step, time grows as the number of points to the power "
        + " and ".join(f"{power:.2f} for `{method}`" for method, power in powers.items())
        + ". Both methods estimate from a bounded subsample, and then classify every point.",
        figure("growth", "Time of one fit against the number of points", [times]),
        table(["At the usual size, and at ten times that", "Time, ms", "Memory, MB"], tenfold),
    )


def _cost(work: Work) -> tuple[float, float]:
    """Milliseconds and megabytes. The input goes through a file, since a pipe would leave copies of it behind."""
    with tempfile.NamedTemporaryFile() as file, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pickle.dump(work, file, protocol=5)
        file.flush()
        return pool.submit(_cost_here, file.name).result()


def _cost_here(path: str) -> tuple[float, float]:
    with open(path, "rb") as file:
        work = pickle.load(file)
    work()  # the first run alone pays for fresh memory
    return 1e3 * median_seconds(work, 5), peak_megabytes()


def _process(points: Points, settings: dict[str, object]) -> None:
    frame = Pipeline(Config.load("tabletop", settings)).process(points, viewpoint=(0, 0, 0))
    if frame.status is not Status.OK:
        raise RuntimeError(f"the frame is {frame.status.name}: {frame.detail}")


def _frame(factor: int) -> tuple[str, Work]:
    width, height = round(640 * factor**0.5), round(480 * factor**0.5)
    points = tabletop_view(0.0, np.random.default_rng(0), width, height).points
    return f"A first frame of {width} x {height} points, `tabletop`", partial(_process, points, {})


def _many_objects(factor: int) -> tuple[str, Work]:
    rng, count = np.random.default_rng(0), 30 * factor
    centers = 0.25 * np.c_[np.divmod(np.arange(count), 20)[0], np.arange(count) % 20, rng.uniform(4, 12, count)]
    points = centers[:, None] + 0.04 * unit(rng.normal(size=(count, 500, 3))) + rng.normal(0, 0.001, (count, 500, 3))
    settings = {"scene.max_objects": count, "crop.max_range": math.inf}
    return f"A first frame of {count} balls of 500 points", partial(_process, points.reshape(-1, 3), settings)


def _transforms(factor: int) -> tuple[str, Work]:
    return f"Storing 10 s of {30 * factor} frames' transforms at 100 Hz", partial(_store_transforms, 30 * factor)


def _store_transforms(frame_count: int) -> None:
    buffer, stamp, unchanged = TransformBuffer(), SimpleNamespace(), SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0)
    header, transform = (
        SimpleNamespace(frame_id="base", stamp=stamp),
        SimpleNamespace(rotation=unchanged, translation=unchanged),
    )
    entries = [
        SimpleNamespace(header=header, child_frame_id=f"link{k}", transform=transform) for k in range(frame_count)
    ]
    for step in range(1000):
        stamp.sec, stamp.nanosec = divmod(step * 10**7, 10**9)
        buffer.add_message(SimpleNamespace(transforms=entries), static=False)


def _query(factor: int) -> tuple[str, Work]:
    rng, bound_count, capsule_count = np.random.default_rng(0), 100 * factor, 30 * factor
    rotations = Rotation.from_quat(rng.normal(size=(bound_count, 4))).as_matrix()
    bounds = tuple(Ellipsoid(rng.uniform(-1, 1, 3), rng.uniform(0.03, 0.15, 3), rotation) for rotation in rotations)
    frame = Frame(Status.OK, objects=(Obstacle(1, None, bounds, None, np.empty((0, 3))),))
    starts = rng.uniform(-1, 1, (capsule_count, 3))
    work = partial(clearance, frame, starts, starts + rng.normal(0, 0.2, starts.shape), 0.05)
    return f"`clearance` of {capsule_count} capsules from {bound_count:,} bounds", work


def _text_file(folder: Path, factor: int) -> tuple[str, Work]:
    path, count = folder / f"{factor}.xyz", 300_000 * factor
    rows = "".join(f"{x:.4f} {y:.4f} {z:.4f}\n" for x, y, z in np.random.default_rng(0).normal(size=(1000, 3)))
    path.write_text(rows * (count // 1000))
    return f"Reading a text file of {count:,} points", partial(read_cloud_file, path)
