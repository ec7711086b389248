"""HDF5 files: MATLAB's of version 7.3, Julia's JLD2, and plain ones.

HDF5 stores matrices by rows, so a program that goes by columns leaves them transposed.
"""

import io
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble, _matlab_models, _numpy, _sample_time
from ._files import decoding
from ._request import HDF5_FORMS, NPZ_FORMS, Origin, Reading, Request, flag, warn
from ._variables import Named, Unreadable, Variable, read_chosen

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_JULIA_SPARSE = ["m", "n", "colptr", "rowval", "nzval"]
# The attributes in which h5sparse, AnnData and others describe a sparse matrix.
_LAYOUT = re.compile(r"(?:h5sparse_)?(shape|format)|encoding-type")

_Objects = dict[str, Any]


def recognise(data: bytes) -> bool:
    return data.startswith(b"MATLAB 7.3") or _SIGNATURE in (data[:8], data[512:520])


def read(data: bytes, request: Request) -> Reading:
    import h5py

    kind = "MATLAB 7.3" if data[:6] == b"MATLAB" else "Julia" if b"Julia" in data[:40] else "HDF5"
    request.check(f"this {kind} file", (HDF5_FORMS + NPZ_FORMS) * (kind == "HDF5"), variables=True)
    with decoding(f"{kind} file"), h5py.File(io.BytesIO(data), "r") as file:
        # This walk follows no link to another file, and meets each object once.
        objects: _Objects = {}
        file.visititems(objects.__setitem__)
        if kind == "HDF5":
            found = _plain({"": file} | objects, request)
        elif kind == "Julia":
            found = _julia(objects, request.max_bytes)
        else:
            found = _matlab_models.opened(_matlab(objects, request.max_bytes), request)
        return read_chosen(found, request, kind)


def _matlab(objects: _Objects, max_bytes: int) -> Iterator[Named]:
    for path, item in objects.items():
        matlab_class = item.attrs.get("MATLAB_class", b"")
        if isinstance(matlab_class, bytes):
            matlab_class = matlab_class.decode()
        name = path.replace("/", ".")
        if path.startswith("#") or matlab_class == "struct":
            continue
        if not matlab_class:
            # The parts of a sparse matrix have no class, nor have the fields of a struct array.
            if getattr(item, "dtype", None) == np.dtype(object):
                yield name, Unreadable("a field of a struct array", may_hide_matrix=True)
        elif not matlab_class.startswith(_NUMERIC_CLASSES):
            hides = matlab_class not in ("char", "string", "function_handle")
            yield name, Unreadable(f"of class {matlab_class}", hides)
        elif "MATLAB_sparse" in item.attrs:
            parts = [objects.get(f"{path}/{part}") for part in ("jc", "ir", "data")]
            shape = int(item.attrs["MATLAB_sparse"]), objects[f"{path}/jc"].size - 1
            yield name, _by_columns(shape, parts, 0, max_bytes)
        elif item.attrs.get("MATLAB_empty", 0):
            yield name, Unreadable("empty")
        else:
            yield name, _transposed(item, max_bytes)


def _julia(objects: _Objects, max_bytes: int) -> Iterator[Named]:
    for path, item in objects.items():
        if path.startswith("_") or not hasattr(item, "shape"):
            continue
        name, fields = path.replace("/", "."), item.dtype.names or ()
        if _number_type(item).kind in "biufc":
            yield name, _transposed(item, max_bytes)
        elif [field.rstrip("_") for field in fields] == _JULIA_SPARSE and item.shape == ():
            rows, columns, *references = item[()]
            parts = [item.file[reference] for reference in references]
            yield name, _by_columns((int(rows), int(columns)), parts, 1, max_bytes)
        else:
            yield name, Unreadable("no Matrix or SparseMatrixCSC", may_hide_matrix=bool(fields))


def _plain(objects: _Objects, request: Request) -> Iterator[Named]:
    arrays = {}
    for path, item in objects.items():
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            raise InputError("this is Octave's HDF5 format; save the matrix with save -v7")
        if getattr(item, "shape", None) is not None:
            arrays[path] = item
        is_sparse = f"{path}/data".lstrip("/") in objects
        for key in item.attrs:
            if re.fullmatch(_sample_time.NAME, key, re.I):
                arrays[f"{path}/{key}"] = np.asarray(item.attrs[key])
            elif is_sparse and (layout := _LAYOUT.fullmatch(key)):
                arrays[f"{path}/{layout[1] or 'format'}"] = np.asarray(item.attrs[key])
    arrays = {path.lstrip("/").replace("/", "."): item for path, item in arrays.items()}

    def load(name: str) -> np.ndarray:
        return _numbers(arrays[name], request.max_bytes)

    def dense(name: str) -> np.ndarray | Reading:
        A = load(name).T if request.form == "column-major" else load(name)
        if A.ndim > 1 and request.form not in HDF5_FORMS and not np.array_equal(A, A.T):
            warn(
                f"the file does not say whether {name} is stored by rows, as Python and C do, or "
                "transposed, as Fortran, Julia, MATLAB and R do; it is taken by rows. Pass "
                f"{flag('form', 'row-major')} or --form column-major"
            )
        return A if A.ndim != 2 else Reading(_assemble.to_csr(A), Origin(f"HDF5, {order}"))

    order, step = ("by columns", -1) if request.form == "column-major" else ("by rows", 1)
    headers = {name: (item.shape[::step], _number_type(item)) for name, item in arrays.items()}
    return _numpy.variables(headers, load, dense, request, "HDF5")


def _number_type(dataset: Any) -> np.dtype:
    initials = "".join(name[0] for name in dataset.dtype.names or ())
    return np.dtype(complex) if initials == "ri" else dataset.dtype


def _numbers(dataset: Any, max_bytes: int) -> np.ndarray:
    if dataset is None:  # A matrix of zeros has no rows and no values.
        return np.empty(0)
    if getattr(dataset, "external", None) or getattr(dataset, "is_virtual", None):
        raise InputError("the matrix refers to data in other files, which are not read")
    _assemble.check_size(dataset.size * dataset.dtype.itemsize, max_bytes, "the variable")
    numbers = np.asarray(dataset[()])
    return _assemble.combine(*[numbers[part] for part in numbers.dtype.names or ()] or [numbers])


def _transposed(dataset: Any, max_bytes: int) -> Variable:
    return Variable(dataset.shape[::-1], dataset.size, lambda: _numbers(dataset, max_bytes).T)


def _by_columns(shape: _assemble.Shape, parts: list[Any], base: int, max_bytes: int) -> Variable:
    def load() -> sp.csr_array:
        pointers, rows, values = map(np.ravel, map(partial(_numbers, max_bytes=max_bytes), parts))
        return _assemble.from_compressed(shape, pointers - base, rows - base, values, by_row=False)

    return Variable(shape, 0 if parts[1] is None else parts[1].size, load)
