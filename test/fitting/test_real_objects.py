"""Real scans. The expected sizes are the fits that the data's README lists."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ellipsoid_fitter_ros import fit_ellipsoid

DIAMETERS = {
    "tennis_ball": [66.8] * 3,
    "golf_ball": [42.6] * 3,
    "racquetball": [55.8] * 3,
    "lemon": [64.8, 53.7, 53.4],
}


@pytest.mark.parametrize("name", DIAMETERS)
def test_scanned_objects(real_data, name):
    lines = (real_data / "objects" / f"{name}.obj").read_text().splitlines()
    fit = fit_ellipsoid([line.split()[1:4] for line in lines if line.startswith("v ")])
    assert_allclose(2000 * fit.ellipsoid.semi_axes, DIAMETERS[name], rtol=0.02)
    assert fit.is_ellipsoid


def test_an_unevenly_sampled_magnetometer_log(real_data):
    fit = fit_ellipsoid(np.loadtxt(real_data / "magnetometer" / "mag_out.txt"))
    assert_allclose(fit.ellipsoid.semi_axes, [188, 171, 164], rtol=0.02)
    assert_allclose(fit.ellipsoid.center, [-68, 83, -133], atol=2)
    assert fit.is_ellipsoid
