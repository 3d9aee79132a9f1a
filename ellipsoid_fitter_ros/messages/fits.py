"""A result as an EllipsoidFitArray. The fields are in the order of msg/, which is frozen."""

import struct

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.stream.dispatch import Result

_FIT = struct.Struct("<10dI")  # the ellipsoid, and the number of its bounds
_REST = struct.Struct("<24s?7x648sIIdd??")  # from the velocity on; short bytes are filled up with zeros


def serialised_array(result: Result) -> bytes:
    frame, out = result.frame, Writer()
    out.header(result.stamp_ns, result.frame_id)
    out.string(result.source)
    out.numbers("B", frame.status)
    out.string(frame.detail)
    out.numbers("I", len(frame.objects))
    fits = Ellipsoids.of([each.fit.ellipsoid for each in frame.objects]).table
    bounds, first = Ellipsoids.joined(each.bounds for each in frame.objects).table, 0
    for obstacle, ellipsoid in zip(frame.objects, fits.tolist(), strict=True):
        fit, count = obstacle.fit, len(obstacle.bounds)
        out.numbers("I", obstacle.id)
        out.packed(_FIT.pack(*ellipsoid, count), 8)
        out.doubles(bounds[first : (first := first + count)])
        out.numbers("?", obstacle.velocity is not None)
        motion_and_doubt = _bytes_of(obstacle.velocity), fit.covariance is not None, _bytes_of(fit.covariance)
        quality = obstacle.point_count, obstacle.inlier_count, fit.sigma, fit.coverage, fit.converged, fit.is_ellipsoid
        out.packed(_REST.pack(*motion_and_doubt, *quality), 8)
    out.numbers("I", len(frame.planes))
    out.doubles(Slabs.of(frame.planes).table)
    out.numbers("I", frame.unassigned_count)
    return out.finished()


def _bytes_of(values: Floats | None) -> bytes:
    return b"" if values is None else values.astype("<f8", copy=False).tobytes()
