"""Writing a matrix in the format that the file's extension names."""

import gzip
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble, _csv, _matlab, _matrix_market, petsc_binary
from ._assemble import Shape
from ._files import blamed_on, replacing
from ._labels import informative
from ._objects import checked_labels, labels_of, matrix_of

_Writer = Callable[[IO[bytes], Shape, int, np.dtype, Iterable[sp.csr_array]], None]


def _gzipped(write: _Writer) -> _Writer:
    def write_gzipped(file: IO[bytes], *matrix: Any) -> None:
        # Without a name and a time, equal matrices give equal files.
        with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
            write(cast(IO[bytes], packed), *matrix)

    return write_gzipped


def _gathered(write: Callable[[IO[bytes], sp.csr_array], None]) -> _Writer:
    def write_gathered(
        file: IO[bytes], shape: Shape, nnz: int, dtype: np.dtype, blocks: Iterable[sp.csr_array]
    ) -> None:
        write(file, sp.csr_array(sp.vstack([sp.csr_array((0, shape[1]), dtype=dtype), *blocks])))

    return write_gathered


_WRITERS: dict[str, _Writer] = {
    ".mtx": _matrix_market.write,
    ".mtx.gz": _gzipped(_matrix_market.write),
    ".mat": _gathered(lambda file, A: _matlab.write(file, {"A": A})),
    ".npz": _gathered(sp.save_npz),
    ".petsc": petsc_binary.write,
    ".bin": petsc_binary.write,
    ".csv": _csv.write,
}


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` now if `write_matrix` would refuse ``path`` after a long computation."""
    with blamed_on(path):
        target = Path(os.path.expanduser(path))
        _writer_for(target)
        if not target.parent.is_dir():
            raise InputError(f"the folder {target.parent} does not exist")
        if target.exists() and not target.is_file():
            raise InputError("this is a folder or a device, not a file")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise InputError(f"there is no permission to write in {target.parent}")


def check_order(path: str | os.PathLike[str], n: int) -> None:
    with blamed_on(path):
        if _writer_for(Path(path)) is _csv.write:
            _csv.check_shape((n, n))


def check_index_bits(path: str | os.PathLike[str], index_bits: int | None) -> None:
    if index_bits is None:
        return
    if not isinstance(index_bits, int | np.integer) or index_bits not in (32, 64):
        raise InputError(f"index_bits must be 32 or 64, not {index_bits!r}")
    if _WRITERS.get(Path(path).suffix.lower()) is not petsc_binary.write:
        raise InputError("index_bits (--index-bits) applies only to writing a .petsc or .bin file")


def write_matrix(
    path: str | os.PathLike[str], A: Any, *, index_bits: int | None = None, labels: Any = None
) -> None:
    """Write a sparse or dense matrix so that `read_matrix` returns exactly the same numbers.

    The extension chooses the format: ``.mtx``, ``.mtx.gz``, ``.mat``, ``.npz``, ``.csv``, or
    ``.petsc`` or ``.bin`` for PETSc binary. An existing file is replaced only once the new one is
    complete. A CSV table gets the ``labels``, by default those of A; no other format holds any.
    ``index_bits``, 32 or 64, fits a PETSc file to the build that will load it.
    """
    labels = informative(labels_of(A)) if labels is None else labels
    A = _canonical(matrix_of(A, "the matrix"))
    write_row_blocks(path, A.shape, A.nnz, A.dtype, [A], index_bits=index_bits, labels=labels)


def write_variables(path: str | os.PathLike[str], variables: Mapping[str, Any]) -> None:
    """Write several matrices under their names, as a .mat file."""
    check_writable(path)
    with blamed_on(path):
        if not os.fspath(path).lower().endswith(".mat"):
            raise InputError(f"only a .mat file holds several matrices ({', '.join(variables)})")
        with replacing(Path(os.path.expanduser(path))) as file:
            _matlab.write(file, {name: _canonical(A) for name, A in variables.items()})


def write_row_blocks(
    path: str | os.PathLike[str],
    shape: tuple[int, int],
    nnz: int,
    dtype: Any,
    blocks: Iterable[Any],
    *,
    index_bits: int | None = None,
    labels: Any = None,
) -> None:
    """Like `write_matrix`, for a matrix that arrives as consecutive blocks of rows.

    ``nnz`` is the number of stored entries of all blocks together, stored zeros included.
    Matrix Market, CSV and PETSc binary hold one block at a time; the other formats gather them.
    """
    check_writable(path)
    check_index_bits(path, index_bits)
    target = Path(os.path.expanduser(path))
    write = partial(petsc_binary.write, bits=index_bits) if index_bits else _writer_for(target)
    shape, nnz = (int(shape[0]), int(shape[1])), int(nnz)
    if labels is not None:
        labels = checked_labels(labels, shape[0])
        write = partial(_csv.write, labels=labels) if write is _csv.write else write
    with blamed_on(path), replacing(target) as file:
        dtype = _assemble.double_type(dtype)
        write(file, shape, nnz, dtype, _checked(blocks, shape, nnz, dtype))


def _writer_for(path: Path) -> _Writer:
    for extension, writer in _WRITERS.items():
        if path.name.lower().endswith(extension):
            return writer
    raise InputError(f"the extension chooses the format, and must be one of {', '.join(_WRITERS)}")


def _canonical(A: Any) -> sp.csr_array:
    A = _assemble.to_csr(A)
    if not A.has_canonical_format:
        A = A.copy()
        A.sum_duplicates()
    return A


def _checked(
    blocks: Iterable[Any], shape: Shape, nnz: int, dtype: np.dtype
) -> Iterator[sp.csr_array]:
    rows = entries = 0
    for block in map(_canonical, blocks):
        if block.shape[1] != shape[1] or not np.can_cast(block.dtype, dtype):
            raise InputError(f"a {block.dtype} block {block.shape} does not fit {dtype} {shape}")
        _assemble.check_finite(block.data)
        rows, entries = rows + block.shape[0], entries + block.nnz
        yield block.astype(dtype, copy=False)
    if (rows, entries) != (shape[0], nnz):
        raise InputError(
            f"the blocks hold {rows} rows and {entries} entries, not {shape[0]} and {nnz}"
        )
