"""One Euler step of Y′ = f, for Y = U S V* with orthonormal U and V and a factored slope f."""

import numpy as np

from ...linalg.lowrank import ROUNDING_RANK, LowRank
from ...linalg.orthogonal import qr, span


def rank_adaptive_step(Y: LowRank, f: LowRank, h: float, tolerance: float) -> LowRank:
    """Section 3 of the paper: K, L and S steps, then truncation."""
    U, V = k_step(Y, f, h), l_step(Y, f, h)
    return truncate(s_step(Y, f, h, U, V), tolerance)


def k_step(Y: LowRank, f: LowRank, h: float) -> np.ndarray:
    """A basis of U, of K = (Y + hf)V, and of the slope's own factor.

    The paper stops at K, which misses a new unstable mode that is orthogonal to U and V.
    """
    if Y.U.shape[1] == Y.layout.n:
        return Y.U
    K = Y.U @ Y.S + h * (f @ Y.V)
    return qr(Y.layout, np.hstack([Y.U, span(Y.layout, np.hstack([K, f.U]), Y.U)]))[0]


def l_step(Y: LowRank, f: LowRank, h: float) -> np.ndarray:
    return k_step(Y.H, f.H, h)


def s_step(Y: LowRank, f: LowRank, h: float, U: np.ndarray, V: np.ndarray) -> LowRank:
    return LowRank(Y.layout, U, Y.between(U, V) + h * f.between(U, V), V)


def truncate(Y: LowRank, tolerance: float) -> LowRank:
    """Drop a tail of relative norm `tolerance`, but never the leading term."""
    return Y.truncated_core(float(np.clip(tolerance, ROUNDING_RANK, 1 - ROUNDING_RANK)))


def fixed_rank_step(Y: LowRank, f: LowRank, h: float) -> LowRank:
    """The projector-splitting step of Lubich and Oseledets, which never inverts S."""
    fV = f @ Y.V
    U, S = qr(Y.layout, Y.U @ Y.S + h * fV)
    S = S - h * Y.layout.dot(U, fV)
    V, adjoint = qr(Y.layout, Y.V @ S.conj().T + h * (f.H @ U))
    return LowRank(Y.layout, U, adjoint.conj().T, V)


def with_rank(Y: LowRank, rank: int, rng: np.random.Generator) -> LowRank:
    """Y truncated, or padded with zero singular values, to exactly this rank."""
    layout, rank = Y.layout, min(rank, Y.layout.n)
    Y = Y.truncated(rank=rank)
    missing, is_complex = rank - Y.rank, np.iscomplexobj(Y.U)
    U, V = (
        np.hstack([Q, span(layout, layout.random(rng, missing, is_complex), Q)]) for Q in (Y.U, Y.V)
    )
    return LowRank(layout, U, np.pad(Y.S, (0, missing)), V)
