"""One matrix of a model with its change, and the forms in which a user can have them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..linalg.lowrank import LowRank
from ..linalg.matrixfree import MatrixFree
from ..linalg.rowmatrix import RowMatrix
from .changes import Change, largest_entries

# The largest n at which a dense A + Δ is formed: 200 MB if it is real.
DENSE_LIMIT = 5000


class Term(NamedTuple):
    """A, C or K without stored zeros, and Δ by its entries or its factors. All is collective."""

    old: RowMatrix
    delta: RowMatrix | LowRank

    @classmethod
    def unchanged(cls, old: RowMatrix) -> "Term":
        return cls(old, LowRank.zero(old.layout))

    @property
    def dtype(self) -> np.dtype:
        Delta = self.delta
        parts = (Delta.U, Delta.S, Delta.V) if isinstance(Delta, LowRank) else (Delta.data,)
        return np.result_type(self.old.data, *parts)

    def times(self, X: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The product with the changed matrix, or with its adjoint."""
        A, Delta, X = self.old, self.delta, np.asarray(X, np.result_type(X.dtype, float))
        if not adjoint:
            return A @ X + Delta @ X
        change = Delta.H @ X if isinstance(Delta, LowRank) else Delta.adjoint_times(X)
        return A.adjoint_times(X) + change

    def operator(self) -> LinearOperator:
        def adjoint(X: np.ndarray) -> np.ndarray:
            return self.times(X, True)

        shape = (self.old.layout.rows,) * 2
        return LinearOperator(shape, self.times, adjoint, self.times, self.dtype, rmatmat=adjoint)

    def perturbation(self, hermitian: bool) -> sp.csr_array | np.ndarray:
        Delta, layout = self.delta, self.old.layout
        if isinstance(Delta, RowMatrix):
            return Delta.local.copy()
        if not Delta.S.any():
            return sp.csr_array((layout.rows, layout.n), dtype=self.dtype)
        with layout.comm.together():
            check_dense_size(layout.n)
        return layout.own(layout.comm.shared(_dense, Delta.gathered(), hermitian))

    def changed(self, hermitian: bool) -> sp.csr_array | np.ndarray:
        require_entries(self.old, "forming A + Δ")
        Delta, A = self.perturbation(hermitian), self.old.local
        return sp.csr_array(A + Delta) if sp.issparse(Delta) else A.toarray() + Delta

    def merged(self) -> tuple[RowMatrix, LowRank]:
        """The changed matrix as one with entries or products, plus factors."""
        A, Delta = self
        if isinstance(Delta, LowRank):
            return A, Delta
        nothing = LowRank.zero(A.layout, self.dtype)
        if isinstance(A, MatrixFree):
            return MatrixFree(A.layout, self.times, A.is_complex, A.dtype), nothing
        return RowMatrix(A.layout, sp.csr_array(A.local + Delta.local)), nothing

    def largest_changes(self, count: int) -> list[Change]:
        """At least the `count` largest, in no order."""
        rows, columns, values = largest_entries(self.delta, count)
        old = self._old_entries(rows, columns)
        table = (np.asarray(part).ravel().tolist() for part in (rows, columns, old, values))
        own = [Change(*entry) for entry in zip(*table, strict=True)]
        return [change for part in self.old.layout.comm.allgather(own) for change in part]

    def _old_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        A, layout = self.old, self.old.layout
        if not isinstance(A, MatrixFree):
            return A.local[rows - layout.start, columns] if len(rows) else np.zeros(0)
        wanted = np.unique(layout.gather(columns))
        units = np.arange(layout.start, layout.stop)[:, None] == wanted
        return (A @ units.astype(float))[rows - layout.start, np.searchsorted(wanted, columns)]


def require_entries(A: RowMatrix, task: str) -> None:
    if isinstance(A, MatrixFree):
        raise InputError(
            f"{task} needs the entries of A, and an operator has none. Pass the sparse matrix, or "
            "use the result's operator() and its factors U, S and V"
        )


def check_dense_size(n: int) -> None:
    if n > DENSE_LIMIT:
        raise InputError(
            f"A + Δ is dense with this structure, and is formed only up to n = {DENSE_LIMIT}, not "
            f"{n}; keep the factors (--out, Result.operator), or choose a sparse structure"
        )


def _dense(Z: LowRank, hermitian: bool) -> np.ndarray:
    Delta = Z.U @ Z.S @ Z.V.conj().T
    return (Delta + Delta.conj().T) / 2 if hermitian else Delta
