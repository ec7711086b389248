"""Turn an array, a nested list or a sparse matrix into one canonical sparse form."""

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError


def as_sparse(
    value: Any, what: str = "the matrix", shape: tuple[int, int] | None = None
) -> sp.csr_array:
    """A private float64 or complex128 copy: square, finite, sorted and without stored zeros."""
    value = _numeric(value, what)
    if shape is not None and value.shape != shape:
        raise InputError(f"{what} has shape {value.shape}, but the matrix has shape {shape}")
    if len(value.shape) != 2 or value.shape[0] != value.shape[1]:
        raise InputError(f"{what} must be square, but its shape is {value.shape}")
    return _copied(value, what)


def as_rectangular(value: Any, what: str, vector: tuple[int, int]) -> sp.csr_array:
    """As `as_sparse`, for any shape. A vector is given the shape `vector`."""
    value = _numeric(value, what)
    if len(value.shape) > 2:
        raise InputError(f"{what} must be a matrix, but its shape is {value.shape}")
    return _copied(value if len(value.shape) == 2 else value.reshape(vector), what)


def _numeric(value: Any, what: str) -> Any:
    if not sp.issparse(value):
        value = _as_array(value, what)
    if value.dtype.kind not in "biufc":
        raise InputError(f"{what} is not numeric: its entries have type {value.dtype}")
    if 0 in value.shape:
        raise InputError(f"{what} is empty: its shape is {value.shape}")
    return value


def _copied(value: Any, what: str) -> sp.csr_array:
    dtype = complex if value.dtype.kind == "c" else float
    if sp.issparse(value):
        # The cast comes first, because repeated entries of a narrow type overflow when summed.
        value = value.copy() if value.format in ("coo", "csr", "csc", "bsr") else value.tocoo(True)
        value.data = value.data.astype(dtype, copy=False)
        return cleaned(sp.csr_array(value), what)
    return cleaned(sp.csr_array(value.astype(dtype)), what)


def cleaned(rows: sp.csr_array, what: str = "the matrix", first_row: int = 0) -> sp.csr_array:
    """Make CSR rows canonical, in place, and refuse NaN and Inf."""
    rows.sum_duplicates()
    rows.eliminate_zeros()
    bad = np.flatnonzero(~np.isfinite(rows.data))
    if len(bad):
        row = first_row + int(np.searchsorted(rows.indptr, bad[0], side="right")) - 1
        kind = "NaN" if np.isnan(rows.data[bad[0]]) else "Inf"
        raise InputError(
            f"{what} must be finite, but has {kind} in row {row}, column "
            f"{rows.indices[bad[0]]} (counting from 0)"
        )
    if max(*rows.shape, rows.nnz) < 2**31:
        rows.indices = rows.indices.astype(np.int32, copy=False)
        rows.indptr = rows.indptr.astype(np.int32, copy=False)
    return rows


def _as_array(value: Any, what: str) -> np.ndarray:
    if isinstance(value, str | bytes) or hasattr(value, "__fspath__"):
        raise InputError(f"{what} is not numeric: it is text; read a file with read_matrix")
    if np.ma.is_masked(value):
        raise InputError(f"{what} has masked entries, whose values are unknown")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{what} is not a numeric table: its rows differ in length") from None
    if array.dtype == object and not array.ndim:
        raise InputError(f"{what} is not numeric: {type(value).__name__} is no array of entries")
    if array.dtype == object and all(isinstance(x, numbers.Complex) for x in array.flat):
        real = all(isinstance(x, numbers.Real) for x in array.flat)
        try:
            return array.astype(float if real else complex)
        except OverflowError:
            raise InputError(f"{what} must be finite, but an entry overflows a double") from None
    return array
