"""Walls, poles and clumps: dense things that a Gaussian describes, and that would draw a surface to themselves."""

import math

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Mask, Points, spread_rows
from ellipsoid_fitter_ros.fitting.sample import Sample
from ellipsoid_fitter_ros.fitting.seeds import weighted_moments

SURVEY_POINTS = 384
STARTS = 12
STEPS = 7
LEAST_GAIN = 0.1  # log-likelihood per point
WIDTH = 3.5  # standard deviations
_LEAST_VARIANCE = 1e-8 * np.eye(3)


def densest_clutter(sample: Sample, survey: Points) -> Mask | None:
    """The sample's points in the Gaussian that best explains `survey`, or None if none stands out."""
    scale = float(sample.extents.max())
    points = (survey[spread_rows(len(survey), SURVEY_POINTS)] - sample.middle) / scale
    anchors = points[spread_rows(len(points), STARTS)]
    closeness = (points**2).sum(axis=1) - 2 * anchors @ points.T
    weights = (closeness <= np.sort(closeness)[:, max(len(points) // 16, 5), None]).astype(float)
    for _ in range(STEPS):
        counts = weights.sum(axis=1, keepdims=True) + 1e-9
        share = counts / (len(points) + 1)
        means, covariances = weighted_moments(points, weights / counts)
        variances, axes = np.linalg.eigh(covariances + _LEAST_VARIANCE)
        whitening = axes / np.sqrt(variances)[:, None]
        peak = sample.volume / scale**3 / np.sqrt((2 * math.pi) ** 3 * variances.prod(axis=1, keepdims=True))
        odds = share / (1 - share) * peak * np.exp(-0.5 * np.minimum(_squared_lengths(points, means, whitening), 200))
        weights = odds / (1 + odds)
    gains = np.log((1 + odds) * (1 - share)).mean(axis=1)
    best = int(gains.argmax())
    if gains[best] < LEAST_GAIN:
        return None
    everything = (sample.points - sample.middle) / scale
    return np.asarray(_squared_lengths(everything, means[best, None], whitening[best, None])[0] < WIDTH**2)


def _squared_lengths(points: Points, means: Floats, whitening: Floats) -> Floats:
    whitened = whitening.swapaxes(1, 2) @ (points.T - means[..., None])
    return np.asarray(np.einsum("kin,kin->kn", whitened, whitened))
