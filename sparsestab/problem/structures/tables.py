"""Fast forms of C ↦ diagonal blocks of P*·Π(P C Q*)·Q, for a block diagonal C.

C and its image are vectors of N = Σ k² numbers: each k×k block in turn, row by row. With the
Jacobian J[(i, j), (a, b)] = P[i, a]·conj(Q[j, b]), the map is J*·Π·J. Costs are counted in
multiplications of a matrix product.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_blas_funcs

from ...linalg.rowmatrix import RowMatrix

Gram = Callable[[np.ndarray], np.ndarray]

# Scratch arrays hold about this many numbers, and no table more than the second.
SCRATCH, LARGEST_TABLE = 1 << 20, 1 << 25
# The cost of an operation that waits for memory, and of a call of NumPy.
STREAMED, CALL = 16, 30_000
# A map is expected to be used so often, and after that twice as often again as it has been.
USES = 16


class Blocks:
    """Entry e of the vector lies in row `rows[e]` and column `columns[e]` of the matrix C."""

    def __init__(self, sizes: Sequence[int] | np.ndarray) -> None:
        k = np.asarray(sizes, int)
        self.order, self.count = int(k.sum()), int(k @ k)
        starts, firsts = np.cumsum(k) - k, np.cumsum(k * k) - k * k
        self.rows, self.columns, self.transposed = np.empty((3, self.count), int)
        # Blocks of one size are multiplied in one call.
        self.groups: list[tuple[np.ndarray, np.ndarray]] = []
        for size in np.unique(k[k > 0]):
            lines = starts[k == size, None] + np.arange(size)
            entries = firsts[k == size, None, None] + np.arange(size * size).reshape(size, size)
            self.rows[entries], self.columns[entries] = lines[:, :, None], lines[:, None, :]
            self.transposed[entries] = entries.swapaxes(1, 2)
            self.groups.append((lines, entries))
        self._is_whole = self.count == self.order**2

    def times(self, P: np.ndarray, c: np.ndarray) -> np.ndarray:
        """P C."""
        if self._is_whole:
            return P @ c.reshape(self.order, self.order)
        product = np.empty((self.order, len(P)), np.result_type(P, c))
        for lines, entries in self.groups:
            product[lines] = c[entries].swapaxes(1, 2) @ P.T[lines]
        return product.T

    def of_product(self, L: np.ndarray, R: np.ndarray) -> np.ndarray:
        """The diagonal blocks of L R."""
        if self._is_whole:
            return (L @ R).ravel()
        image = np.empty(self.count, np.result_type(L, R))
        for lines, entries in self.groups:
            image[entries] = L[lines] @ R.T[lines].swapaxes(1, 2)
        return image

    def jacobian(self, P: np.ndarray, Q: np.ndarray) -> np.ndarray:
        """The rows of J for entries that lie in these rows of P and Q."""
        if self._is_whole:
            return (P[:, :, None] * Q.conj()[:, None, :]).reshape(len(P), self.count)
        return P.take(self.rows, 1) * Q.conj().take(self.columns, 1)


def two_sided(blocks: Blocks, L: np.ndarray, R: np.ndarray) -> Gram:
    """C ↦ the diagonal blocks of L C R."""
    products = 2 * blocks.count * blocks.order + (8 * len(blocks.groups) - 6) * CALL
    if STREAMED / 4 * blocks.count**2 < products + 2 * STREAMED * blocks.order**2:
        rows, columns = blocks.rows, blocks.columns
        table = L[np.ix_(rows, rows)] * R.T[np.ix_(columns, columns)]
        return lambda c: table @ c
    L, R = np.asfortranarray(L), np.asfortranarray(R)
    return lambda c: blocks.of_product(blocks.times(L, c), R)


def through(J: np.ndarray, is_real: bool) -> Gram:
    """J*J, or J*·Re(J·) if the unknowns, to which the rows of J belong, are real."""
    if is_real and np.iscomplexobj(J):
        real = through(np.ascontiguousarray(J.conj()).view(float), True)
        return lambda c: real(np.ascontiguousarray(c).view(float)).view(complex)
    adjoint = J.conj().T
    if 2 * len(J) > J.shape[1]:
        table = adjoint @ J
        return lambda c: table @ c
    return lambda c: adjoint @ (J @ c)


def ends(
    S: RowMatrix, P: np.ndarray, Q: np.ndarray, step: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Chunks of the stored entries (i, j) of S, with the rows i of P and the rows j of Q."""
    Q, rows, columns = S.halo.extend(Q), S.row_indices() - S.layout.start, S.halo.columns
    for first in range(0, len(columns), step):
        part = slice(first, first + step)
        yield part, P.take(rows[part], 0), Q.take(columns[part], 0)


