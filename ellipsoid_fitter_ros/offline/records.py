"""A result as plain values that mirror EllipsoidFitArray."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, TypeAlias

from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.offline.recording import RecordedResult
from ellipsoid_fitter_ros.scene.obstacle import Obstacle

Record: TypeAlias = dict[str, Any]


def as_record(result: RecordedResult) -> Record:
    """One line of the JSON Lines output. None stands for what is unknown."""
    frame = result.frame
    fits = _shapes(Ellipsoids.of([each.fit.ellipsoid for each in frame.objects]), "semi_axes")
    bounds = _shapes(Ellipsoids.joined(each.bounds for each in frame.objects), "semi_axes")
    return {
        "input": result.input,
        "source": result.source,
        "stamp_ns": result.stamp_ns,
        "record_ns": result.record_ns,
        "frame_id": result.frame_id,
        "status": frame.status.name,
        "detail": frame.detail,
        "ellipsoids": [_object(each, next(fits), list(islice(bounds, len(each.bounds)))) for each in frame.objects],
        "planes": list(_shapes(Slabs.of(frame.planes), "half_extents")),
        "unassigned_count": int(frame.unassigned_count),
        "columns": result.columns,
    }


def surface_quality(found: Record) -> tuple[float | None, float | None]:
    """An object's sigma and coverage, for people to read. They mean nothing where no point lies on the surface."""
    return (found["sigma"], found["coverage"]) if found["inlier_count"] else (None, None)


def _object(obstacle: Obstacle, ellipsoid: Record, bounds: list[Record]) -> Record:
    fit = obstacle.fit
    return {
        "id": int(obstacle.id),
        **ellipsoid,
        "bounds": bounds,
        "has_velocity": obstacle.velocity is not None,
        "velocity": None if obstacle.velocity is None else [_known(value) for value in obstacle.velocity.tolist()],
        "has_covariance": fit.covariance is not None,
        "covariance": None if fit.covariance is None else [_known(value) for value in fit.covariance.ravel().tolist()],
        "point_count": obstacle.point_count,
        "inlier_count": obstacle.inlier_count,
        "sigma": _known(fit.sigma),
        "coverage": _known(fit.coverage),
        "converged": bool(fit.converged),
        "is_ellipsoid": bool(fit.is_ellipsoid),
        "label": None if fit.label is None else int(fit.label),
    }


def _shapes(shapes: Ellipsoids | Slabs, size_key: str) -> Iterator[Record]:
    return ({"center": row[:3], "orientation": row[3:7], size_key: row[7:]} for row in shapes.table.tolist())


def _known(value: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) if math.isfinite(value) else None
