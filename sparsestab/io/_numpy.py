"""NumPy's .npy and .npz files, and the .npz files of `scipy.sparse.save_npz`."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from ..errors import InputError
from . import _assemble
from ._files import decoding
from ._request import NPZ_FORMS, Origin, Reading, Request, flag, warn
from ._variables import Named, Unreadable, Variable, read_chosen

_PARTS = ("data", "indices", "indptr", "row", "col", "coords", "offsets", "shape", "format")
_SYNONYMS = {"values": "data", "vals": "data", "rows": "row", "cols": "col"}
_PART = re.compile(rf"(?:(.+)[_.])?({'|'.join([*_PARTS, *_SYNONYMS])})")


def recognise(data: bytes) -> bool:
    return data.startswith(npy.MAGIC_PREFIX)


def read(data: bytes, request: Request) -> Reading:
    request.check("a .npy file")
    with decoding("NumPy file"):
        shape, _ = _header(io.BytesIO(data))
        if len(shape) == 2:
            _assemble.check_claim((shape[0], shape[1]), math.prod(shape), request.max_bytes)
        A = _assemble.to_csr(_array(io.BytesIO(data), request.max_bytes))
    return Reading(A, Origin("NumPy"))


def is_npz(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return bool(names) and all(name.endswith(".npy") for name in names)


def read_npz(archive: zipfile.ZipFile, request: Request) -> Reading:
    def array(name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as file:
            return _array(file, request.max_bytes)

    names = [name.removesuffix(".npy") for name in archive.namelist()]
    request.check("this .npz file", NPZ_FORMS if _sparse_groups(names) else (), variables=True)
    with decoding("NumPy file"):
        headers = {name: _header(archive.open(f"{name}.npy")) for name in names}
        return read_chosen(variables(headers, array, array, request, "NumPy"), request, "NumPy")


def variables(
    headers: dict[str, tuple[tuple[int, ...], np.dtype]],
    array: Callable[[str], np.ndarray],
    dense: Callable[[str], Any],
    request: Request,
    form: str,
) -> Iterator[Named]:
    """Arrays of these shapes and types, as parts of sparse matrices or as `dense` ones."""
    groups = _sparse_groups(list(headers))
    for name, parts in groups.items():
        total = sum(math.prod(headers[p][0]) * headers[p][1].itemsize for p in parts.values())
        _assemble.check_size(total, request.max_bytes, "unpacking the arrays")
        yield name, Variable(None, 0, partial(_from_parts, parts, array, request, form))
    used = {part for parts in groups.values() for part in parts.values()}
    for name in (name for name in headers if name not in used):
        shape, dtype = headers[name]
        if dtype.kind in "biufc":
            yield name, Variable(shape, math.prod(shape), partial(dense, name))
        elif dtype.hasobject and form == "NumPy":
            kind = "a pickled object; scipy.sparse.save_npz saves a sparse matrix without one"
            yield name, Unreadable(kind, may_hide_matrix=True)
        else:
            yield name, Unreadable(f"of type {dtype}")


def _sparse_groups(names: list[str]) -> dict[str, dict[str, str]]:
    """The arrays that make up each sparse matrix: data, indices, ... or J_data, J_indices, ..."""
    groups: dict[str, dict[str, str]] = {}
    for match in filter(None, map(_PART.fullmatch, names)):
        groups.setdefault(match[1] or "data", {})[_SYNONYMS.get(match[2], match[2])] = match[0]
    layouts = ({"format", "shape"}, {"indices", "indptr"}, {"row", "col"})
    return {
        name: parts
        for name, parts in groups.items()
        if "data" in parts and any(layout <= parts.keys() for layout in layouts)
    }


def _from_parts(
    parts: dict[str, str], array: Callable[[str], np.ndarray], request: Request, form: str
) -> Reading:
    arrays = {part: array(name) for part, name in parts.items()}
    if "format" in arrays:
        layout = str(arrays["format"].astype("S").astype(str)).removesuffix("_matrix")
    elif "indptr" in arrays:
        layout = request.form if request.form in NPZ_FORMS else "csr"
        if request.form not in NPZ_FORMS:
            warn(
                "the arrays do not say whether they are CSR or CSC, which is the transpose; they "
                f"are taken for CSR. Pass {flag('form', 'csr')} or --form csc"
            )
    else:
        layout = "coo"
    if request.form in NPZ_FORMS and request.form != layout:
        raise InputError(f"the arrays are in the format {layout}, not {request.form}")
    if "shape" not in arrays:
        if "indptr" in arrays:
            n = arrays["indptr"].size - 1
        elif min(arrays["row"].min(), arrays["col"].min()) == 0:
            n = max(arrays["row"].max(), arrays["col"].max()) + 1
            _assemble.check_order(
                n, np.union1d(arrays["row"], arrays["col"]).size, "save the shape"
            )
        else:
            raise InputError("no index is 0; count the indices from 0, and save the shape too")
        arrays["shape"] = np.array([n, n])
    return Reading(_sparse(arrays, layout, request.max_bytes), Origin(f"{form}, {layout.upper()}"))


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


def _sparse(arrays: dict[str, np.ndarray], layout: str, max_bytes: int) -> sp.csr_array:
    """Like `scipy.sparse.load_npz`, which trusts the indices and the shape."""
    values = arrays["data"]
    if arrays["shape"].size != 2:
        raise InputError(f"the array has shape {arrays['shape']}; a matrix has two dimensions")
    shape = (int(arrays["shape"][0]), int(arrays["shape"][1]))
    _assemble.check_claim(shape, values.size, max_bytes)
    if layout in ("csr", "csc"):
        pointers, indices = arrays["indptr"], arrays["indices"]
        return _assemble.from_compressed(shape, pointers, indices, values, by_row=layout == "csr")
    if layout == "coo":
        i, j = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return _assemble.from_indices(shape, i, j, values, base=0)
    if layout == "dia":
        return _assemble.to_csr(sp.dia_array((values, arrays["offsets"]), shape=shape))
    if layout == "bsr":
        A = sp.bsr_array((values, arrays["indices"], arrays["indptr"]), shape=shape)
        A.check_format(full_check=True)
        return _assemble.to_csr(A)
    raise InputError(f"the sparse format {layout!r} is unknown")
