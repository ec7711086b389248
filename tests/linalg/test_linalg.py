"""The checks on one process. `backends/test_petsc.py` runs them on several."""

import pytest
from linalg.linalg_checks import CHECKS

from sparsestab.linalg.comm import SERIAL


@pytest.mark.parametrize("name", CHECKS)
def test_on_one_process(name):
    CHECKS[name](SERIAL)
