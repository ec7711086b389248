"""NumPy files."""

from typing import IO

import scipy.sparse as sp


def write(file: IO[bytes], A: sp.csr_array) -> None:
    sp.save_npz(file, A)
