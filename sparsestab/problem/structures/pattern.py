"""Unknowns that are single entries of a sparse matrix, which may be tied together."""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...linalg.layout import Layout
from ...linalg.lowrank import LowRank
from ...linalg.rowmatrix import RowMatrix
from .factored import Free
from .tables import (
    CALL,
    STREAMED,
    Blocks,
    Gram,
    combined_jacobian,
    ends,
    once_it_pays,
    over_entries,
    through,
)

# Scratch arrays hold about this many numbers, so that they stay in the processor's cache.
CHUNK = 1 << 17
# No n×n array is made above this order.
MAX_DENSE = 2000
# Scattered nonzeros occupy nearly all diagonals, and filling those would make A + Δ dense.
MAX_TOEPLITZ_ENTRIES = 50_000_000


class Pattern:
    """Π keeps the entries that `support` stores. Subclasses then tie them together in `mix`."""

    is_mirrored = False

    def __init__(self, support: RowMatrix, dtype: np.dtype) -> None:
        self.layout, self.dtype = support.layout, dtype
        self.support = support.with_data(np.ones(len(support.data)))

    def mix(self, values: np.ndarray) -> np.ndarray:
        """Project a matrix that is given by its values on the support."""
        return values

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each entry, the largest of these real values among the entries tied to it."""
        return values

    @cached_property
    def on_diagonal(self) -> np.ndarray:
        return self.support.row_indices() == self.support.local.indices

    @cached_property
    def hermitian(self) -> bool:
        """Whether every member is."""
        is_complex = self.dtype.kind == "c"
        return self.is_mirrored or not self.layout.comm.any(
            is_complex or not self.on_diagonal.all()
        )

    def sampled(self, Z: LowRank) -> np.ndarray:
        """The entries of Z on the support."""
        return self._sampled(Z.U @ Z.S, Z.V.conj())

    def _sampled(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Those of left·rightᵀ."""
        S, values = self.support, np.zeros(len(self.support.data), self.dtype)
        if not left.shape[1]:
            return values
        is_dense = self.layout.n**2 <= min(2 * STREAMED * len(values), MAX_DENSE**2)
        if is_dense and self.layout.comm.size == 1:
            return (left @ right.T)[S.row_indices(), S.local.indices].astype(self.dtype)
        for part, rows, columns in ends(S, left, right, max(1, CHUNK // left.shape[1])):
            values[part] = np.einsum("ij,ij->i", rows, columns)
        return values

    def values_of(self, M: RowMatrix) -> np.ndarray:
        """The entries of M on the support."""
        M = M.widened(self.support)
        return M.data[M.positions(self.support)]

    def used(self, columns: bool) -> np.ndarray:
        """Which rows, or columns, have an entry that may change."""
        ones = np.ones(self.layout.rows)
        return (self.support.adjoint_times(ones) if columns else self.support @ ones) > 0

    @cached_property
    def lines(self) -> tuple[np.ndarray, bool]:
        """The rows in use, or the columns if they are fewer; and whether these are the columns."""
        layout = self.layout
        rows, columns = (np.flatnonzero(self.used(side)) + layout.start for side in (False, True))
        by_columns = layout.comm.sum(len(columns)) <= layout.comm.sum(len(rows))
        return layout.gather(columns if by_columns else rows), by_columns

    def factors(self, values: np.ndarray) -> LowRank:
        """Exact factors of the matrix with these values, with a column for each of `lines`."""
        layout, M, (lines, by_columns) = self.layout, self.support.with_data(values), self.lines
        picks = (np.arange(layout.start, layout.stop)[:, None] == lines).astype(self.dtype)
        U, V = (M @ picks, picks) if by_columns else (picks, M.adjoint_times(picks))
        return LowRank(layout, U, np.eye(len(lines), dtype=self.dtype), V)

    def diagonal_share(self, d: np.ndarray, sizes: np.ndarray | None = None) -> float:
        """‖sizes∘Π(diag d)‖²."""
        values = self.on_diagonal * d[self.support.row_indices() - self.layout.start]
        values = self.mix(values.astype(self.dtype))
        return self.layout.norm(values if sizes is None else sizes * values) ** 2

    def gram(
        self, blocks: Blocks, P: np.ndarray, Q: np.ndarray, weights: np.ndarray | None
    ) -> Gram:
        """C ↦ P*(W∘Π(P C Q*))Q. Entries that are tied together have equal `weights`."""
        W, comm = self._weighted(weights), self.layout.comm
        cost = self.layout.n * blocks.count + STREAMED * comm.sum(len(W.data)) * blocks.order
        budget = 2 * cost / comm.size + 30 * CALL
        table = partial(over_entries, blocks, W, P, Q, self.is_mirrored, budget)
        return once_it_pays(self._product(blocks, P, Q, W), table)

    def _weighted(self, weights: np.ndarray | None) -> RowMatrix:
        return self.support if weights is None else self.support.with_data(weights)

    def _product(self, blocks: Blocks, P: np.ndarray, Q: np.ndarray, W: RowMatrix) -> Gram:
        comm, adjoint, right = self.layout.comm, P.conj().T, np.ascontiguousarray(Q.conj())

        def product(c: np.ndarray) -> np.ndarray:
            values = self.mix(self._sampled(blocks.times(P, c), right))
            return comm.sum(blocks.of_product(adjoint, W.with_data(W.data * values) @ Q))

        return product


class SymmetricPattern(Pattern):
    """Entry (i, j) may change if both it and (j, i) are stored in `places`."""

    is_mirrored = True

    def __init__(self, places: RowMatrix, dtype: np.dtype) -> None:
        ones = places.with_data(np.ones(len(places.data)))
        both = sp.csr_array(ones.local.multiply(ones.adjoint().local))
        both.sort_indices()
        super().__init__(RowMatrix(places.layout, both), dtype)

    def mix(self, values: np.ndarray) -> np.ndarray:
        return (values + self.support.with_data(values).adjoint().data) / 2

    def largest(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, self.support.with_data(values).adjoint().data)


class Toeplitz(Pattern):
    """Constant along each diagonal that `places` occupies; or in every `period`-th row of it."""

    def __init__(self, places: RowMatrix, dtype: np.dtype, free: Free, period: int = 1) -> None:
        def keys_of(M: RowMatrix) -> np.ndarray:
            rows = M.row_indices().astype(np.int64)
            return (M.local.indices - rows) * period + rows % period

        layout = places.layout
        keys = np.unique(layout.gather(np.unique(keys_of(places))))
        offsets, phases = np.divmod(keys, period)
        entries = (layout.n - abs(offsets)).sum() // period
        if entries > MAX_TOEPLITZ_ENTRIES * layout.comm.size:
            raise InputError(
                f"the matrix occupies {len(keys)} diagonals, so a Toeplitz perturbation would "
                f"have {entries} entries; the limit is {MAX_TOEPLITZ_ENTRIES} a rank"
            )
        runs = [
            np.arange(max(layout.start, -k) + phase, min(layout.stop, layout.n - k), period)
            for k, phase in zip(offsets, phases, strict=True)
        ]
        rows = np.concatenate([np.zeros(0, int), *runs])
        columns = rows + np.repeat(offsets, [len(run) for run in runs])
        support = RowMatrix.from_entries(layout, rows, columns, np.ones(len(rows)))
        super().__init__(confined(support, free), dtype)
        self._class = np.searchsorted(keys, keys_of(self.support))
        self._lengths = layout.comm.sum(np.bincount(self._class, minlength=len(keys))).clip(1)

    def mix(self, values: np.ndarray) -> np.ndarray:
        sums = np.bincount(self._class, values.real, len(self._lengths)).astype(values.dtype)
        if np.iscomplexobj(values):
            sums += 1j * np.bincount(self._class, values.imag, len(self._lengths))
        return (self.layout.comm.sum(sums) / self._lengths)[self._class]

    def largest(self, values: np.ndarray) -> np.ndarray:
        own = np.full(len(self._lengths), -np.inf)
        np.maximum.at(own, self._class, values)
        return np.max(self.layout.comm.allgather(own), axis=0)[self._class]

    def gram(
        self, blocks: Blocks, P: np.ndarray, Q: np.ndarray, weights: np.ndarray | None
    ) -> Gram:
        W, count = self._weighted(weights), len(self._class)
        entries = np.sqrt(W.data / self._lengths[self._class]), (np.arange(count), self._class)
        T = sp.csr_array(entries, shape=(count, len(self._lengths)))
        return through(combined_jacobian(blocks, W, T, P, Q), False)


def confined(support: RowMatrix, free: Free) -> RowMatrix:
    """The entries of `support` that lie in a free row and a free column."""
    if free is None:
        return support
    in_column = support.halo.extend(free[1].astype(float))[support.halo.columns] > 0
    return selected(support, free[0][support.row_indices() - support.layout.start] & in_column)


def selected(M: RowMatrix, kept: np.ndarray) -> RowMatrix:
    rows, columns = M.row_indices()[kept], M.local.indices[kept]
    return RowMatrix.from_entries(M.layout, rows, columns, M.data[kept])


def identity(layout: Layout) -> RowMatrix:
    own = np.arange(layout.start, layout.stop)
    return RowMatrix.from_entries(layout, own, own, np.ones(len(own)))
