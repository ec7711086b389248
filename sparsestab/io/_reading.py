"""Recognising a file by its content."""

import os
import re

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import (
    _archives,
    _assemble,
    _harwell_boeing,
    _matlab,
    _matlab_hdf5,
    _matrix_market,
    _numpy,
    _table,
    _text,
    petsc_binary,
)
from ._assemble import DEFAULT_MAX_BYTES
from ._files import blamed_on

# Enough for a .mtx.gz in a .tar.gz in a .zip, and an end to an archive that holds itself.
_MAX_LAYERS = 5
_CONTROL_CHARACTER = re.compile(rb"[\0-\x08\x0e-\x19]")


def read_matrix(
    path: str | os.PathLike[str], *, variable: str | None = None, max_bytes: int = DEFAULT_MAX_BYTES
) -> sp.csr_array:
    """Read a matrix from a file whose format is recognised by its content.

    Parameters
    ----------
    path
        A Matrix Market, Harwell-Boeing, Rutherford-Boeing, MATLAB, PETSc binary or NumPy file, or
        a dense table as text; plain, or in .gz, .bz2, .zip or .tar.gz.
    variable
        The variable of a MATLAB or .npz file, such as ``"Problem.A"``, or the member of an archive.
    max_bytes
        The limit on the file, on what it unpacks to, and on the matrix that its header claims.

    Returns
    -------
    scipy.sparse.csr_array
        Finite float64 or complex128 entries, sorted and without duplicates. It may be rectangular.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or above the limit.

    Warns
    -----
    InputWarning
        If the file also holds a mass matrix, or gives a position twice.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    if not isinstance(max_bytes, int | float | np.integer) or not max_bytes > 0:
        raise InputError(f"max_bytes must be a positive number, not {max_bytes!r}")
    max_bytes = int(min(max_bytes, 2**62))
    with blamed_on(path):
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            _assemble.check_size(size, max_bytes, "the file")
            data = file.read() if size else _archives.read_all(file, max_bytes, "the file")
        A = _unpack(data, variable, max_bytes, _MAX_LAYERS)
        A.sum_duplicates()
        if not np.isfinite(A.data).all():
            entry = np.isfinite(A.data).argmin()
            row, column = np.searchsorted(A.indptr, entry, side="right"), A.indices[entry] + 1
            raise InputError(f"the entry in row {row}, column {column} is not finite")
    return A


def _unpack(data: bytes, variable: str | None, max_bytes: int, layers: int) -> sp.csr_array:
    if layers < 0:
        raise InputError(f"the matrix is packed in more than {_MAX_LAYERS} layers")
    if _archives.is_tar(data):
        members = _archives.tar_members(data)
    elif _archives.is_compressed(data):
        return _unpack(_archives.decompress(data, max_bytes), variable, max_bytes, layers - 1)
    elif _archives.is_zip(data):
        archive = _archives.open_zip(data)
        if _numpy.is_npz(archive):
            return _numpy.read_npz(archive, variable, max_bytes)
        members = _archives.zip_members(archive)
        if "xl/workbook.xml" in members or "content.xml" in members:
            raise InputError("this is a spreadsheet; save the table as CSV")
    else:
        return _parse(data, variable, max_bytes)
    name, data, variable = _archives.extract(members, variable, max_bytes)
    with blamed_on(name):
        return _unpack(data, variable, max_bytes, layers - 1)


def _parse(data: bytes, variable: str | None, max_bytes: int) -> sp.csr_array:
    if _matlab_hdf5.recognise(data):
        return _matlab_hdf5.read(data, variable, max_bytes)
    if _matlab.recognise(data):
        return _matlab.read(data, variable, max_bytes)
    if variable is not None:
        raise InputError(f"this format has no named variables, so there is no {variable!r}")
    if _numpy.recognise(data):
        return _numpy.read(data, max_bytes)
    if petsc_binary.recognise(data):
        return petsc_binary.read(data, max_bytes)

    text = _text.normalise(data)
    if _matrix_market.recognise(text):
        return _matrix_market.read(text, max_bytes)
    if _harwell_boeing.recognise(text):
        return _harwell_boeing.read(text, max_bytes)
    if _CONTROL_CHARACTER.search(text, 0, 4096):
        raise InputError(
            "this binary file is damaged, or is none of MATLAB, PETSc, NumPy, gzip, bzip2, zip "
            "and tar"
        )
    return _table.read(text, max_bytes)
