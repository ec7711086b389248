"""Between PETSc's matrices and ours, and between complex numbers and a real build."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...linalg.comm import Comm
from ...linalg.layout import Layout
from ...linalg.matrixfree import MatrixFree
from ...linalg.rowmatrix import RowMatrix
from .comm import MpiComm, mpi_of
from .library import COMPLEX_BUILD, PETSc, destroying, last_words

MATRIX_FREE = (
    *("shell", "python", "mffd", "composite", "lrc"),
    *("normal", "normalh", "schurcomplement"),
)


def to_mat(local: sp.csr_array, comm: Comm, block_size: int = 1) -> Any:
    """An AIJ matrix from each rank's rows. The caller destroys it."""
    rows, columns = local.shape
    parts = (
        local.indptr.astype(PETSc.IntType, copy=False),
        local.indices.astype(PETSc.IntType, copy=False),
        local.data.astype(PETSc.ScalarType, copy=False),
    )
    sizes = (rows, columns), (rows, columns)
    mat = PETSc.Mat().createAIJ(sizes, block_size, csr=parts, comm=mpi_of(comm))
    mat.assemble()
    return mat


def local_rows(mat: Any) -> sp.csr_array:
    """A copy of this rank's rows of an AIJ matrix."""
    indptr, indices, data = mat.getValuesCSR()
    local = sp.csr_array((data, indices, indptr), shape=(len(indptr) - 1, mat.getSize()[1]))
    local.sum_duplicates()
    return local


def embedded(local: sp.csr_array) -> sp.csr_array:
    """Each a + ib as [[a, −b], [b, a]]: the action on a complex vector's memory, read as reals."""
    a, b = local.data.real, local.data.imag
    blocks = np.stack([a, -b, b, a], axis=1).reshape(-1, 2, 2)
    shape = 2 * local.shape[0], 2 * local.shape[1]
    if not len(blocks):
        return sp.csr_array(shape)
    return sp.csr_array(sp.bsr_array((blocks, local.indices, local.indptr), shape=shape).tocsr())


def ranks_of(A: Any) -> Comm:
    if not A.handle or A.getType() is None:
        raise InputError("the PETSc.Mat has not been set up, or has been destroyed")
    return MpiComm.like(A.getComm().tompi4py())


def read_users_mat(A: Any) -> RowMatrix:
    """See `launch.from_mat`."""
    comm = ranks_of(A)
    has_entries = _has_entries(A)
    if has_entries and comm.any(not A.isAssembled()):
        raise InputError("the PETSc.Mat is not assembled; call its assemble() first")
    rows, columns = A.getSize()
    if rows != columns:
        raise InputError(f"the matrix must be square, not {rows}×{columns}")
    if rows == 0:
        raise InputError("the matrix is empty")
    if not has_entries:
        return _matrix_free(A, comm)
    with comm.together():
        local = _entries(A)
    if np.iscomplexobj(local.data) and not comm.any(local.data.imag.any()):
        local = sp.csr_array((local.data.real.copy(), local.indices, local.indptr), local.shape)
    return RowMatrix(Layout.of_rows(local.shape[0], comm), local)


def _has_entries(A: Any) -> bool:
    """PETSc may crash if it is asked for those of a nest with a shell among its blocks."""
    if A.getType() != "nest":
        return A.getType() not in MATRIX_FREE
    with destroying() as owned:
        return all(_has_entries(block) for block in _blocks(A, owned) if block.handle)


def _matrix_free(A: Any, comm: Comm) -> MatrixFree:
    """The user's shell, in place. It counts as real if it keeps a random real vector real."""
    rows, columns = A.getLocalSize()
    if comm.any(rows != columns):
        raise InputError("a matrix-free PETSc.Mat must split its rows and its columns alike")
    layout = Layout.of_rows(rows, comm)
    context: Any = A.getPythonContext() if A.getType() == "python" else None
    # petsc4py has no default for a missing Hermitian product, but conjugation gives one. A real
    # build never calls that of the context.
    backward, conjugates = A.multTranspose, COMPLEX_BUILD
    if hasattr(context, "multHermitian"):
        backward, conjugates = A.multHermitian, False
        if not (COMPLEX_BUILD or hasattr(context, "multTranspose")):
            backward = partial(context.multHermitian, A)

    def product(X: np.ndarray, adjoint: bool) -> np.ndarray:
        multiply, conjugate = (backward, conjugates) if adjoint else (A.mult, False)
        Y = np.empty(X.shape, PETSc.ScalarType)
        with destroying(*A.createVecs()) as (x, y):
            for column in range(X.shape[1]):
                x.array[:] = X[:, column].conj() if conjugate else X[:, column]
                multiply(x, y)
                Y[:, column] = y.array_r
        return Y.conj() if conjugate else Y

    trial = layout.random(np.random.default_rng(0), 1, False)
    for adjoint, name in ((True, "multTranspose, for its adjoint"), (False, "mult")):
        try:
            image = product(trial, adjoint)
        except PETSc.Error as error:
            raise InputError(
                f"a PETSc.Mat of type {A.getType()} has no entries, and needs a working {name} "
                f"({last_words(error)}); supply that, or pass an AIJ matrix"
            ) from None
    if comm.any(image.imag.any()):
        return MatrixFree(layout, product, True, complex)
    return MatrixFree(layout, lambda X, adjoint: product(X, adjoint).real, False, float)


def _entries(A: Any) -> sp.csr_array:
    try:
        with destroying() as owned:
            return local_rows(_as_aij(A, owned))
    except PETSc.Error as error:
        raise InputError(
            f"a PETSc.Mat of type {A.getType()} does not give its entries ({last_words(error)}); "
            "pass an AIJ matrix"
        ) from None


def _as_aij(A: Any, owned: list[Any]) -> Any:
    """The blocks of a nest are converted first, as PETSc crashes on a nest within a nest."""
    if A.getType() in ("seqaij", "mpiaij"):
        return A
    if A.getType() == "nest":
        blocks = [_as_aij(block, owned) if block.handle else None for block in _blocks(A, owned)]
        (rows, columns), width = A.getNestISs(), A.getNestSize()[1]
        grid = [blocks[first : first + width] for first in range(0, len(blocks), width)]
        A = PETSc.Mat().createNest(grid, rows, columns, comm=A.getComm())
        owned += [*rows, *columns, A]
    # Without a matrix to fill, `convert` works in place.
    owned.append(A.convert("aij", PETSc.Mat()))
    return owned[-1]


def _blocks(nest: Any, owned: list[Any]) -> list[Any]:
    """Row by row. One that is absent has no handle."""
    blocks = [nest.getNestSubMatrix(*place) for place in np.ndindex(nest.getNestSize())]
    owned += blocks
    return blocks
