"""Where a perturbation is large, found without forming it."""

from typing import NamedTuple

import numpy as np

from ..linalg.lowrank import LowRank
from ..linalg.rowmatrix import RowMatrix

# Rows, columns and values.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]

# The rows of a factor are split into at most this many groups, of at least this many rows.
MOST_GROUPS = 1024
GROUP_ROWS = 128
# A block whose bound exceeds the entries in hand by less than this share holds only ties.
TIE = 1e-12


class _Entry(NamedTuple):
    row: int
    column: int
    old: float | complex
    change: float | complex


class Change(_Entry):
    """A[row, column], which was `old`, becomes `old + change`. Indices count from 0.

    `name` is "fox ← hare" for the effect of hare (the column) on fox (the row), or "A[0, 1]" if
    there are no labels. In a model of second order it is "C: fox ← hare" or "K[0, 1]". It is no
    item of the tuple.
    """

    _name: str | None = None

    def labelled(self, labels: tuple[str, ...] | None, matrix: str = "A") -> "Change":
        if labels:
            prefix = "" if matrix == "A" else f"{matrix}: "
            return self.named(f"{prefix}{labels[self.row]} ← {labels[self.column]}")
        return self if matrix == "A" else self.named(f"{matrix}[{self.row}, {self.column}]")

    def named(self, name: str) -> "Change":
        other = Change(*self)
        other._name = name
        return other

    @property
    def name(self) -> str:
        return self._name or f"A[{self.row}, {self.column}]"

    def __str__(self) -> str:
        return f"{self.name}: {self.old:.4g} changes by {self.change:+.4g}"

    def __repr__(self) -> str:
        plain = super().__repr__()
        return f"{plain[:-1]}, name={self._name!r})" if self._name else plain


class Bound(NamedTuple):
    """A parameter or a gain that lies at its "lower" or its "upper" bound."""

    name: str
    side: str
    value: float

    def __str__(self) -> str:
        return f"{self.name} = {self.value:g} ({self.side})"


def largest_entries(Delta: RowMatrix | LowRank, count: int) -> Entries:
    """The `count` nonzero entries of largest modulus in this rank's rows. Collective."""
    if isinstance(Delta, RowMatrix):
        return _largest((Delta.row_indices(), Delta.local.indices, Delta.data), count)
    layout, comm = Delta.layout, Delta.layout.comm
    best = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    if not Delta.S.any():
        return best
    left, right, scale = _balanced(Delta)
    for source in range(comm.size):
        part = comm.allgather(right if comm.rank == source else None)[source]
        if part is not None and len(part) and len(left):
            best = _search(left, part, layout.offsets[source], best, count)
    return best[0] + layout.start, best[1], best[2] * scale


def block_norms(Delta: RowMatrix | LowRank, blocks: int) -> np.ndarray:
    """The Frobenius norm of each block of a `blocks`×`blocks` partition. Collective."""
    layout, comm = Delta.layout, Delta.layout.comm

    def block_of(indices: np.ndarray) -> np.ndarray:
        return indices.astype(np.int64) * blocks // layout.n

    if isinstance(Delta, RowMatrix):
        scale = comm.max(abs(Delta.data).max(initial=0)) or 1.0
        places = block_of(Delta.row_indices()) * blocks + block_of(Delta.local.indices)
        squares = np.bincount(places, abs(Delta.data / scale) ** 2, blocks**2).astype(float)
        return scale * np.sqrt(comm.sum(squares)).reshape(blocks, blocks)
    if not Delta.S.any():
        return np.zeros((blocks, blocks))
    # ‖L Rᵀ‖² is the sum of the entries of (L*L) ∘ (R*R).
    left, right, scale = _balanced(Delta)
    cuts = np.searchsorted(block_of(np.arange(layout.start, layout.stop)), np.arange(1, blocks))
    first, second = (
        comm.sum(np.array([(part.conj().T @ part).ravel() for part in np.split(factor, cuts)]))
        for factor in (left, right)
    )
    return scale * np.sqrt(np.maximum((first @ second.T).real, 0))


def _balanced(Z: LowRank) -> tuple[np.ndarray, np.ndarray, float]:
    """L, R and c with U S V* = c·L Rᵀ, where L and R share the singular values evenly."""
    scale = float(abs(Z.S).max())
    P, sigma, Qh = Z.layout.comm.shared(np.linalg.svd, Z.S / scale, full_matrices=False)
    return Z.U @ (P * np.sqrt(sigma)), Z.V.conj() @ (Qh.T * np.sqrt(sigma)), scale


def _search(left: np.ndarray, right: np.ndarray, offset: int, best: Entries, count: int) -> Entries:
    """Improve `best` by the entries of L Rᵀ, whose columns are numbered from `offset`.

    Similar rows are grouped into balls. Two balls bound a block of entries, and blocks are formed
    in the order of their bounds until no bound exceeds the entries in hand.
    """
    row_groups, column_groups = _groups(left), _groups(right)
    (a, a_radius, a_longest), (b, b_radius, b_longest) = (
        _balls(left, row_groups),
        _balls(right, column_groups),
    )
    bounds = abs(a @ b.T) + np.outer(a_radius, b_longest)
    bounds += np.outer(np.linalg.norm(a, axis=1), b_radius)
    bounds = np.minimum(bounds, np.outer(a_longest, b_longest))
    for place in np.argsort(-bounds, axis=None, kind="stable"):
        floor = abs(best[2][-1]) if len(best[2]) == count else 0.0
        if bounds.flat[place] <= floor * (1 + TIE):
            break
        rows = row_groups[place // len(column_groups)]
        columns = column_groups[place % len(column_groups)]
        block = left[rows] @ right[columns].T
        i, j = np.nonzero(abs(block) > floor)
        found = zip(best, (rows[i], columns[j] + offset, block[i, j]), strict=True)
        i, j, values = (np.concatenate(pair) for pair in found)
        best = _largest((i, j, values), count)
    return best


def _groups(X: np.ndarray) -> list[np.ndarray]:
    """Halve the rows again and again, across the coordinate in which they spread most."""
    points = np.hstack([X.real, X.imag]) if np.iscomplexobj(X) else X
    groups = [np.arange(len(X))]
    while len(groups) < MOST_GROUPS and len(groups[0]) >= 2 * GROUP_ROWS:
        halves = []
        for group in groups:
            own, middle = points[group], len(group) // 2
            order = np.argpartition(own[:, np.argmax(np.ptp(own, axis=0))], middle)
            halves += [group[order[:middle]], group[order[middle:]]]
        groups = halves
    return groups


def _balls(X: np.ndarray, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's centre, its radius, and the length of its longest row."""
    centres = np.array([X[group].mean(axis=0) for group in groups])
    radii = [np.linalg.norm(X[g] - c, axis=1).max() for g, c in zip(groups, centres, strict=True)]
    lengths = np.linalg.norm(X, axis=1)
    return centres, np.array(radii), np.array([lengths[group].max() for group in groups])


def _largest(entries: Entries, count: int) -> Entries:
    sizes = abs(entries[2])
    chosen = np.flatnonzero(sizes)
    if len(chosen) > count:
        chosen = chosen[np.argpartition(-sizes[chosen], count)[:count]]
    chosen = chosen[np.argsort(-sizes[chosen], kind="stable")]
    return entries[0][chosen], entries[1][chosen], entries[2][chosen]
