from pathlib import Path

import pytest

from ellipsoid_fitter_ros import _kernels


@pytest.fixture(scope="session")
def real_data():
    """The folder of real scans and bags beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real scans in ../shared/data are absent")
    return folder


@pytest.fixture(params=_kernels.instruction_sets())
def instruction_set(request):
    """Runs a test once for each build of the kernels that this CPU can run, the portable one included."""
    _kernels.use_instruction_set(request.param)
    yield
    _kernels.use_instruction_set(_kernels.instruction_sets()[-1])
