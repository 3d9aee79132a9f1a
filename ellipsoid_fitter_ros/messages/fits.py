"""A result as an EllipsoidFitArray. The fields are in the order of msg/, which is frozen."""

import numpy as np

from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.stream.dispatch import Result

_NO_VELOCITY, _NO_COVARIANCE = np.zeros(3), np.zeros(81)


def serialised_array(result: Result) -> bytes:
    frame, out = result.frame, Writer()
    out.header(result.stamp_ns, result.frame_id)
    out.string(result.source)
    out.numbers("B", frame.status)
    out.string(frame.detail)
    out.numbers("I", len(frame.objects))
    fits = Ellipsoids.of([each.fit.ellipsoid for each in frame.objects]).table
    bounds, first = Ellipsoids.joined(each.bounds for each in frame.objects).table, 0
    for obstacle, ellipsoid in zip(frame.objects, fits, strict=True):
        fit = obstacle.fit
        out.numbers("I", obstacle.id)
        out.doubles(ellipsoid)
        out.numbers("I", len(obstacle.bounds))
        out.doubles(bounds[first : (first := first + len(obstacle.bounds))])
        for value, unknown in (obstacle.velocity, _NO_VELOCITY), (fit.covariance, _NO_COVARIANCE):
            out.numbers("?", value is not None)
            out.doubles(unknown if value is None else value)
        out.numbers("I", obstacle.point_count, obstacle.inlier_count)
        out.numbers("d", fit.sigma, fit.coverage)
        out.numbers("?", fit.converged, fit.is_ellipsoid)
    out.numbers("I", len(frame.planes))
    out.doubles(Slabs.of(frame.planes).table)
    out.numbers("I", frame.unassigned_count)
    return out.finished()
