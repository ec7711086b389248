"""A square sparse matrix of which each rank holds some consecutive rows."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .halo import Halo
from .layout import Layout, times


class RowMatrix:
    """`local` is this rank's rows as CSR, with global, sorted, unrepeated column indices.

    It is never modified. Every method is collective.
    """

    def __init__(self, layout: Layout, local: sp.csr_array, halo: Halo | None = None) -> None:
        self.layout = layout
        self.local = local
        self.halo = halo or Halo(layout, local.indices)

    @classmethod
    def from_entries(
        cls, layout: Layout, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> "RowMatrix":
        """Sum entries that any rank may hold, given by global indices."""
        if layout.comm.size > 1:
            owner = layout.owner(rows)
            picks = [np.flatnonzero(owner == rank) for rank in range(layout.comm.size)]
            parts = layout.comm.alltoall([(rows[p], columns[p], values[p]) for p in picks])
            rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        index = np.int32 if max(layout.n, len(values)) < 2**31 else np.int64
        places = (rows - layout.start).astype(index), columns.astype(index)
        local = sp.csr_array((values, places), shape=(layout.rows, layout.n))
        local.sum_duplicates()
        return cls(layout, local)

    @property
    def data(self) -> np.ndarray:
        return self.local.data

    @property
    def is_complex(self) -> bool:
        return self.data.dtype.kind == "c"

    @cached_property
    def compact(self) -> sp.csr_array:
        """The local rows, acting on blocks extended by the halo."""
        parts = self.data, self.halo.columns, self.local.indptr
        return sp.csr_array(parts, shape=(self.layout.rows, self.halo.width))

    @cached_property
    def _compact_transpose(self) -> sp.csc_array:
        return self.compact.T

    def row_indices(self) -> np.ndarray:
        """The global row of each stored entry."""
        rows = np.arange(self.layout.start, self.layout.stop, dtype=self.local.indices.dtype)
        return np.repeat(rows, np.diff(self.local.indptr))

    def with_data(self, data: np.ndarray) -> "RowMatrix":
        """Other values in the same places."""
        local = sp.csr_array((data, self.local.indices, self.local.indptr), shape=self.local.shape)
        return RowMatrix(self.layout, local, self.halo)

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        return times(self.compact, self.halo.extend(X))

    def adjoint_times(self, X: np.ndarray) -> np.ndarray:
        if self.is_complex:
            return self.halo.fold(self._compact_transpose @ X.conj()).conj()
        return self.halo.fold(times(self._compact_transpose, X))

    def scaled(self, factor: float) -> "RowMatrix":
        return self.with_data(self.data * factor)

    def as_complex(self) -> "RowMatrix":
        return self.with_data(self.data.astype(complex, copy=False))

    def rescaled(self, rows: np.ndarray, columns: np.ndarray) -> "RowMatrix":
        """diag(rows)·A·diag(columns), from this rank's parts of both."""
        data = self.data * rows[self.row_indices() - self.layout.start]
        return self.with_data(data * self.halo.extend(columns)[self.halo.columns])

    @cached_property
    def norm(self) -> float:
        """An upper bound on ‖A‖₂."""
        size, ones = self.with_data(abs(self.data)), np.ones(self.layout.rows)
        rows = self.layout.comm.max((size @ ones).max(initial=0))
        columns = self.layout.comm.max(size.adjoint_times(ones).max(initial=0))
        return float(np.sqrt(rows) * np.sqrt(columns))

    def magnitude(self, X: np.ndarray) -> np.ndarray:
        """|A| |X|, the scale of the rounding in A X."""
        return self.with_data(abs(self.data)) @ abs(X)

    def to_dense(self) -> np.ndarray:
        """The whole matrix on every rank; for small problems only."""
        return self.gathered().local.toarray()

    def adjoint(self) -> "RowMatrix":
        return self.from_entries(
            self.layout, self.local.indices, self.row_indices(), self.data.conj()
        )

    def diagonal(self) -> np.ndarray:
        diagonal = np.zeros(self.layout.rows, self.data.dtype)
        on = self.row_indices() == self.local.indices
        diagonal[self.local.indices[on] - self.layout.start] = self.data[on]
        return diagonal

    def widened(self, other: "RowMatrix | None" = None) -> "RowMatrix":
        """The same matrix, with zeros stored on the diagonal and in the places of `other`."""
        diagonal = np.arange(self.layout.start, self.layout.stop)
        stored = [self] if other is None else [self, other]
        rows = np.concatenate([*(part.row_indices() for part in stored), diagonal])
        columns = np.concatenate([*(part.local.indices for part in stored), diagonal])
        values = np.zeros(len(rows), self.data.dtype)
        values[: len(self.data)] = self.data
        return self.from_entries(self.layout, rows, columns, values)

    def shifted(self, shift: complex) -> "RowMatrix":
        """This matrix − shift·I, real if both are, with the whole diagonal stored."""
        on = self.row_indices() == self.local.indices
        if self.layout.comm.any(np.count_nonzero(on) < self.layout.rows):
            return self.widened().shifted(shift)
        data = self.data.astype(complex if self.is_complex or shift.imag else float)
        data[on] -= shift if shift.imag else shift.real
        return self.with_data(data)

    def positions(self, other: "RowMatrix") -> np.ndarray:
        """Where in `data` the places of `other` are; all must be stored here."""
        return np.searchsorted(self._keys(), other._keys())

    def _keys(self) -> np.ndarray:
        return self.row_indices().astype(np.int64) * self.layout.n + self.local.indices

    def gathered(self) -> "RowMatrix":
        """All rows on every rank."""
        if self.layout.comm.size == 1:
            return self
        return RowMatrix(
            Layout.even(self.layout.n), stacked(self.layout.comm.allgather(self.local))
        )


def stacked(parts: list[sp.csr_array]) -> sp.csr_array:
    return sp.csr_array(sp.vstack(parts, format="csr"))


def identity(n: int) -> sp.csr_array:
    return sp.csr_array(sp.dia_array((np.ones(n), 0), shape=(n, n)))


def narrowed(M: sp.csr_array) -> sp.csr_array:
    """A CSR or CSC array with the 32-bit indices that SuperLU, csgraph and PyAMG may insist on."""
    if max(M.nnz, *M.shape) >= 2**31:
        return M
    indices, indptr = (part.astype(np.int32, copy=False) for part in (M.indices, M.indptr))
    return type(M)((M.data, indices, indptr), shape=M.shape)
