"""From what a file states to a checked CSR array, within the size limit."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, InputWarning
from ._text import LineOf

DEFAULT_MAX_BYTES = 2**31
# A search takes over 100 bytes a row, however empty.
_MOST_IDLE_ROWS = 10**6

Shape = tuple[int, int]


def check_size(size: int, max_bytes: int, what: str) -> None:
    """Refuse ``what`` if its ``size`` in bytes is above the limit."""
    if size > max_bytes:
        raise InputError(
            f"{what} needs {size:,} bytes or more, above the limit of {max_bytes:,}; "
            "if that is expected, raise --max-bytes (max_bytes in Python)"
        )


def check_claim(shape: Shape, entries: int, max_bytes: int, where: str = "") -> None:
    """Refuse a stated size before anything of that size is allocated."""
    rows, columns = map(int, shape)
    what = f"{where}a {rows} x {columns} matrix with {entries} entries"
    if min(rows, columns, entries) < 0:
        raise InputError(f"{what} is impossible")
    check_size(16 * int(entries) + 8 * max(rows, columns), max_bytes, what)


def check_share(rows: int, shape: Shape, entries: int, max_bytes: int, where: str = "") -> None:
    """As `check_claim`, for `entries` in so many rows of a matrix, which one rank holds."""
    if rows == shape[0]:
        check_claim(shape, entries, max_bytes, where)
    else:
        what = f"{where}a share of {rows} of the {shape[0]} rows, with {entries} entries,"
        check_size(16 * int(entries) + 8 * int(rows), max_bytes, what)


def check_order(n: int, used: int, remedy: str) -> None:
    """Refuse an order that only the largest index gives, if next to none of the rows are `used`."""
    if n > max(_MOST_IDLE_ROWS, 10 * used):
        raise InputError(
            f"the largest index makes the order {n:,}, but only {used:,} indices occur, so they "
            f"look like names or dates. Number the unknowns consecutively; or, if the order is "
            f"right, {remedy}"
        )


def double_type(dtype: Any) -> np.dtype:
    """float64 or complex128, whichever holds numbers of this type."""
    kind = np.dtype(dtype).kind
    if kind not in "biufc":
        raise InputError(f"the entries are of type {np.dtype(dtype)}, not numbers")
    return np.dtype(np.complex128 if kind == "c" else np.float64)


def combine(real: np.ndarray, imaginary: np.ndarray | None = None) -> np.ndarray:
    """Join real and imaginary parts without arithmetic, which would spread a NaN."""
    if imaginary is None:
        return real
    return np.stack([real, imaginary], axis=-1, dtype=np.float64).view(np.complex128)[..., 0]


def to_csr(A: Any) -> sp.csr_array:
    """Convert a dense or sparse matrix of any numeric type and byte order."""
    if not sp.issparse(A):
        A = np.asarray(A)
    if A.ndim != 2:
        raise InputError(f"the array has shape {A.shape}; a matrix has two dimensions")
    return sp.csr_array(A.astype(double_type(A.dtype), copy=False))


def check_finite(values: np.ndarray, line_of: LineOf | None = None) -> None:
    """Refuse NaN, infinity and numbers that overflowed."""
    _refuse_any(~np.isfinite(values), line_of, "a value is not finite in double precision")


def check_indices(
    indices: np.ndarray, size: int, what: str, *, base: int, line_of: LineOf | None = None
) -> np.ndarray:
    """Check indices that count from ``base``, and return them as integers that count from 0."""
    last = size - 1 + base
    wrong = ~((indices >= base) & (indices <= last))
    if indices.dtype.kind == "f":
        wrong |= indices != np.floor(indices)
    if wrong.any():
        first = indices[wrong.argmax()]
        _refuse_any(wrong, line_of, f"{what} index {first:.15g} is out of range {base} to {last}")
    checked: np.ndarray = indices.astype(np.int32 if size < 2**31 else np.int64)
    checked -= base
    return checked


def expand_pointers(
    pointers: np.ndarray, size: int, entries: int, *, base: int, line_of: LineOf | None = None
) -> np.ndarray:
    """Turn the pointers of a compressed format into the row or column of each entry."""
    if pointers.shape != (size + 1,):
        raise InputError(f"there are {pointers.size} pointers where {size + 1} are needed")
    pointers = check_indices(pointers, entries + 1, "pointer", base=base, line_of=line_of)
    wrong = np.diff(pointers, prepend=0) < 0
    wrong[0] |= pointers[0] != 0
    wrong[-1] |= pointers[-1] != entries
    _refuse_any(wrong, line_of, f"the pointers must rise from {base} to {entries + base}")
    return np.repeat(np.arange(size, dtype=np.int32 if size < 2**31 else None), np.diff(pointers))


def from_indices(
    shape: Shape,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    base: int,
    symmetry: str = "general",
    line_of: LineOf | None = None,
) -> sp.csr_array:
    """Like `from_entries`, for unchecked indices that count from ``base``."""
    rows = check_indices(rows, shape[0], "row", base=base, line_of=line_of)
    columns = check_indices(columns, shape[1], "column", base=base, line_of=line_of)
    return from_entries(shape, rows, columns, values, symmetry, line_of)


def from_entries(
    shape: Shape,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    symmetry: str = "general",
    line_of: LineOf | None = None,
) -> sp.csr_array:
    """Build the matrix from checked indices, and fill in the triangle that a symmetry implies."""
    values = values.astype(double_type(values.dtype), copy=False)
    stated = rows, columns
    if symmetry != "general":
        rows, columns, values = _mirror(shape, rows, columns, values, symmetry, line_of)
    A = sp.csr_array((values, (rows, columns)), shape=shape)
    if A.nnz < values.size:
        _report_repeats(*stated, symmetry, line_of)
    return A


def _mirror(
    shape: Shape,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    symmetry: str,
    line_of: LineOf | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if shape[0] != shape[1]:
        raise InputError(f"the header says {symmetry}, but the matrix is {shape[0]} x {shape[1]}")
    images = -values if symmetry == "skew-symmetric" else values
    if symmetry == "hermitian":
        images = values.conj()
    off = rows != columns
    _refuse_any(
        ~off & (images != values), line_of, f"a {symmetry} matrix cannot have this diagonal entry"
    )
    return (
        np.concatenate([rows, columns[off]]),
        np.concatenate([columns, rows[off]]),
        np.concatenate([values, images[off]]),
    )


def _report_repeats(
    rows: np.ndarray, columns: np.ndarray, symmetry: str, line_of: LineOf | None
) -> None:
    """Warn of a position that is given twice; refuse one that is given with its mirror image."""
    first, second = rows, columns
    if symmetry != "general":
        first, second = np.maximum(rows, columns), np.minimum(rows, columns)
    order = np.lexsort((second, first))
    repeated = (np.diff(first[order]) == 0) & (np.diff(second[order]) == 0)
    mirrored = np.zeros(rows.size, bool)
    mirrored[order[1:]] = repeated & (np.diff(rows[order]) != 0)
    _refuse_any(
        mirrored,
        line_of,
        f"the header says {symmetry}, but both triangles are stored; if the entries are the "
        "whole matrix, declare it general (U in a Harwell-Boeing type)",
    )
    entry = int(order[1:][repeated].min())
    warnings.warn(
        f"{_place(entry, line_of)}: position ({rows[entry] + 1}, {columns[entry] + 1}) is given "
        "more than once; repeated entries are added up",
        InputWarning,
        stacklevel=2,
    )


def _refuse_any(wrong: np.ndarray, line_of: LineOf | None, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{_place(int(wrong.argmax()), line_of)}: {cause}")


def _place(entry: int, line_of: LineOf | None) -> str:
    return f"line {line_of(entry)}" if line_of else f"entry {entry + 1}"


def from_compressed(
    shape: Shape, pointers: np.ndarray, indices: np.ndarray, values: np.ndarray, *, by_row: bool
) -> sp.csr_array:
    """Build the matrix from unchecked CSR or CSC arrays, which may have spare room at the end."""
    entries = int(pointers[-1]) if pointers.size else 0
    if not 0 <= entries <= min(indices.size, values.size):
        raise InputError(f"the pointers promise {entries} entries, which are not all there")
    outer_size, inner_size = shape if by_row else shape[::-1]
    outer = expand_pointers(pointers, outer_size, entries, base=0)
    inner = check_indices(indices[:entries], inner_size, "column" if by_row else "row", base=0)
    rows, columns = (outer, inner) if by_row else (inner, outer)
    return from_entries(shape, rows, columns, values[:entries])
