"""The user's mass matrix, checked and split like A."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..backends.petsc import launch
from ..errors import InputError
from ..io._labels import Labels
from ..linalg.layout import Layout
from ..linalg.matrixfree import MatrixFree
from ..linalg.rowmatrix import RowMatrix
from ..models.inputs import as_sparse, in_order
from ..problem.inputs import cleaned

WHAT = "the mass matrix"


def mass_rows(mass: Any, labels: Labels | None, layout: Layout) -> RowMatrix:
    """A private copy without stored zeros, in the order of A's labels and with A's `layout`."""
    comm, shape = layout.comm, (layout.n, layout.n)
    mass = launch.from_mat(mass) if launch.is_mat(mass) else mass
    with comm.together():
        if isinstance(mass, LinearOperator | MatrixFree):
            raise InputError(f"{WHAT} must have entries; pass the sparse matrix, not an operator")
        if isinstance(mass, RowMatrix) and mass.layout.comm.size == 1:
            mass = mass.local
        if not isinstance(mass, RowMatrix):
            whole = as_sparse(in_order(mass, labels, WHAT), WHAT, shape)
            start, local = layout.start, whole[layout.start : layout.stop]
        elif mass.layout.comm is not comm:
            raise InputError(f"{WHAT} must be distributed over the same ranks as the matrix")
        elif (n := mass.layout.n) != layout.n:
            raise InputError(f"{WHAT} has shape {(n, n)}, but the matrix has shape {shape}")
        else:
            start, local = mass.layout.start, cleaned(mass.local.copy(), WHAT, mass.layout.start)
    if not comm.any(local.nnz):
        raise InputError(f"{WHAT} is zero, so the model has no dynamics")
    entries = local.tocoo()
    rows = entries.row.astype(np.int64) + start
    return RowMatrix.from_entries(layout, rows, entries.col, entries.data)


def multiple_of_identity(E: RowMatrix) -> float:
    """c if E = cI with c > 0, and else 0."""
    comm, diagonal = E.layout.comm, E.diagonal()
    c = comm.max(diagonal.real.max(initial=0))
    return 0.0 if comm.any(len(E.data) > len(diagonal) or (diagonal != c).any()) else float(c)
