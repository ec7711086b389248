"""Recognising a file by its content."""

import gzip
import os
from pathlib import Path

import scipy.sparse as sp

from . import _matrix_market, _text, petsc_binary
from ._assemble import DEFAULT_MAX_BYTES
from ._files import blamed_on, decoding


def read_matrix(
    path: str | os.PathLike[str], *, variable: str | None = None, max_bytes: int = DEFAULT_MAX_BYTES
) -> sp.csr_array:
    """Read a Matrix Market or PETSc binary file."""
    with blamed_on(path):
        data = Path(path).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            with decoding("gzip file"):
                data = gzip.decompress(data)
        if petsc_binary.recognise(data):
            return petsc_binary.read(data, max_bytes)
        return _matrix_market.read(_text.normalise(data), max_bytes)
