"""Matrices held as U S V*."""

from dataclasses import dataclass

import numpy as np

from .layout import Layout, times
from .orthogonal import qr

# Singular values below this share of the norm are rounding.
ROUNDING_RANK = 1e-14


@dataclass(frozen=True, eq=False)
class LowRank:
    """U S V*, with this rank's rows of U and V, and the same small S on every rank."""

    layout: Layout
    U: np.ndarray
    S: np.ndarray
    V: np.ndarray

    @classmethod
    def zero(cls, layout: Layout, dtype: np.dtype | type = float) -> "LowRank":
        empty = np.zeros((layout.rows, 0), dtype)
        return cls(layout, empty, np.zeros((0, 0), dtype), empty)

    @classmethod
    def from_dense(cls, layout: Layout, M: np.ndarray) -> "LowRank":
        identity = layout.own(np.eye(layout.n, dtype=M.dtype))
        return cls(layout, identity, M, identity)

    @property
    def rank(self) -> int:
        return min(self.S.shape)

    @property
    def H(self) -> "LowRank":
        return LowRank(self.layout, self.V, self.S.conj().T, self.U)

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        return times(self.U, self.S @ self.layout.dot(self.V, X))

    def __rmul__(self, factor: float) -> "LowRank":
        return LowRank(self.layout, self.U, factor * self.S, self.V)

    def __add__(self, other: "LowRank") -> "LowRank":
        if not (self.rank and other.rank):
            return self if self.rank else other
        (p, q), (r, s) = self.S.shape, other.S.shape
        S = np.zeros((p + r, q + s), np.result_type(self.S, other.S))
        S[:p, :q], S[p:, q:] = self.S, other.S
        return LowRank(self.layout, np.hstack([self.U, other.U]), S, np.hstack([self.V, other.V]))

    def inner(self, other: "LowRank") -> float:
        """The real Frobenius inner product."""
        dot = self.layout.dot
        return float(np.vdot(self.S, dot(self.U, other.U) @ other.S @ dot(other.V, self.V)).real)

    def between(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """X* (U S V*) Y."""
        return self.layout.dot(X, self.U) @ self.S @ self.layout.dot(self.V, Y)

    def orthonormal(self) -> "LowRank":
        """The same matrix with orthonormal U and V."""
        (U, left), (V, right) = qr(self.layout, self.U), qr(self.layout, self.V)
        return LowRank(self.layout, U, left @ self.S @ right.conj().T, V)

    def truncated(self, tolerance: float = ROUNDING_RANK, rank: int | None = None) -> "LowRank":
        """The SVD without a tail of norm `tolerance`·‖S‖, and with at most `rank` terms."""
        return self.orthonormal().truncated_core(tolerance, rank)

    def truncated_core(self, tolerance: float, rank: int | None = None) -> "LowRank":
        """As `truncated`, where U and V are known to be orthonormal."""
        if not self.rank:
            return LowRank.zero(self.layout, self.S.dtype)
        P, sigma, Qh = self.layout.comm.shared(np.linalg.svd, self.S, full_matrices=False)
        kept = min(_significant(sigma, tolerance), rank or len(sigma))
        S = np.diag(sigma[:kept]).astype(self.S.dtype)
        return LowRank(self.layout, self.U @ P[:, :kept], S, self.V @ Qh[:kept].conj().T)

    def leading(self, tolerance: float) -> "LowRank":
        """As `truncated`, where this is an SVD already."""
        kept = _significant(self.S.diagonal().real, tolerance)
        return LowRank(
            self.layout,
            self.U[:, :kept].copy(),
            self.S[:kept, :kept].copy(),
            self.V[:, :kept].copy(),
        )

    def gathered(self) -> "LowRank":
        """All rows on every rank; for small problems only."""
        gather = self.layout.gather
        return LowRank(Layout.even(self.layout.n), gather(self.U), self.S, gather(self.V))

    def scattered(self, layout: Layout) -> "LowRank":
        """This rank's share of factors that every rank holds whole."""
        return LowRank(layout, layout.own(self.U), self.S, layout.own(self.V))


def _significant(sigma: np.ndarray, tolerance: float) -> int:
    tails = np.sqrt(np.cumsum(sigma[::-1] ** 2))[::-1]
    return int(np.sum(tails > tolerance * tails.max(initial=0)))
