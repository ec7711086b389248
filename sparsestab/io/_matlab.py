"""MATLAB files."""

from typing import IO

import scipy.io
import scipy.sparse as sp


def write(file: IO[bytes], A: sp.csr_array) -> None:
    scipy.io.savemat(file, {"A": sp.csc_matrix(A)}, do_compression=True)
