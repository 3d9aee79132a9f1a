"""A result as an EllipsoidFitArray. The fields are in the order of msg/, which is frozen."""

from collections.abc import Iterator

import numpy as np

from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.messages.columns import Columns
from ellipsoid_fitter_ros.stream.dispatch import Result

# An EllipsoidFit before and after its bounds. CDR pads as C does, so the next integer shares the last eight bytes.
_HEAD = np.dtype([("ellipsoid", "<f8", 10), ("bound_count", "<u4"), ("has_velocity", "?")], align=True)
_TAIL = np.dtype(
    [
        ("has_velocity", "?"),
        ("velocity", "<f8", 3),
        ("has_covariance", "?"),
        ("covariance", "<f8", (9, 9)),
        ("point_count", "<u4"),
        ("inlier_count", "<u4"),
        ("sigma", "<f8"),
        ("coverage", "<f8"),
        ("converged", "?"),
        ("is_ellipsoid", "?"),
        ("next_integer", "<u4"),
    ],
    align=True,
)
_BOUND_BYTES = 80


def serialised_array(result: Result) -> bytes:
    frame, out = result.frame, Writer()
    out.header(result.stamp_ns, result.frame_id)
    out.string(result.source)
    out.numbers("B", frame.status)
    out.string(frame.detail)
    out.numbers("I", len(frame.objects), frame.objects[0].id if frame.objects else len(frame.planes))
    if frame.objects:
        out.packed(b"".join(_objects(frame)), 8)
    out.doubles(Columns.of(frame).planes.table)
    out.numbers("I", frame.unassigned_count)
    return out.finished()


def _objects(frame: Frame) -> Iterator[memoryview]:
    """From the first one's ellipsoid up to the number of planes."""
    columns = Columns.of(frame)
    heads, tails = np.zeros(len(columns.ids), _HEAD), _tails(frame)
    heads["ellipsoid"], heads["bound_count"] = columns.fits.table, columns.bound_counts
    heads["has_velocity"] = tails["has_velocity"] & (columns.bound_counts == 0)  # it follows an empty list at once
    head_bytes, bound_bytes, tail_bytes = (
        each.reshape(-1).view(np.uint8).data for each in (heads, columns.bounds.table.astype("<f8", copy=False), tails)
    )
    head_size, tail_size = _HEAD.itemsize, _TAIL.itemsize
    for row, own in enumerate(columns.bound_slices):
        yield head_bytes[row * head_size : (row + 1) * head_size]
        yield bound_bytes[own.start * _BOUND_BYTES : own.stop * _BOUND_BYTES]
        yield tail_bytes[row * tail_size + 8 * (own.start == own.stop) : (row + 1) * tail_size]


def _tails(frame: Frame) -> np.ndarray:
    objects, columns = frame.objects, Columns.of(frame)
    fits, tails = [each.fit for each in objects], np.zeros(len(objects), _TAIL)
    tails["has_velocity"] = [each.velocity is not None for each in objects]
    tails["velocity"] = np.where(tails["has_velocity"][:, None], columns.velocities, 0)
    tails["has_covariance"] = [fit.covariance is not None for fit in fits]
    if covariances := [fit.covariance for fit in fits if fit.covariance is not None]:
        tails["covariance"][tails["has_covariance"]] = covariances
    tails["point_count"] = [len(each.points) for each in objects]
    tails["inlier_count"] = [len(fit.inliers) and np.count_nonzero(fit.inliers) for fit in fits]
    tails["sigma"], tails["coverage"] = [fit.sigma for fit in fits], [fit.coverage for fit in fits]
    tails["converged"], tails["is_ellipsoid"] = [fit.converged for fit in fits], [fit.is_ellipsoid for fit in fits]
    tails["next_integer"] = np.append(columns.ids[1:], len(columns.planes))
    return tails
