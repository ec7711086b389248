"""The unknowns of an unstructured or a symmetric change, which stay in low-rank factors."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...linalg.layout import Layout
from ...linalg.lowrank import ROUNDING_RANK, LowRank
from ...linalg.orthogonal import qr
from .tables import Blocks, Gram, through, two_sided

# Which of this rank's rows, and which of the columns with the same numbers, may change; or all.
Free = tuple[np.ndarray, np.ndarray] | None


class Factored:
    """Π keeps some disjoint `windows` of rows and columns, and then the Hermitian part if asked."""

    def __init__(self, layout: Layout, windows: Sequence[Free], hermitian: bool = False) -> None:
        self.layout, self.hermitian = layout, hermitian
        self.windows = [w and (w[0] & w[1],) * 2 for w in windows] if hermitian else windows

    def project(self, Z: LowRank) -> LowRank:
        """With orthonormal U and V."""
        total = LowRank.zero(self.layout, Z.S.dtype)
        for window in self.windows if Z.rank else ():
            part = _within(Z, window)
            part = self._hermitian_part(part) if self.hermitian else part.truncated()
            # A QR factorisation may leave rounding in a zero row, and a constraint must stay exact.
            total = total + _within(part, window)
        return total

    def gram(self, blocks: Blocks, P: np.ndarray, Q: np.ndarray, weights: None = None) -> Gram:
        layout, dot, S = self.layout, self.layout.dot, np.eye(blocks.order)
        rows, columns = self.used(False), self.used(True)
        m, p = layout.comm.sum(np.array([rows.sum(), columns.sum()]))
        if m * p <= blocks.order and len(self.windows) == 1 and not self.hermitian:
            P, Q = layout.gather(P[rows]), layout.gather(Q[columns])
            return through(blocks.jacobian(np.repeat(P, p, axis=0), np.tile(Q, (m, 1))), False)
        sides = [_within(LowRank(layout, P, S, Q), window) for window in self.windows]
        plain = reduce(_sum, [two_sided(blocks, dot(Z.U, Z.U), dot(Z.V, Z.V)) for Z in sides])
        if not self.hermitian:
            return plain
        mirrored = reduce(_sum, [two_sided(blocks, *[dot(Z.U, Z.V)] * 2) for Z in sides])
        return lambda c: (plain(c) + mirrored(c[blocks.transposed].conj())) / 2

    def used(self, columns: bool) -> np.ndarray:
        """Which rows, or columns, have an entry that may change."""
        everywhere = np.ones(self.layout.rows, bool)
        return np.any([w[columns] if w else everywhere for w in self.windows], axis=0)

    def diagonal_share(self, d: np.ndarray, sizes: None = None) -> float:
        """‖Π(diag d)‖²."""
        return sum(self.layout.norm(d * (w[0] & w[1]) if w else d) ** 2 for w in self.windows)

    def _hermitian_part(self, Z: LowRank) -> LowRank:
        Q, R = qr(self.layout, np.hstack([Z.U, Z.V]))
        core = R[:, : len(Z.S)] @ Z.S @ R[:, len(Z.S) :].conj().T
        values, vectors = self.layout.comm.shared(np.linalg.eigh, (core + core.conj().T) / 2)
        kept = abs(values) > ROUNDING_RANK * np.linalg.norm(core)
        U = Q @ vectors[:, kept]
        return LowRank(self.layout, U, np.diag(values[kept]).astype(core.dtype), U)


def _sum(first: Gram, second: Gram) -> Gram:
    return lambda c: first(c) + second(c)


def _within(Z: LowRank, window: Free) -> LowRank:
    if window is None:
        return Z
    return LowRank(Z.layout, Z.U * window[0][:, None], Z.S, Z.V * window[1][:, None])
