"""NumPy's .npy and .npz files, and the .npz files of `scipy.sparse.save_npz`."""

import io
import math
import zipfile
from functools import partial
from typing import IO

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from ..errors import InputError
from . import _assemble
from ._files import decoding
from ._variables import Variable, read_chosen


def recognise(data: bytes) -> bool:
    return data.startswith(npy.MAGIC_PREFIX)


def read(data: bytes, max_bytes: int) -> sp.csr_array:
    with decoding("NumPy file"):
        shape, _ = _header(io.BytesIO(data))
        if len(shape) == 2:
            _assemble.check_claim((shape[0], shape[1]), math.prod(shape), max_bytes)
        return _assemble.to_csr(_array(io.BytesIO(data), max_bytes))


def is_npz(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return bool(names) and all(name.endswith(".npy") for name in names)


def read_npz(archive: zipfile.ZipFile, variable: str | None, max_bytes: int) -> sp.csr_array:
    def array(name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as file:
            return _array(file, max_bytes)

    def dense(name: str) -> sp.csr_array:
        return _assemble.to_csr(array(name))

    names = [name.removesuffix(".npy") for name in archive.namelist()]
    with decoding("NumPy file"):
        if {"format", "shape", "data"} <= set(names):
            if variable is not None:
                raise InputError(f"this file holds one sparse matrix and no variable {variable!r}")
            total = sum(member.file_size for member in archive.infolist())
            _assemble.check_size(total, max_bytes, "unpacking the arrays")
            return _sparse({name: array(name) for name in names}, max_bytes)
        variables = {}
        for name in names:
            with archive.open(f"{name}.npy") as file:
                shape, dtype = _header(file)
            if dtype.kind in "biufcO":  # Objects stay, so that choosing one names the cause.
                variables[name] = Variable(shape, math.prod(shape), partial(dense, name))
            if dtype.hasobject and name == (variable or "A"):
                array(name)
        return read_chosen(variables, variable, max_bytes)


def write(file: IO[bytes], A: sp.csr_array) -> None:
    sp.save_npz(file, A)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _array(file: IO[bytes], max_bytes: int) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(
            "the array holds pickled Python objects, which are never loaded; "
            "save a sparse matrix with scipy.sparse.save_npz"
        )
    _assemble.check_size(abs(math.prod(shape)) * dtype.itemsize, max_bytes, f"an array {shape}")
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    if file.read(1):
        raise InputError("more data follow the array; save each array in a file of its own")
    return array.astype(dtype.newbyteorder("="), copy=False)


def _sparse(arrays: dict[str, np.ndarray], max_bytes: int) -> sp.csr_array:
    """Like `scipy.sparse.load_npz`, which trusts the indices and the shape."""
    layout, values = str(arrays["format"].astype(str)), arrays["data"]
    if arrays["shape"].size != 2:
        raise InputError(f"the array has shape {arrays['shape']}; a matrix has two dimensions")
    shape = (int(arrays["shape"][0]), int(arrays["shape"][1]))
    _assemble.check_claim(shape, values.size, max_bytes)
    if layout in ("csr", "csc"):
        pointers, indices = arrays["indptr"], arrays["indices"]
        return _assemble.from_compressed(shape, pointers, indices, values, by_row=layout == "csr")
    if layout == "coo":
        i, j = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        i = _assemble.check_indices(i, shape[0], "row", base=0)
        j = _assemble.check_indices(j, shape[1], "column", base=0)
        return _assemble.from_entries(shape, i, j, values)
    if layout == "dia":
        return _assemble.to_csr(sp.dia_array((values, arrays["offsets"]), shape=shape))
    if layout == "bsr":
        A = sp.bsr_array((values, arrays["indices"], arrays["indptr"]), shape=shape)
        A.check_format(full_check=True)
        return _assemble.to_csr(A)
    raise InputError(f"the sparse format {layout!r} is unknown")
