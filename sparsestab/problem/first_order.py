"""M·x″ + C·x′ + K·x = 0 as a pencil of order 2n, and a change to that pencil as ΔC and ΔK.

With v = x′/γ and any s > 0, the pencil is

    [s  0 ] [x]′   [ 0   sγ ] [x]
    [0  γM] [v]  = [−K  −γC ] [v].

Its unknowns are interleaved, x₀, v₀, x₁, v₁, …, so that one rank owns both of a pair.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..linalg.layout import Layout
from ..linalg.lowrank import LowRank
from ..linalg.rowmatrix import RowMatrix

# The exponents of all doubles lie within ± this.
EXPONENTS = 1100


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """The matrices have one layout, and the user's units. `change` is "C", "K" or "CK"."""

    M: RowMatrix
    C: RowMatrix
    K: RowMatrix
    change: str
    gamma: float = 1.0
    s: float = 1.0

    @classmethod
    def scaled(cls, M: RowMatrix, C: RowMatrix, K: RowMatrix, change: str) -> "FirstOrder":
        """With γ² ≈ ‖K‖/‖M‖ and s ≈ γ‖M‖, which give the blocks of each matrix one size."""
        mass, stiffness = _typical_exponent(M), _typical_exponent(K)
        if mass is None or stiffness is None:
            return cls(M, C, K, change)
        rate = (stiffness - mass) // 2
        return cls(M, C, K, change, 2.0**rate, 2.0 ** (rate + mass))

    @property
    def layout(self) -> Layout:
        order_n = self.K.layout
        return Layout(order_n.comm, tuple(2 * offset for offset in order_n.offsets))

    def pencil(self) -> tuple[RowMatrix, RowMatrix]:
        """Its A and E."""
        order_n = self.K.layout
        own = np.arange(order_n.start, order_n.stop)
        identity = RowMatrix.from_entries(order_n, own, own, np.ones(len(own)))
        top = identity, 0, 1, self.s * self.gamma
        A = self._assembled(top, (self.K, 1, 0, -1.0), (self.C, 1, 1, -self.gamma))
        return A, self._assembled((identity, 0, 0, self.s), (self.M, 1, 1, self.gamma))

    def placed(self, changes: Mapping[str, RowMatrix | LowRank]) -> RowMatrix | LowRank:
        """The change to the pencil's A from those to "C" and "K": all entries, or all factors."""
        blocks, total = [], LowRank.zero(self.layout)
        for name, Delta in changes.items():
            column, factor = self._place(name)
            if isinstance(Delta, RowMatrix):
                blocks.append((Delta, 1, column, factor))
                continue
            U, V = (np.zeros((2 * len(X), X.shape[1]), X.dtype) for X in (Delta.U, Delta.V))
            U[1::2], V[column::2] = Delta.U, Delta.V
            total += LowRank(self.layout, U, factor * Delta.S, V)
        return self._assembled(*blocks) if blocks else total

    def part(self, name: str, Delta: RowMatrix | LowRank) -> RowMatrix | LowRank:
        """The change to C or to K in this change to the pencil's A."""
        (column, factor), order_n = self._place(name), self.K.layout
        if isinstance(Delta, LowRank):
            return LowRank(order_n, Delta.U[1::2], Delta.S / factor, Delta.V[column::2]).truncated()
        rows, columns = Delta.row_indices(), Delta.local.indices
        kept = (rows % 2 == 1) & (columns % 2 == column)
        values = Delta.data[kept] / factor
        return RowMatrix.from_entries(order_n, rows[kept] // 2, columns[kept] // 2, values)

    def _place(self, name: str) -> tuple[int, float]:
        return (0, -1.0) if name == "K" else (1, -self.gamma)

    def _assembled(self, *blocks: tuple[RowMatrix, int, int, float]) -> RowMatrix:
        """Each block comes with its place in the 2×2 form, and a factor."""
        entries = [
            (2 * B.row_indices().astype(int) + i, 2 * B.local.indices.astype(int) + j, c * B.data)
            for B, i, j, c in blocks
        ]
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        return RowMatrix.from_entries(self.layout, rows, columns, values)


def _typical_exponent(B: RowMatrix) -> int | None:
    """⌊log₂⌋ of the median of the rows' largest entries. Unlike a norm, it ignores penalties."""
    starts = B.local.indptr[:-1][np.diff(B.local.indptr) > 0]
    exponents = np.frexp(np.maximum.reduceat(abs(B.data), starts))[1] - 1
    counts = B.layout.comm.sum(np.bincount(exponents + EXPONENTS, minlength=2 * EXPONENTS))
    below = np.cumsum(counts)
    return int(np.searchsorted(below, below[-1] / 2)) - EXPONENTS if below[-1] else None
