"""Eliminate small patches of the graph on each rank, and leave only their borders to the LU.

On a planar graph most fronts of a multifrontal LU are tiny. A solve then spends its time on
bookkeeping and on polling for messages, which more ranks do not shorten. The patches turn those
fronts into local work.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ..linalg.layout import Layout
from ..linalg.rowmatrix import RowMatrix, identity, narrowed
from .fill import return_freed_memory
from .resolvent import Factor
from .superlu import SuperLU

BORDER = -1
# The centres of patches lie more than this many links apart. Wider patches cost more to set up.
SPACING = 6
# A patch with more entries than this would leave a large dense block, and is left to the LU.
PATCH_ENTRIES = 4000
# Condensing pays if every rank has this many rows, and this share of them lies in patches.
LEAST_ROWS, LEAST_SHARE = 2000, 1 / 3
COLUMNS_AT_ONCE = 8


def patches(matrix: RowMatrix) -> np.ndarray | None:
    """The patch of each own row, or `BORDER`. No entry links two patches, or one to another rank.

    None, on all ranks, if they would not pay.
    """
    layout, rows = matrix.layout, matrix.layout.rows
    if min(np.diff(layout.offsets)) < LEAST_ROWS:
        return None
    links, ones = matrix.with_data(np.ones(len(matrix.data))), np.ones(rows)
    own = links.compact[:, :rows]
    shared = (links @ ones > own @ ones) | (links.adjoint_times(ones) > own.T @ ones)
    graph = narrowed(own + own.T + identity(rows))
    labels = dijkstra(
        graph, indices=_centres(graph), unweighted=True, min_only=True, return_predecessors=True
    )[2]
    labels[shared | (np.bincount(labels, np.diff(graph.indptr))[labels] > PATCH_ENTRIES)] = BORDER
    labels[_largest_within(graph, labels, 1) != labels] = BORDER
    labels[0] = BORDER  # The LU needs something to factorise.
    return None if layout.comm.any(np.mean(labels != BORDER) < LEAST_SHARE) else labels


def _largest_within(graph: sp.csr_array, values: np.ndarray, links: int) -> np.ndarray:
    for _ in range(links):
        values = np.maximum.reduceat(values[graph.indices], graph.indptr[:-1])
    return values


def _centres(graph: sp.csr_array) -> np.ndarray:
    """Nodes that are `SPACING` apart and leave no room for another, by Luby's algorithm."""
    lots = np.random.default_rng(0).permutation(graph.shape[0]).astype(np.int32) + 1
    centres = np.zeros(len(lots), bool)
    while lots.any():
        centres |= (lots > 0) & (_largest_within(graph, lots, SPACING) == lots)
        lots[_largest_within(graph, centres, SPACING)] = 0
    return np.flatnonzero(centres)


class Condensed:
    """K = [P R; L Q], with the patches P first. `factor` gets the Schur complement Q − L P⁻¹R.

    No pivot is taken from outside its patch, so the caller must test the accuracy.
    """

    def __init__(
        self, K: RowMatrix, labels: np.ndarray, factor: Callable[[RowMatrix], Factor]
    ) -> None:
        comm = K.layout.comm
        inner, border = np.flatnonzero(labels != BORDER), np.flatnonzero(labels == BORDER)
        self._inner, self._border = inner, border
        self._R, self._L = K.compact[inner][:, border], K.compact[border][:, inner]
        with comm.together():
            self._P = SuperLU(K.compact[inner][:, inner])
        complement = self._complement(K, labels[inner])
        return_freed_memory()
        self._outer = factor(complement)
        self.nbytes = self._outer.nbytes + comm.sum(self._P.nbytes + complement.data.nbytes)

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        def times(forward: sp.csr_array, backward: sp.csr_array, x: np.ndarray) -> np.ndarray:
            return (backward.T @ x.conj()).conj() if adjoint else forward @ x

        x, inner = np.empty_like(b), b[self._inner]
        reduced = b[self._border] - times(self._L, self._R, self._P.solve(inner, adjoint))
        x[self._border] = outer = self._outer.solve(reduced, adjoint)
        x[self._inner] = self._P.solve(inner - times(self._R, self._L, outer), adjoint)
        return x

    def close(self) -> None:
        self._P.close()
        self._outer.close()
        return_freed_memory()

    def _complement(self, K: RowMatrix, labels: np.ndarray) -> RowMatrix:
        border = self._border
        layout = Layout.of_rows(len(border), K.layout.comm)
        numbers = np.full(K.layout.rows, -1, K.local.indices.dtype)
        numbers[border] = np.arange(layout.start, layout.stop)
        numbers = K.halo.extend(numbers)
        kept = np.flatnonzero(numbers >= 0)
        through = self._through(labels)
        through.resize((len(border), len(kept)))
        rows = K.compact[border][:, kept] - through
        parts = rows.data, numbers[kept][rows.indices], rows.indptr
        local = sp.csr_array(parts, shape=(len(border), layout.n))
        local.sum_duplicates()
        return RowMatrix(layout, local)

    def _through(self, labels: np.ndarray) -> sp.csr_array:
        """L P⁻¹R. Patches do not interact, so one solve serves a column of each."""
        R, L, width = self._R.tocoo(), self._L.tocoo(), len(self._border)

        def pairs(inner: np.ndarray, border: np.ndarray) -> tuple[np.ndarray, ...]:
            """The patch and border node of each pair that entries link, and each entry's pair."""
            keys = labels[inner].astype(np.int64) * width + border
            unique, which = np.unique(keys, return_inverse=True)
            return *np.divmod(unique, width), which

        (patch, column, entering), (owner, row, leaving) = pairs(R.row, R.col), pairs(L.col, L.row)
        slot = np.arange(len(patch)) - np.searchsorted(patch, patch)
        slots = slot.max(initial=0) + 1
        packed = sp.csc_array((R.data, (R.row, slot[entering])), shape=(len(labels), slots))
        spread = sp.csr_array((L.data, (leaving, L.col)), shape=(len(row), len(labels)))
        blocks = (packed[:, j : j + COLUMNS_AT_ONCE] for j in range(0, slots, COLUMNS_AT_ONCE))
        values = np.hstack([spread @ self._P.solve(block.toarray(), False) for block in blocks])
        start, stop = np.searchsorted(patch, owner), np.searchsorted(patch, owner, "right")
        i, j = np.nonzero(np.arange(slots) < (stop - start)[:, None])
        return sp.csr_array((values[i, j], (row[i], column[start[i] + j])), shape=(width, width))
