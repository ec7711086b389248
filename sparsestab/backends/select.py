"""Choose the backend, and give each of its ranks its rows of the matrix."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..linalg.comm import SERIAL, Comm, checksum
from ..linalg.layout import Layout
from ..linalg.matrixfree import MatrixFree
from ..linalg.rowmatrix import RowMatrix
from ..options import Options
from ..problem.inputs import as_sparse, cleaned
from .base import Backend
from .dense import DenseBackend
from .petsc import launch
from .scipy import ScipyBackend

# "auto" means LAPACK up to this order. The dense backend is refused above the second.
AUTO_DENSE, MAX_DENSE = 120, 6000


def communicator(A: Any, backend: object, given: Any = None) -> Comm:
    """The ranks that share a call, from its matrix, its unchecked `backend` and its `comm`."""
    mpi = None if given is None else launch.as_mpi(given)
    is_slepc = isinstance(backend, str) and backend == "slepc"
    if launch.is_mat(A):
        comm = launch.of_mat(A)
        if mpi is not None and (mpi.size != comm.size or launch.group(mpi) is not comm):
            raise InputError("comm must have the ranks of the PETSc.Mat, or be left out")
        return comm
    if isinstance(A, RowMatrix) and (A.layout.comm is not SERIAL or not is_slepc):
        return A.layout.comm
    if mpi is not None:
        return launch.group(mpi) if is_slepc or mpi.size > 1 else SERIAL
    return launch.world() if is_slepc else SERIAL


def kind(A: Any) -> str:
    """Which way `distribute` takes. Ranks that took different ways would wait for ever."""
    if launch.is_mat(A):
        return "a PETSc.Mat"
    return "a LinearOperator" if isinstance(A, LinearOperator) else "a matrix"


def distribute(A: Any, options: Options, comm: Comm) -> tuple[RowMatrix, str]:
    """A private copy of A without stored zeros, or its products, and the backend that takes it."""
    name = options.backend
    if comm.size > 1:
        if name not in ("auto", "slepc"):
            raise InputError(f"the {name} backend runs on one process, not {comm.size}")
        name = "slepc"
    if launch.is_mat(A):
        A, name = launch.from_mat(A), "slepc" if name == "auto" else name
    if isinstance(A, LinearOperator):
        A = _from_linear_operator(A, comm)
    if isinstance(A, MatrixFree):
        return _matrix_free(A, name, options)
    if isinstance(A, RowMatrix):
        layout = A.layout
        with layout.comm.together():
            if not layout.n:
                raise InputError("the matrix is empty")
            tidy = A.local.has_canonical_format and A.data.all() and np.isfinite(A.data).all()
            local = A.local if tidy else cleaned(A.local.copy(), first_row=layout.start)
        if layout.comm is not comm:
            return distribute(local, options, comm)
    else:
        with comm.together():
            whole = as_sparse(A)
        if comm.size > 1:
            comm.require_same(
                {
                    "the shape of A": whole.shape,
                    "the checksum of A": checksum(whole.indptr, whole.indices, whole.data),
                },
                "every rank must pass the same matrix, or its part of a PETSc.Mat",
            )
        layout = Layout.even(whole.shape[0], comm, options.block_size)
        local = whole if comm.size == 1 else whole[layout.start : layout.stop]
    if name == "auto":
        name = "dense" if layout.n <= AUTO_DENSE and options.solver in ("auto", "lu") else "scipy"
    _check_fit(layout, name, options)
    if options.complex_perturbation:
        local = local.astype(complex)
    return RowMatrix(layout, local), name


def create(name: str, options: Options, layout: Layout, beside: Backend | None = None) -> Backend:
    """The backends of a family's members are made `beside` the first, and share its memory."""
    if name == "slepc":
        from .petsc.backend import PetscBackend

        return PetscBackend(options, layout.comm, beside)
    return (DenseBackend if name == "dense" else ScipyBackend)(options, SERIAL, beside)


def _from_linear_operator(A: LinearOperator, comm: Comm) -> MatrixFree:
    if comm.size > 1:
        raise InputError("a LinearOperator lives on one process; on several, pass a PETSc shell")
    n, is_complex = A.shape[0], np.dtype(A.dtype).kind == "c"
    if n != A.shape[1] or not n:
        raise InputError(f"the operator must be square and not empty, but its shape is {A.shape}")
    try:
        images = A.matvec(np.ones(n)), A.rmatvec(np.ones(n))
    except NotImplementedError:
        raise InputError(
            "the LinearOperator has no adjoint, which left eigenvectors and error bounds need; "
            "give it an rmatvec, or pass the sparse matrix"
        ) from None
    if not is_complex and any(np.iscomplexobj(image) for image in images):
        raise InputError(f"the LinearOperator returns complex vectors, but its dtype is {A.dtype}")

    def product(X: np.ndarray, adjoint: bool) -> np.ndarray:
        # Many a user's matvec is right only for flat vectors, which SciPy's matmat does not pass.
        Y = np.empty(X.shape, complex if is_complex else float)
        for column in range(X.shape[1]):
            Y[:, column] = (A.rmatvec if adjoint else A.matvec)(X[:, column].copy())
        return Y

    return MatrixFree(Layout.even(n, comm), product, is_complex, complex if is_complex else float)


def _matrix_free(A: MatrixFree, name: str, options: Options) -> tuple[MatrixFree, str]:
    layout = A.layout
    if options.solver in ("lu", "amg"):
        raise InputError(f'solver="{options.solver}" needs entries; pass the sparse matrix')
    if name == "auto":
        name = "dense" if layout.n <= AUTO_DENSE else "scipy"
    _check_fit(layout, name, options)
    return replace(A.checked(), dtype=complex if options.complex_perturbation else A.dtype), name


def _check_fit(layout: Layout, name: str, options: Options) -> None:
    n, vectors = layout.n, options.near_null
    if name == "dense" and n > MAX_DENSE:
        raise InputError(f"the dense backend takes n up to {MAX_DENSE}, not {n}; use scipy")
    if name == "dense" and options.solver in ("amg", "krylov"):
        raise InputError(f'solver="{options.solver}" needs the scipy or the slepc backend')
    if n % options.block_size:
        raise InputError(f"block_size = {options.block_size} does not divide n = {n}")
    if vectors is not None and layout.comm.any(len(vectors) != layout.rows):
        with layout.comm.together():
            if len(vectors) != n:
                raise InputError(f"near_null has {len(vectors)} rows, but the matrix has {n}")
        advice = "each rank must pass the same vectors, or its own rows of them"
        layout.comm.require_same({"the checksum of near_null": checksum(vectors)}, advice)
