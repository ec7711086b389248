"""The answer of `stabilize`."""

import numbers
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..linalg.lowrank import LowRank
from ..linalg.matrixfree import MatrixFree
from ..linalg.rowmatrix import RowMatrix
from ..problem.regions import Region, region_of
from ..results.changes import Change, largest_entries
from ..results.criteria import measures
from ..results.history import Step
from ..results.report import Report
from ..results.storage.results import read_result, save_result

# The largest n at which a dense A + Δ is formed: 200 MB if it is real.
DENSE_LIMIT = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A perturbation Δ = Π(U S V*), and what a fresh search found for A + Δ.

    With weights or `Parameters`, Δ is held by its entries alone, and the factors are empty.
    Under MPI, `U` and `V` hold this rank's rows, and every method is collective.

    Attributes
    ----------
    distance, lower_bound
        The norm that was minimised: ‖Δ‖_F, ‖W∘Δ‖_F, ‖K‖_F or ‖p‖₂; and a number that it cannot be
        below for any stabilizing Δ of this structure.
    parameters, parameter_names
        The gain K of `Feedback` or the vector p of `Parameters`, whole on every rank; else None.
        The names are the keys of a dictionary given to `Parameters`.
    weights
        None, "relative" or "matrix".
    abscissa
        The largest real part of an eigenvalue of A + Δ.
    stable
        Whether the search found A + Δ stable. If it could not decide, `after.stable` is None.
    converged
        Whether the method met its stopping rule. `message` says how the run ended.
    finished
        False if a signal or a budget cut the run short. Such a run can be resumed.
    condition
        cond(T) of the subspace method's certificate, or None.
    robustness
        An estimate of the 2-norm of a further change that the moved eigenvalues can bear and stay
        stable. None if the answer is not stable, or nothing was moved.
    before, after
        The searches of A and of A + Δ.
    history, counts, seconds
        The accepted steps, the numbers of factorisations and solves, and the time taken.
    fingerprint
        A digest of A, and of the mass matrix if there is one.
    labels
        The names of the unknowns, or None.
    """

    distance: float
    abscissa: float
    stable: bool
    converged: bool
    finished: bool
    message: str
    U: np.ndarray
    S: np.ndarray
    V: np.ndarray
    lower_bound: float
    condition: float | None
    before: Report
    after: Report
    history: tuple[Step, ...]
    counts: dict[str, int]
    seconds: float
    structure: str
    method: str
    backend: str
    solver: str
    ranks: int
    options: dict[str, Any]
    fingerprint: str
    # A without stored zeros, and Δ's entries if the structure is sparse. Otherwise Δ = U S V*.
    # `_mass` is E, or None for I.
    _matrix: RowMatrix
    _entries: RowMatrix | None
    robustness: float | None = None
    labels: tuple[str, ...] | None = None
    _mass: RowMatrix | None = None
    parameters: np.ndarray | None = None
    parameter_names: tuple[str, ...] | None = None
    weights: str | None = None

    @property
    def n(self) -> int:
        """The order of A."""
        return self._matrix.layout.n

    @property
    def rank(self) -> int:
        """The rank of U S V*. Its projection on a sparse structure usually has a higher one."""
        return min(self.S.shape)

    @property
    def eigenvalues_before(self) -> np.ndarray:
        """The eigenvalues of A that were computed, outermost first."""
        return self.before.computed

    @property
    def eigenvalues_after(self) -> np.ndarray:
        """The eigenvalues of A + Δ that were computed, outermost first."""
        return self.after.computed

    def operator(self) -> LinearOperator:
        """A + Δ and its adjoint, never formed. Under MPI it maps this rank's rows to themselves."""
        A, Delta, rows = self._matrix, self._delta, self._matrix.layout.rows

        def apply(X: np.ndarray) -> np.ndarray:
            X = np.asarray(X, np.result_type(X.dtype, float))
            return A @ X + Delta @ X

        def apply_adjoint(X: np.ndarray) -> np.ndarray:
            X = np.asarray(X, np.result_type(X.dtype, float))
            change = Delta.H @ X if isinstance(Delta, LowRank) else Delta.adjoint_times(X)
            return A.adjoint_times(X) + change

        return LinearOperator(
            (rows, rows), apply, apply_adjoint, apply, self._dtype, rmatmat=apply_adjoint
        )

    def perturbation(self) -> sp.csr_array | np.ndarray:
        """Δ, in the form of `to_matrix`."""
        Delta, layout = self._delta, self._matrix.layout
        if isinstance(Delta, RowMatrix):
            return Delta.local.copy()
        if not self.S.any():
            return sp.csr_array((layout.rows, layout.n), dtype=self._dtype)
        with layout.comm.together():
            check_dense_size(self.n)
        hermitian = self.structure == "symmetric"
        return layout.own(layout.comm.shared(_dense, Delta.gathered(), hermitian))

    def to_matrix(self) -> sp.csr_array | np.ndarray:
        """A + Δ; under MPI, this rank's rows of it.

        It is sparse if the structure is, or if Δ = 0. Otherwise it is a dense array, and n > 5000
        raises `InputError`; `operator` serves at any n.
        """
        require_entries(self._matrix, "forming A + Δ")
        Delta, A = self.perturbation(), self._matrix.local
        return sp.csr_array(A + Delta) if sp.issparse(Delta) else A.toarray() + Delta

    def largest_changes(self, count: int = 10) -> list[Change]:
        """The entries of A that change most, largest first. No n×n array is formed."""
        layout = self._matrix.layout
        with layout.comm.together():
            if not isinstance(count, numbers.Integral) or count < 1:
                raise InputError(f"count must be a positive integer, not {count!r}")
        rows, columns, values = largest_entries(self._delta, count)
        old = self._old_entries(rows, columns)
        table = (np.asarray(part).ravel().tolist() for part in (rows, columns, old, values))
        own = [Change(*entry) for entry in zip(*table, strict=True)]
        changes = [change for part in layout.comm.allgather(own) for change in part]
        changes.sort(key=lambda entry: (-abs(entry.change), entry[:2]))
        return [change.labelled(self.labels) for change in changes[:count]]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a folder that `load_result`, or NumPy alone, can read.

        Without `overwrite`, nothing is replaced but an unfinished result for the same matrix.
        """
        require_entries(self._matrix, "saving")
        save_result(self, folder, overwrite)

    def __repr__(self) -> str:
        unfinished = "" if self.finished else ", finished=False"
        ends = {
            "abscissa": self.abscissa,
            "radius": self.after.radius,
            "damping": self.after.damping,
        }
        shown = ", ".join(f"{name}={ends[name]:.6g}" for name in measures(self.options))
        return (
            f"Result(stable={self.stable}, distance={self.distance:.6g}, rank={self.rank}, "
            f"{shown}, n={self.n}, structure={self.structure!r}, "
            f"method={self.method!r}, converged={self.converged}{unfinished})"
        )

    def _old_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        A, layout = self._matrix, self._matrix.layout
        if not isinstance(A, MatrixFree):
            return A.local[rows - layout.start, columns] if len(rows) else np.zeros(0)
        wanted = np.unique(layout.gather(columns))
        units = np.arange(layout.start, layout.stop)[:, None] == wanted
        return (A @ units.astype(float))[rows - layout.start, np.searchsorted(wanted, columns)]

    @property
    def _delta(self) -> RowMatrix | LowRank:
        if self._entries is not None:
            return self._entries
        return LowRank(self._matrix.layout, self.U, self.S, self.V)

    @property
    def _region(self) -> Region:
        options = self.options
        return region_of(
            self.after.delta, options.get("region", "half-plane"), options.get("damping")
        )

    @property
    def _dtype(self) -> np.dtype:
        parts = (self.U, self.S, self.V) if self._entries is None else (self._entries.data,)
        return np.result_type(self._matrix.data, *parts)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a folder that `Result.save` or ``--out`` wrote, on any number of ranks.

    The whole result is loaded into this process. A folder that is damaged, or was written in a
    newer format, raises `InputError`.
    """
    return read_result(folder, Result)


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
