"""Malformed PointCloud2 messages and degenerate shapes, through the decoder and the whole pipeline behind it."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Config, Frame, RigidTransform, Slab, Status, _kernels
from ellipsoid_fitter_ros.cloud.decode import CloudError, decode_labels, decode_points
from ellipsoid_fitter_ros.cloud.sweep import READINGS, decode_times
from ellipsoid_fitter_ros.collision import clearance
from ellipsoid_fitter_ros.geometry.normals import unit
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.messages.fits import serialised_array
from ellipsoid_fitter_ros.messages.markers import MOST_BYTES, MarkerBoard
from ellipsoid_fitter_ros.stream.dispatch import Dispatcher
from ellipsoid_fitter_ros.tools.raycast import cast, lidar_rays
from ellipsoid_fitter_ros.tools.simulation import tabletop_view
from fuzz.mutations import EDGE_INTEGERS, mutated, pick

_DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}
_EDGE_FLOATS = (0.0, np.nan, np.inf, -np.inf, 5e-324, 1e-40, 1e11, 1e30, -3e38, 1e300, 2.0**63)
SETTINGS = {
    "voxel.leaf_size": (0.0, 1e-300, 1e-6, 0.01, 1e9),
    "bounds.margin": (1e-300, 0.02, 1e9),
    "bounds.detail": (1e-6, 0.003, 1.0, 1e9),
    "bounds.max_count": (2, 3, 20),
    "bounds.support_height": (0.0, 1e9),
    "fit.shape": ("sphere", "spheroid"),
    "fit.max_semi_axis": (1e-9, 0.1),
    "input.scale": (1e-9, 0.001, 1e9),
    "tracking.memory": (0.0, 60.0),
    "scene.max_objects": (1, 3),
    "scene.max_planes": (0, 1, 32),
    "scene.min_plane_area": (1e-6, 1e9),
    "scene.plane_tolerance": (1e-6, 1.0, 1e9),
    "scene.cluster_gap": (1e-6, 1.0, 1e9),
    "scene.near_range": (1e-6, 1e9),
    "scene.min_points": (1, 10_000),
    "scene.up": ([0.0, -1.0, 0.0], [1e-300, 0.0, 0.0], [1e150] * 3),
    "crop.max_x": (0.0, 1.0),
    "crop.negative": (True,),
    "crop.max_range": (1.0, 1e300),
    "sensor.unknown": (True,),
    "exclude.boxes": ([-1, -1, -1, 0, 0, 9], [-np.inf] * 3 + [0] * 3),
    "target_frame": ("map",),
}
_FUSION = {"fuse": True, "target_frame": "map", "topics": ["points", "more"]}


def messages(rng: Generator, folder: Path) -> str:
    """The decoders alone: of coordinates, labels and times."""
    _kernels.use_instruction_set(pick(rng, _kernels.instruction_sets()))
    message = _message(rng, rng.choice((*_EDGE_FLOATS, 1.0, 2.0, -3.0), (rng.integers(1, 40), 3)), "points")
    name, datatype = pick(rng, READINGS)[:2]
    message.fields.append(SimpleNamespace(name=name, offset=int(rng.integers(9)), datatype=datatype, count=1))
    message, read = _damaged(rng, message), 0
    for decode in decode_points, decode_times, partial(decode_labels, name=pick(rng, ("x", name))):
        with suppress(CloudError):
            assert len(decode(message)) <= message.width * message.height
            read += 1
    return f"{read} of 3 read"


def frames(rng: Generator, folder: Path) -> str:
    _kernels.use_instruction_set(pick(rng, _kernels.instruction_sets()))
    settings = {name: pick(rng, values) for name, values in SETTINGS.items() if rng.random() < 0.1}
    preset = pick(rng, ("single", "tabletop", "lidar"))
    if rng.random() < 0.1:
        settings = {name: value for name, value in settings.items() if "fit." not in name} | {"fit.method": "mixture"}
    config = Config.load(preset, settings | pick(rng, ({}, {}, {}, _FUSION)))
    dispatcher, board = Dispatcher(config), MarkerBoard()
    distance = pick(rng, (1, 1, 1, 1, 5e6, 1e99))
    for topic in config.topics:
        sensor2map = RigidTransform.from_quaternion(rng.normal(size=4), rng.normal(size=3) * distance)
        dispatcher.transforms.add("map", topic, 0, sensor2map, static=True)
    points = any_points(rng)
    for topic in config.topics * 2:  # the second round meets the tracks, warm starts and shapes of the first
        message = _message(rng, points, topic)
        result = dispatcher.process(topic, _damaged(rng, message) if rng.random() < 0.15 else message)
        check_frame(result.frame, config)
        serialised_array(result)
        assert max(map(len, board.update(result, 1.0))) <= MOST_BYTES, "the markers are too large"
        points = points if rng.random() < 0.6 else any_points(rng)
    return result.frame.status.name


def check_frame(frame: Frame, config: Config) -> None:
    if frame.status is Status.FAILED:
        assert frame.detail, "FAILED without a cause"
        return
    assert bool(frame.objects) == (frame.status is Status.OK), f"{frame.status.name} with {len(frame.objects)} objects"
    for obstacle in frame.objects:
        fit = obstacle.fit
        optional = (values for values in (fit.covariance, obstacle.velocity) if values is not None)
        assert all(np.isfinite(values).all() for values in (fit.sigma, fit.coverage, *optional)), "not finite"
    shapes = [*frame.planes, *(bound for obstacle in frame.objects for bound in obstacle.bounds)]
    assert len(frame.ground) == len(frame.planes), "not one ground flag per slab"
    assert len(shapes) <= config.bounds.max_count or not config.scene.enabled, "more shapes than bounds.max_count"
    for table in Slabs.of(frame.planes).table, Ellipsoids.joined(each.bounds for each in frame.objects).table:
        assert np.isfinite(table).all(), "a shape is not finite"
        assert (table[:, 7:] > 0).all(), "a shape has no size"
    outside = (
        np.count_nonzero(~np.any([shape.contains(frame.points) for shape in shapes], axis=0))
        if shapes
        else len(frame.points)
    )
    assert outside <= frame.unassigned_count, "points are in no bound and on no plane, but not counted as unassigned"
    assert not np.isnan(clearance(frame, (0, 0, 0), (0, 0, 1)).distances).any(), "a distance is NaN"


def any_points(rng: Generator) -> np.ndarray:
    if (kind := rng.random()) < 0.2:
        points = tabletop_view(rng.uniform(0, 6), rng, 80, 60).points.astype(np.float64)
    elif kind < 0.45:
        points = _sweep(rng)
    else:
        points = np.concatenate([_blob(rng) for _ in range(rng.integers(1, 4))])
    points = points * pick(rng, (*[1] * 12, 1000, 1e-9, 1e-160, 1e9)) + pick(rng, (*[0] * 7, 5e6))
    spoilt = rng.random(points.shape) < pick(rng, (0, 0, 0.001, 0.001, 0.3))
    points[spoilt] = rng.choice(_EDGE_FLOATS, np.count_nonzero(spoilt))
    return points


def _sweep(rng: Generator) -> np.ndarray:
    """A lidar among boxes on a floor. Its rays go all round, and may reach the poles, where directions crowd."""
    rays = lidar_rays(pick(rng, (1, 2, 16, 32)), pick(rng, (3, 90, 240)), pick(rng, (0.0, 0.5, 1.5, np.pi)))
    floor = Slab(np.array([0, 0, -1.5]), np.array([30, 30, 0.5]), np.eye(3))
    boxes = [Slab(rng.normal(0, 3, 3), rng.choice((0.02, 0.3, 3.0), 3), _turn(rng)) for _ in range(rng.integers(8))]
    ranges, _ = cast(rays, [floor, *boxes])
    ranges = np.where(np.isfinite(ranges), ranges, pick(rng, (0.0, np.nan, 40.0)))  # as drivers mark a miss
    return (rays * rng.normal(ranges, pick(rng, (0, 0.01, 0.3)))[:, None]) @ _turn(rng)


def _turn(rng: Generator) -> np.ndarray:
    return pick(rng, (np.eye(3), Rotation.from_quat(rng.normal(size=4)).as_matrix()))


def _blob(rng: Generator) -> np.ndarray:
    """Filled, hollow, boxy or on a grid, and perhaps squashed to a plane, a line or a point."""
    points = pick(rng, (np.asarray, unit, unit, np.sign, np.round))(
        rng.normal(size=(pick(rng, (1, 3, 4, 9, 17, 65, 600)), 3))
    )
    points = points * rng.choice((0.0, 1e-9, 0.05, 0.1, 0.1, 0.2, 3.0), 3)
    return points @ _turn(rng) + rng.normal(size=3) * pick(rng, (0, 0.1, 1))


def _message(rng: Generator, points: np.ndarray, frame_id: str) -> SimpleNamespace:
    kind, order = pick(rng, ["f4", "f8"] * 10 + list(_DATATYPES)), pick(rng, "<<>")
    size, lead, height = int(kind[1]), pick(rng, (0, 0, 1, 4)), min(pick(rng, (1, 1, 2, 3)), len(points))
    width, point_step = len(points) // height, lead + 3 * size + pick(rng, (0, 0, 4, 7))
    row_step = width * point_step + pick(rng, (0, 0, 5))
    data = bytearray(b"\xff" * (height * row_step))
    with np.errstate(all="ignore"):
        values = np.ndarray((height, width, 3), order + kind, data, lead, (row_step, point_step, size))
        values[:] = points[: height * width].reshape(height, width, 3)
    fields = [
        SimpleNamespace(name=n, offset=lead + k * size, datatype=_DATATYPES[kind], count=1) for k, n in enumerate("xyz")
    ]
    stamp = SimpleNamespace(sec=pick(rng, (0, 1, 1, 2, -(2**31), 2**31 - 1)), nanosec=pick(rng, EDGE_INTEGERS))
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=frame_id, stamp=stamp),
        height=height,
        width=width,
        fields=fields,
        is_bigendian=order == ">",
        point_step=point_step,
        row_step=row_step,
        data=bytes(data),
    )


def _damaged(rng: Generator, message: SimpleNamespace) -> SimpleNamespace:
    """Each number stays within its type in the message's definition."""
    numbers = [(message, name) for name in ("height", "width", "point_step", "row_step")]
    for owner, name in numbers + [(field, name) for field in message.fields for name in ("offset", "datatype")]:
        if rng.random() < 0.04:
            value = pick(rng, (pick(rng, EDGE_INTEGERS), getattr(owner, name) + int(rng.integers(-4, 5))))
            setattr(owner, name, value % (256 if name == "datatype" else 2**32))
    if rng.random() < 0.05:
        message.fields = [pick(rng, message.fields) for _ in range(rng.integers(6))]
    if rng.random() < 0.1:
        message.is_bigendian = not message.is_bigendian
    if rng.random() < 0.2:
        message.data = mutated(rng, message.data)
    # An array of its own ends where the data does; a bytes object has a spare byte.
    message.data = np.frombuffer(message.data, np.uint8).copy()
    return message
