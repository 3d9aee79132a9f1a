"""A result as a vision_msgs/Detection3DArray."""

from functools import cache

import numpy as np

from ellipsoid_fitter_ros.messages.cdr import Writer
from ellipsoid_fitter_ros.messages.columns import Columns
from ellipsoid_fitter_ros.stream.dispatch import Result


def serialised_detections(result: Result) -> bytes:
    """Each has one hypothesis, which RViz's plugin reads unchecked. Its box is the one around the fit."""
    objects, out = result.frame.objects, Writer()
    shapes = Columns.of(result.frame).fits.table
    scores, covariances = np.ones((len(objects), 1)), np.zeros((len(objects), 6, 6))
    for row, fit in enumerate(each.fit for each in objects):
        if fit.is_ellipsoid:
            scores[row] = 1 - fit.outlier_ratio
        if fit.covariance is not None:
            covariances[row, :3, :3] = fit.covariance[:3, :3]
    numbers = np.hstack([scores, shapes[:, :7], covariances.reshape(-1, 36), shapes[:, :7], 2 * shapes[:, 7:]])

    @cache
    def opening(is_ellipsoid: bool) -> bytes:
        start = Writer()
        start.header(result.stamp_ns, result.frame_id)
        start.numbers("I", 1)
        start.string("ellipsoid" if is_ellipsoid else "obstacle")
        return start.fields()

    out.header(result.stamp_ns, result.frame_id)
    out.numbers("I", len(objects))
    for each, own in zip(objects, numbers, strict=True):
        out.packed(opening(each.fit.is_ellipsoid), 4)
        out.doubles(own)
        out.string(str(each.id))
    return out.finished()
