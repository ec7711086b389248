"""PETSc's binary matrix files, without PETSc.

A file holds, big-endian: a class number, the numbers of rows, columns and entries, the length of
each row, the column of each entry, and the values. A dense matrix has -1 for its number of entries
and then only the values, row by row. More objects may follow.
"""

import io
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, InputWarning
from . import _assemble
from ._assemble import DEFAULT_MAX_BYTES, Shape
from ._files import blamed_on

__all__ = ["order", "read_rows"]

_MATRIX = 1211216
_VECTOR = 1211214
_ANY_CLASS = range(1211211, 1211226)
_DENSE = -1


@dataclass(frozen=True)
class _Layout:
    shape: Shape
    entries: int
    dense: bool
    integer: np.dtype
    scalar: np.dtype
    values_offset: int
    next_class: int | None


def order(path: str | os.PathLike[str]) -> tuple[int, int] | None:
    """The shape of the matrix in an uncompressed PETSc binary file; None for any other path."""
    if not os.path.isfile(path):  # Looking into a pipe would use it up.
        return None
    with blamed_on(path), open(path, "rb") as file:
        return _read_layout(file).shape if _integer_type(file.read(8), [_MATRIX]) else None


def read_rows(
    path: str | os.PathLike[str], start: int, stop: int, *, max_bytes: int = DEFAULT_MAX_BYTES
) -> sp.csr_array:
    """Read rows ``start`` to ``stop - 1``, with all columns, from an uncompressed file.

    Only these rows and the row lengths are read, and only they count against ``max_bytes``.
    """
    with blamed_on(path), open(path, "rb") as file:
        return _read_rows(file, _read_layout(file), start, stop, max_bytes)


def recognise(data: bytes) -> bool:
    return _integer_type(data[:8], [_MATRIX, _VECTOR]) is not None


def read(data: bytes, max_bytes: int) -> sp.csr_array:
    file = io.BytesIO(data)
    layout = _read_layout(file)
    return _read_rows(file, layout, 0, layout.shape[0], max_bytes)


def _integer_type(head: bytes, classes: Iterable[int]) -> np.dtype | None:
    for number in classes:
        for size in (4, 8):
            if head.startswith(number.to_bytes(size, "big")):
                return np.dtype(f">i{size}")
    return None


def _read_layout(file: IO[bytes]) -> _Layout:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(8)
    integer = _integer_type(head, [_MATRIX])
    if integer is None:
        found = "a PETSc vector" if recognise(head) else "something else"
        raise InputError(f"expected a PETSc matrix at the start of the file, found {found}")
    _, rows, columns, stated = _read_array(file, 0, integer, 4).tolist()
    if min(rows, columns) < 0 or stated < _DENSE:
        raise InputError(f"the PETSc header is damaged: {rows} x {columns}, {stated} entries")
    dense = stated == _DENSE
    entries = rows * columns if dense else stated
    offset = integer.itemsize * (4 if dense else 4 + rows + entries)

    # The scalar type is not recorded. The right one ends at the file's end or at another object.
    for scalar in (np.dtype(">f8"), np.dtype(">c16")):
        end = offset + entries * scalar.itemsize
        if end <= size:
            file.seek(end)
            following = int.from_bytes(file.read(integer.itemsize), "big")
            if end == size or following in _ANY_CLASS:
                return _Layout((rows, columns), entries, dense, integer, scalar, offset, following)
    raise InputError(
        f"a PETSc matrix of {rows} rows and {entries} entries takes {offset + 8 * entries} bytes "
        f"if real and {offset + 16 * entries} if complex, but the file has {size}; "
        "it is truncated, damaged or not in double precision"
    )


def _read_rows(
    file: IO[bytes], layout: _Layout, start: int, stop: int, max_bytes: int
) -> sp.csr_array:
    (rows, columns), integer = layout.shape, layout.integer
    start, stop = int(start), int(stop)
    if not 0 <= start <= stop <= rows:
        raise InputError(f"rows {start} to {stop} were asked for, but the matrix has {rows}")
    shape = (stop - start, columns)
    _assemble.check_claim(layout.shape, 0, max_bytes)
    if layout.dense:
        first, count = start * columns, shape[0] * columns
    else:
        lengths = _read_array(file, 4 * integer.itemsize, integer, rows)
        if ((lengths < 0) | (lengths > layout.entries)).any() or lengths.sum() != layout.entries:
            raise InputError(f"the row lengths do not add up to the {layout.entries} entries")
        first, count = int(lengths[:start].sum()), int(lengths[start:stop].sum())
    _assemble.check_claim(shape, count, max_bytes)

    offset = layout.values_offset + first * layout.scalar.itemsize
    values = _read_array(file, offset, layout.scalar, count)
    _assemble.check_finite(values)
    if layout.next_class == _MATRIX and start == 0:
        warnings.warn(
            "the file holds a second matrix, perhaps a mass matrix E; only the first, A, is used",
            InputWarning,
            stacklevel=3,
        )
    if layout.dense:
        return _assemble.to_csr(values.reshape(shape))
    j = _read_array(file, (4 + rows + first) * integer.itemsize, integer, count)
    j = _assemble.check_indices(j, columns, "column", base=0)
    i = np.repeat(np.arange(shape[0], dtype=j.dtype if rows < 2**31 else None), lengths[start:stop])
    return _assemble.from_entries(shape, i, j, values)


def _read_array(file: IO[bytes], offset: int, dtype: np.dtype, count: int) -> np.ndarray:
    file.seek(offset)
    data = file.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise InputError(f"the PETSc file is truncated at byte {offset + len(data)}")
    return np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))


def write(
    file: IO[bytes], shape: Shape, nnz: int, dtype: np.dtype, blocks: Iterable[sp.csr_array]
) -> None:
    """Write consecutive row blocks, each into its place in the three sections of the file."""
    integer = np.dtype(">i4" if max(*shape, nnz) < 2**31 else ">i8")
    file.write(np.array([_MATRIX, *shape, nnz], integer).tobytes())
    offsets = [integer.itemsize * words for words in (4, 4 + shape[0], 4 + shape[0] + nnz)]
    for block in blocks:
        sections = (
            np.diff(block.indptr).astype(integer),
            block.indices.astype(integer),
            block.data.astype(dtype.newbyteorder(">")),
        )
        for k, section in enumerate(sections):
            file.seek(offsets[k])
            offsets[k] += file.write(section.tobytes())
