"""Preferring round shapes where the view cannot tell them from the free fit.

Seen from one side, an ellipsoid's depth is poorly known, and the errors of a real sensor stretch a ball along the view.
"""

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.fitting.linear import eigenvalues, eigh
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.fitting.symmetric import IDENTITY_COEFFICIENTS, to_coefficients, to_matrices

SPREADS = np.array([0.0, 0.07, 0.3])  # of the shape, in radii: a ball, a fruit, and anything else; all as likely
MOST_INDEPENDENT = 40  # points' worth of evidence about the depth
MOST_TRUST = 0.8  # the covariance, and so the bounds, always allow for the free fit
FAR_FROM_ROUND = 2.5  # axis ratio

_STRETCHES = to_matrices(np.eye(6))
_ASPHERICITY = np.linalg.svd(IDENTITY_COEFFICIENTS[None])[2][1:]  # the five orthonormal ways to differ from a sphere


def rounded(
    surface: Surfaces, step: Floats, covariance: Floats, independent: float, most_trust: float = MOST_TRUST
) -> tuple[Floats, Floats]:
    """The posterior mean of a (9,) step and its covariance. It mixes the kinds by their odds, so it never jumps.

    It leaves alone what was seen all round: lumps are then part of the shape, and hide nothing.
    """
    to_sphere, hidden = surface.to_sphere[0], min(2 * float(np.linalg.norm(surface.front)), 1.0) ** 2
    quadric = to_sphere.T @ to_sphere
    least, _, greatest = eigenvalues(quadric)
    if greatest > FAR_FROM_ROUND**2 * least or hidden < 0.01:
        return step, covariance
    scale = quadric.trace() / 3
    now, changes = (
        to_coefficients(quadric[None] / scale)[0],
        to_coefficients(to_sphere.T @ _STRETCHES @ to_sphere / scale),
    )
    slopes = _ASPHERICITY @ (changes.T - np.outer(now, changes @ IDENTITY_COEFFICIENTS / 3))
    (variances,), (directions,) = eigh((slopes @ covariance[3:, 3:] @ slopes.T)[None])
    variances = np.maximum(variances, 1e-12 * abs(variances[-1]) + 1e-30)
    deviations = (slopes @ step[3:] - _ASPHERICITY @ now / 2) @ directions
    gains = covariance[:, 3:] @ slopes.T @ directions / variances  # how all nine parameters move with each deviation

    # A range error that depends on the incidence mimics the least known deformation, and leaves no residual.
    wary = variances * (1, 1, 1, 1, 1 + independent / MOST_INDEPENDENT)
    totals = wary + SPREADS[:, None] ** 2
    surprises = (np.log(totals) + deviations**2 / totals).sum(axis=1)
    odds = np.exp((surprises.min() - surprises) / 2)
    shares = hidden * (odds / odds.sum()) @ (variances / (variances + SPREADS[:, None] ** 2))
    shift, trust = gains @ (shares * deviations), most_trust * shares
    doubt = gains @ (np.sqrt(trust * (1 - trust)) * deviations)
    return step - shift, covariance - (gains * trust * variances) @ gains.T + np.outer(doubt, doubt)
