import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def matrices():
    """The folder of public test matrices, which is not part of the repository."""
    folder = os.environ.get("SPARSESTAB_TEST_MATRICES")
    if not folder:
        pytest.skip("SPARSESTAB_TEST_MATRICES does not name a folder of test matrices")
    return Path(folder).resolve()