def combined_jacobian(
    blocks: Blocks, S: RowMatrix, T: sp.csr_array, P: np.ndarray, Q: np.ndarray
) -> np.ndarray:
    """T*J, where each column of T lists a matrix on the stored entries of S."""
    J = np.zeros((T.shape[1], blocks.count), P.dtype)
    if T.nnz * blocks.count * STREAMED < T.shape[1] * 10 * CALL * len(blocks.groups):
        for part, left, right in ends(S, P, Q, max(16, SCRATCH // blocks.count)):
            J += T[part].conj().T @ blocks.jacobian(left, right)
        return S.layout.comm.sum(J)
    Q, rows, by_column = S.halo.extend(Q), S.row_indices() - S.layout.start, T.tocsc()
    step = max(16, SCRATCH // blocks.order)
    for j, (start, stop) in enumerate(zip(by_column.indptr, by_column.indptr[1:], strict=False)):
        for first in range(start, stop, step):
            part = slice(first, min(first + step, stop))
            on, values = by_column.indices[part], by_column.data[part, None]
            J[j] += blocks.of_product(P[rows[on]].T, (values * Q[S.halo.columns[on]]).conj())
    return S.layout.comm.sum(J)


def once_it_pays(product: Gram, table: Callable[[int], Gram | None]) -> Gram:
    """The `product`, until `table` gives a map that is cheaper over the uses to be expected."""
    best, uses, due = None, 0, 0

    def either(c: np.ndarray) -> np.ndarray:
        nonlocal best, uses, due
        if best is None and uses == due:
            due = max(2 * uses, USES)
            best = table(due)
        uses += 1
        return (best or product)(c)

    return either


def over_entries(
    blocks: Blocks,
    W: RowMatrix,
    P: np.ndarray,
    Q: np.ndarray,
    mirrored: bool,
    budget: float,
    uses: int,
) -> Gram | None:
    """J*·W·J by a table, if that costs less than `budget` for each of so many `uses`.

    Π keeps the stored entries of W, times their weights. If `mirrored` it takes the Hermitian part.
    """
    comm, k, N = W.layout.comm, blocks.order, blocks.count
    counts = np.array([np.count_nonzero(W.data), np.count_nonzero(np.diff(W.local.indptr))])
    entries, rows = comm.sum(counts) / comm.size
    pairs = k * k if mirrored or np.iscomplexobj(P) else k * (k + 1) / 2
    by_rows = (1 + mirrored) * pairs * (rows * pairs + STREAMED * (entries / 2 + 3 * rows))
    by_rows = by_rows if k**4 <= LARGEST_TABLE else np.inf
    by_entries = entries * N * (N / 2 + 3 * STREAMED * (1 + mirrored))
    if comm.size == 1 and 4 * entries < N and entries * N <= LARGEST_TABLE and not mirrored:
        if STREAMED / 2 * entries * N > budget:
            return None
        return through(np.vstack([np.zeros((0, N)), *_weighted(blocks, W, P, Q, False)]), False)
    if N * N > LARGEST_TABLE or min(by_rows, by_entries) / uses + STREAMED / 8 * N * N > budget:
        return None
    if by_entries < by_rows:
        return _by_entries(blocks, W, P, Q, mirrored)
    (a, b), (c, d) = np.ix_(blocks.rows, blocks.rows), np.ix_(blocks.columns, blocks.columns)
    table = _by_rows(W, P, P, Q, Q)[a, b, d, c]
    if not mirrored:
        # It is Hermitian, and reading one triangle takes half the time.
        product = get_blas_funcs("hemv" if np.iscomplexobj(table) else "symv", (table,))
        table = np.asfortranarray(table.T.conj())
        return lambda x: product(1.0, table, x)
    other = _by_rows(W, P, Q, P, Q)[a, d, b, c]
    return lambda x: (table @ x + other @ x.conj()) / 2


def _weighted(
    blocks: Blocks, W: RowMatrix, P: np.ndarray, Q: np.ndarray, mirrored: bool
) -> Iterator[np.ndarray]:
    """Chunks of the rows of √W·Π·J. A complex `mirrored` one is real, for real coordinates."""
    k, roots = blocks.order, np.sqrt(W.data)[:, None]
    if mirrored:
        P, Q = np.hstack([P, Q]), np.hstack([Q, P])
    for part, left, right in ends(W, P, Q, max(256, SCRATCH // blocks.count)):
        kept = roots[part, 0] > 0
        left, right = (roots[part] * left)[kept], right[kept]
        J = blocks.jacobian(left[:, :k], right[:, :k])
        if mirrored:
            mirror = blocks.jacobian(right[:, k:], left[:, k:])
            plus, minus = (J + mirror).conj() / 2, 1j * (J - mirror).conj() / 2
            J = np.vstack([plus, minus]).view(float) if np.iscomplexobj(J) else plus
        yield J


def _by_entries(blocks: Blocks, W: RowMatrix, P: np.ndarray, Q: np.ndarray, mirrored: bool) -> Gram:
    """One triangle of the table, at the cost of nnz·N²/2."""
    is_complex = np.iscomplexobj(P) and not mirrored
    size = blocks.count * (1 + (np.iscomplexobj(P) and mirrored))
    table = np.zeros((size, size), complex if is_complex else float, order="F")
    update, product = get_blas_funcs(("herk", "hemv") if is_complex else ("syrk", "symv"), (table,))
    for J in _weighted(blocks, W, P, Q, mirrored):
        if len(J):
            table = update(1.0, J.conj().T, beta=1.0, c=table, overwrite_c=True)
    table = W.layout.comm.sum(table.T).T
    return lambda c: product(1.0, table, np.ascontiguousarray(c).view(table.dtype)).view(c.dtype)


def _by_rows(
    W: RowMatrix, P: np.ndarray, Q: np.ndarray, R: np.ndarray, S: np.ndarray
) -> np.ndarray:
    """T[a, b, c, d] = Σᵢⱼ W[i, j] conj(P[i, a]) Q[i, b] conj(R[j, c]) S[j, d].

    Summing over j first costs nnz·k² + n·k⁴, where entry by entry would cost nnz·k⁴.
    """
    k = P.shape[1]
    first, second = np.indices((k, k)).reshape(2, -1)
    pair = np.arange(k * k).reshape(k, k)
    if P is Q and not np.iscomplexobj(P):  # Then T is symmetric in a and b, and in c and d.
        first, second = np.triu_indices(k)
        pair[first, second] = pair[second, first] = np.arange(len(first))
    R, S = W.halo.extend(R), W.halo.extend(S)
    total, step = np.zeros((len(first), len(first)), P.dtype), max(64, SCRATCH // (k * k))
    used = np.flatnonzero(np.diff(W.local.indptr))
    for start in range(0, len(used), step):
        part = used[start : start + step]
        rows, sums = W.compact[part], np.zeros((len(part), len(first)), P.dtype)
        needed = np.flatnonzero(np.bincount(rows.indices))
        for on in np.array_split(needed, 1 + len(needed) // (8 * step)):
            sums += rows[:, on] @ (R[on].conj().take(first, 1) * S[on].take(second, 1))
        total += (P[part].conj().take(first, 1) * Q[part].take(second, 1)).T @ sums
    return W.layout.comm.sum(total)[pair[:, :, None, None], pair]
