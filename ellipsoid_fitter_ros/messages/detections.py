"""A result as a vision_msgs/Detection3DArray."""

import numpy as np

from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.stream.dispatch import Result


def serialised_detections(result: Result) -> bytes:
    """Each has one hypothesis, which RViz's plugin reads unchecked. Its box is the one around the fit."""
    objects, out = result.frame.objects, Writer()
    out.header(result.stamp_ns, result.frame_id)
    out.numbers("I", len(objects))
    for each, shape in zip(objects, Ellipsoids.of([each.fit.ellipsoid for each in objects]).table, strict=True):
        fit, covariance = each.fit, np.zeros((6, 6))
        if fit.covariance is not None:
            covariance[:3, :3] = fit.covariance[:3, :3]
        out.header(result.stamp_ns, result.frame_id)
        out.numbers("I", 1)
        out.string("ellipsoid" if fit.is_ellipsoid else "obstacle")
        out.numbers("d", 1 - fit.outlier_ratio if fit.is_ellipsoid else 1.0)
        out.doubles(np.concatenate([shape[:7], covariance.ravel(), shape[:7], 2 * shape[7:]]))
        out.string(str(each.id))
    return out.finished()
