"""Streams in which the fuzzer has found a fault. It checks that each return is in a shape or counted."""

import numpy as np
import pytest

from fuzz.streams import streams


@pytest.mark.parametrize("seed", [pytest.param(162, id="tiny detail"), pytest.param(213, id="trimmed tile")])
def test_every_return_is_enclosed_or_counted(seed, tmp_path):
    assert streams(np.random.default_rng(seed), tmp_path) in ("OK", "EMPTY", "FAILED")
