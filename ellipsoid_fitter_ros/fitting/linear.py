"""Linear algebra on (k, n, n) batches of small matrices.

A batch of one goes straight to LAPACK, for NumPy's wrapper would take several times as long as the work. NumPy still
handles whatever LAPACK complains of.
"""

import numpy as np
from scipy.linalg import lapack

from ellipsoid_fitter_ros.arrays import Floats


def solve(matrices: Floats, columns: Floats) -> Floats:
    """`columns` are (k, n, m)."""
    if len(matrices) == 1:
        *_, solution, failed = lapack.dgesv(matrices[0], columns[0])
        if not failed:
            return np.asarray(solution[None])
    return np.asarray(np.linalg.solve(matrices, columns))


def cholesky(matrices: Floats) -> Floats:
    if len(matrices) == 1:
        lower, failed = lapack.dpotrf(matrices[0], lower=True)
        if not failed:
            return np.asarray(lower[None])
    return np.asarray(np.linalg.cholesky(matrices))


def eigh(matrices: Floats) -> tuple[Floats, Floats]:
    if len(matrices) == 1:
        values, vectors, failed = lapack.dsyev(matrices[0])
        if not failed:
            return values[None], vectors[None]
    values, vectors = np.linalg.eigh(matrices)
    return values, vectors


def eigenvalues(matrix: Floats) -> list[float]:
    """Ascending, of one symmetric matrix."""
    values, _, failed = lapack.dsyev(matrix, compute_v=False)
    return list((np.linalg.eigvalsh(matrix) if failed else values).tolist())
