"""The checks on one process. `backends/test_petsc.py` runs them on several."""

import numpy as np
import pytest
from linalg.linalg_checks import CHECKS

from sparsestab.linalg.comm import SERIAL
from sparsestab.linalg.norms import two_norm


@pytest.mark.parametrize("name", CHECKS)
def test_on_one_process(name):
    CHECKS[name](SERIAL)


@pytest.mark.parametrize("shape", [(5, 3), (200, 200), (160, 400)])
@pytest.mark.parametrize("scale", [1e-200, 1j, 1e200])
@pytest.mark.parametrize("spread", [1e-3, 0.5])
def test_the_two_norm_is_the_largest_singular_value(shape, scale, spread):
    rng, k = np.random.default_rng(0), min(shape)
    U, V = (np.linalg.qr(rng.standard_normal((rows, k)))[0] for rows in shape)
    M = scale * (U * (1 - spread * np.linspace(0, 1, k))) @ V.T
    assert two_norm(M) / abs(scale) == pytest.approx(1, rel=1e-8)
    assert (two_norm(0 * M), two_norm(np.nan * M)) == (0, np.inf)
