"""A result as plain values that mirror EllipsoidFitArray."""

import math
from typing import Any, TypeAlias

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.messages.columns import Columns
from ellipsoid_fitter_ros.obstacle import Obstacle
from ellipsoid_fitter_ros.offline.recording import RecordedResult

Record: TypeAlias = dict[str, Any]


def as_record(result: RecordedResult) -> Record:
    """One line of the JSON Lines output. None stands for what is unknown."""
    columns = Columns.of(result.frame)
    fits, bounds = (shape_records(shapes.table, "semi_axes") for shapes in (columns.fits, columns.bounds))
    objects = list(map(object_record, result.frame.objects, fits, (bounds[rows] for rows in columns.bound_slices)))
    return cloud_record(result, objects, shape_records(columns.planes.table, "half_extents"))


def cloud_record(result: RecordedResult, objects: list[Record], planes: list[Record]) -> Record:
    return {
        "input": result.input,
        "source": result.source,
        "stamp_ns": result.stamp_ns,
        "record_ns": result.record_ns,
        "frame_id": result.frame_id,
        "status": result.frame.status.name,
        "detail": result.frame.detail,
        "ellipsoids": objects,
        "planes": planes,
        "unassigned_count": int(result.frame.unassigned_count),
        "columns": result.columns,
    }


def surface_quality(found: Record) -> tuple[float | None, float | None]:
    """An object's sigma and coverage, for people to read. They mean nothing where no point lies on the surface."""
    return (found["sigma"], found["coverage"]) if found["inlier_count"] else (None, None)


def object_record(obstacle: Obstacle, ellipsoid: Record, bounds: list[Record]) -> Record:
    fit = obstacle.fit
    return {
        "id": int(obstacle.id),
        **ellipsoid,
        "bounds": bounds,
        "has_velocity": obstacle.velocity is not None,
        "velocity": _all_known(obstacle.velocity),
        "has_covariance": fit.covariance is not None,
        "covariance": _all_known(fit.covariance),
        "point_count": obstacle.point_count,
        "inlier_count": obstacle.inlier_count,
        "sigma": _known(fit.sigma),
        "coverage": _known(fit.coverage),
        "converged": bool(fit.converged),
        "is_ellipsoid": bool(fit.is_ellipsoid),
        "label": None if fit.label is None else int(fit.label),
    }


def shape_records(table: Floats, size_key: str) -> list[Record]:
    centers, orientations, sizes = (part.tolist() for part in (table[:, :3], table[:, 3:7], table[:, 7:]))
    return [
        {"center": center, "orientation": orientation, size_key: size}
        for center, orientation, size in zip(centers, orientations, sizes, strict=True)
    ]


def _all_known(values: Floats | None) -> list[float | None] | None:
    if values is None:
        return None
    numbers = values.ravel().tolist()
    return list(numbers if math.isfinite(sum(numbers)) else map(_known, numbers))


def _known(value: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) if math.isfinite(value) else None
