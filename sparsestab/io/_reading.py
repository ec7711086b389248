"""Recognising a file by its content."""

import os
import re
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import (
    _archives,
    _assemble,
    _freefem,
    _harwell_boeing,
    _hdf5,
    _matlab,
    _matrix_market,
    _nastran,
    _numpy,
    _octave,
    _petsc_text,
    _printed,
    _r,
    _spreadsheet,
    _text,
    _triangles,
    petsc_binary,
)
from ._assemble import DEFAULT_MAX_BYTES
from ._files import blamed_on
from ._request import Reading, Request, warn

# Enough for a .mtx.gz in a .tar.gz in a .zip, and an end to an archive that holds itself.
_MAX_LAYERS = 5
_CONTROL_CHARACTER = re.compile(rb"[\0-\x08\x0e-\x19]")
_OTHER_FORMATS = {
    b"Octave-1-": "this is Octave's binary format; save the matrix with save -v7 or save -text",
    b"\xd0\xcf\x11\xe0": "this is an old or encrypted Office file; save the table as .xlsx or CSV",
}


def read_matrix(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    form: str | None = None,
    mirror: str | None = None,
    max_bytes: int = DEFAULT_MAX_BYTES,
) -> sp.csr_array:
    """Read a matrix from a file whose format is recognised by its content.

    Parameters
    ----------
    path
        A Matrix Market, Harwell-Boeing, Rutherford-Boeing, MATLAB, Octave, PETSc, NumPy, HDF5,
        JLD2, R, Nastran, FreeFem or Excel file, or a table or triplets as text; plain, or in .gz,
        .bz2, .xz, .zip or .tar.gz.
    variable
        The variable, such as ``"Problem.A"``, or the sheet, the block or the member of an archive.
    form
        What an ambiguous file holds, such as ``"labelled"`` or ``"triplets-0"``. The message about
        such a file names the choices, and ``docs/files.md`` lists them all.
    mirror
        ``"symmetric"`` or ``"hermitian"`` if the file holds one triangle of such a matrix, and
        ``"none"`` if a triangular matrix is whole.
    max_bytes
        The limit on the file, on what it unpacks to, and on the matrix that its header claims.

    Returns
    -------
    scipy.sparse.csr_array
        Finite float64 or complex128 entries, sorted and without duplicates. It may be rectangular.
        Its attributes ``labels``, ``sample_time`` and ``mass`` have the file's names of the rows,
        its mark of discrete time and the E of a descriptor model, or None; a copy loses them.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or above the limit.

    Warns
    -----
    InputWarning
        If the file also holds a mass matrix or a sample time, gives a position twice, or needed a
        guess.
    """
    reading = read_model(path, Request(variable, form, mirror, max_bytes))
    A, sample_time = reading.matrix, reading.origin.sample_time
    A.labels, A.sample_time, A.mass = reading.origin.labels, sample_time, None
    if mass := reading.origin.mass:
        A.mass = read_file(path, Request(mass, max_bytes=max_bytes, mass="ignore")).matrix
        warn(
            f"the model has the mass matrix {mass}, which check and stabilize take from this "
            "matrix's attribute mass. For a copy or a result of it, pass that as mass"
        )
    if sample_time is not None and A.shape[0] == A.shape[1]:
        warn(
            f"the sample time {sample_time} marks a discrete-time model, so check and stabilize "
            'take the disc for this matrix. For a copy or a result of it, pass region="disc"; or '
            'read it with form="continuous" if it is in continuous time all the same'
        )
    return A


def read_model(path: str | os.PathLike[str], request: Request) -> Reading:
    """Read a model's matrix A, and say how it was taken."""
    reading = read_file(path, request)
    if request.form == "continuous" and (sample_time := reading.origin.sample_time):
        reading = reading.noting(f"in continuous time despite {sample_time}")
        return reading.with_origin(sample_time=None)
    return reading


def read_file(path: str | os.PathLike[str], request: Request) -> Reading:
    """Read any matrix, such as a mask, to which a sample time does not matter."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    with blamed_on(path):
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            _assemble.check_size(size, request.max_bytes, "the file")
            data = file.read() if size else _archives.read_all(file, request.max_bytes, "the file")
        request = replace(request, path=file.name if size else None)
        reading = _unpack(data, request, _MAX_LAYERS)
        _check_finite(reading.matrix)
        if request.mirror in ("symmetric", "hermitian"):
            reading = _triangles.mirrored(reading, request.mirror)
        reading.matrix.sum_duplicates()
    return reading


def _check_finite(A: sp.csr_array) -> None:
    A.sum_duplicates()
    if not np.isfinite(A.data).all():
        entry = np.isfinite(A.data).argmin()
        row, column = np.searchsorted(A.indptr, entry, side="right"), A.indices[entry] + 1
        raise InputError(f"the entry in row {row}, column {column} is not finite")


def _unpack(data: bytes, request: Request, layers: int) -> Reading:
    if layers < 0:
        raise InputError(f"the matrix is packed in more than {_MAX_LAYERS} layers")
    inner = replace(request, path=None)
    if _archives.is_tar(data):
        members = _archives.tar_members(data)
    elif kind := _archives.compression(data):
        return _unpack(_archives.decompress(data, kind, request.max_bytes), inner, layers - 1)
    elif _archives.is_zip(data):
        archive = _archives.open_zip(data)
        if _numpy.is_npz(archive):
            return _numpy.read_npz(archive, request)
        members = _archives.zip_members(archive)
        if {"xl/workbook.xml", "[Content_Types].xml"} <= members.keys():
            return _spreadsheet.read(data, archive, request)
        if members.keys() & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}:
            raise InputError("this spreadsheet cannot be read; save the table as CSV or .xlsx")
    else:
        return _parse(data, request)
    return _archives.read_member(members, inner, partial(_unpack, layers=layers - 1))


def _parse(data: bytes, request: Request) -> Reading:
    for binary in (_hdf5, _matlab, petsc_binary, _numpy, _r, _nastran):
        if binary.recognise(data):
            return binary.read(data, request)
    for signature, advice in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(advice)

    text = _text.normalise(data)
    for standard in (_matrix_market, _harwell_boeing):
        if standard.recognise(text):
            return standard.read(text, request)
    if _CONTROL_CHARACTER.search(text, 0, 4096):
        raise InputError(
            "this binary file is damaged, or is none of MATLAB, PETSc, NumPy, HDF5, R, OUTPUT4, "
            "Excel, gzip, bzip2, xz, zip and tar"
        )
    for program in (_octave, _freefem, _petsc_text):
        if program.recognise(text):
            return program.read(text, request)
    return (_nastran.read_cards if _nastran.has_cards(text) else _printed.read)(text, request)
