"""Factorise the first-order form of M·x″ + C·x′ + K·x = 0 at half its order.

After a shift, each equation x′ = γv is a row with two entries, −σx + γv. It leaves one free unknown
of the two. In those, the other equations are σ²M + σC + K, but for a scaling of rows and columns.
Such rows are found in the matrix itself, so it does not matter who made the first-order form.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..linalg.layout import Layout
from ..linalg.rowmatrix import RowMatrix
from .resolvent import Factor

# The elimination pays if it takes this share of the rows. A second-order model has one half.
LEAST_SHARE = 1 / 4


def at_half_order(K: RowMatrix, factor: Callable[[RowMatrix], Factor]) -> Factor:
    """An LU of K. `factor` gets what is left of it without its rows x′ = γv, if it has many."""
    rows, entries = _pairs(K)
    if K.layout.comm.sum(len(rows)) < LEAST_SHARE * K.layout.n:
        return factor(K)
    return Halved(K, rows, entries, factor)


class Halved:
    """K⁻¹ = P + N (H N)⁻¹ (I − K P) on the rows H of K that are not among the short `rows`.

    The columns of N span the null space of the short rows, and P is a right inverse of those.
    """

    def __init__(
        self,
        K: RowMatrix,
        rows: np.ndarray,
        entries: np.ndarray,
        factor: Callable[[RowMatrix], Factor],
    ) -> None:
        layout, own = K.layout, np.arange(K.layout.rows)
        partners = K.halo.columns[entries]
        self._K, self._kept = K, np.delete(own, rows)
        # Of its two unknowns, a row is solved for the one whose column it dominates more. So no
        # small σ is divided by, and no column with a penalty is added to another.
        sums = K.with_data(abs(K.data)).adjoint_times(np.ones(layout.rows))
        columns = np.stack([rows, partners])
        values = np.stack([K.diagonal()[rows], K.data[entries]])
        on_diagonal = abs(values[0]) * sums[partners] > abs(values[1]) * sums[rows]
        pivots, others = np.where(on_diagonal, values, values[::-1])
        solved = np.where(on_diagonal, *columns)
        weights = np.ones(layout.rows, K.data.dtype)
        weights[solved] = -others / pivots
        numbers = np.zeros(layout.rows, int)
        numbers[self._kept] = own[: len(self._kept)]
        numbers[rows] = numbers[partners]
        self._P = sp.csr_array((1 / pivots, (solved, rows)), shape=(layout.rows,) * 2)
        self._N = sp.csr_array((weights, (own, numbers)), shape=(layout.rows, len(self._kept)))
        self.factor = factor(self._remainder(numbers, weights))
        self.nbytes = self.factor.nbytes + layout.comm.sum(K.data.nbytes)

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        K, N, P = self._K, self._N, self._P
        if not adjoint:
            x = P @ b
            return x + N @ self.factor.solve((b - K @ x)[self._kept], False)
        x = np.zeros_like(b)
        x[self._kept] = self.factor.solve((N.T @ b.conj()).conj(), True)
        return x + (P.T @ (b - K.adjoint_times(x)).conj()).conj()

    def close(self) -> None:
        self.factor.close()

    def _remainder(self, numbers: np.ndarray, weights: np.ndarray) -> RowMatrix:
        """H N, where row i of N has the one entry `weights[i]`, in the column `numbers[i]`."""
        halo, H = self._K.halo, self._K.compact[self._kept]
        layout = Layout.of_rows(len(self._kept), halo.layout.comm)
        columns = halo.extend(numbers + layout.start).astype(H.indices.dtype)[H.indices]
        parts = H.data * halo.extend(weights)[H.indices], columns, H.indptr
        local = sp.csr_array(parts, shape=(layout.rows, layout.n))
        local.sum_duplicates()
        return RowMatrix(layout, local)


def _pairs(K: RowMatrix) -> tuple[np.ndarray, np.ndarray]:
    """Own rows with one entry beside the diagonal, and where in `K.data` that is.

    Both unknowns of such a row are this rank's, and neither occurs in another of them.
    """
    count, columns = K.layout.rows, K.halo.columns
    rows = np.flatnonzero(np.diff(K.local.indptr) == 2)
    entries = K.local.indptr[rows]
    entries = entries + (columns[entries] == rows)
    left = (columns[entries] < count) & (K.data[entries] != 0)
    chosen, ends = np.zeros(len(rows), bool), np.stack([rows, columns[entries]])
    # The first row to name an unknown gets it. One that loses to a loser wins the second round.
    for _ in range(2):
        first = np.full(K.halo.width, count)
        np.minimum.at(first, ends[:, left].ravel(), np.tile(rows[left], 2))
        chosen |= left & (first[ends] == rows).all(axis=0)
        left &= ~np.isin(ends, ends[:, chosen]).any(axis=0)
    return rows[chosen], entries[chosen]
