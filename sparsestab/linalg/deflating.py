"""The eigenvalues of a small dense pencil B − λE, apart from its huge and infinite ones."""

import contextlib

import numpy as np
import scipy.linalg as la

from ..errors import SolverError
from . import EPS

# Of these multiples of the eigenvalues' scale, the shift is the one furthest from any eigenvalue.
SHIFTS = (2.37, -3.11, 4.73)


def finite_part(
    B: np.ndarray, E: np.ndarray, scale: float, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X, Y and M with B Y = E Y M, X*B = M X*E and X*E Y = I, for the eigenvalues up to `reach`.

    They come from the Schur form of T = (B − σE)⁻¹E, whose eigenvalues are θ = 1/(λ − σ). That
    takes no decision on a rank, which a penalty's tiny mass would blur. Each errs by ε·σ, so the
    shift comes down if entries cancel and leave all eigenvalues far below their `scale`.
    """
    X, Y, M = _around(B, E, scale, reach)
    largest = abs(M).sum(axis=1).max(initial=0)
    if EPS**0.75 * scale < largest < EPS**0.25 * scale:
        with contextlib.suppress(SolverError):
            if len((nearer := _around(B, E, largest, reach * largest / scale))[2]) == len(M):
                return nearer
    return X, Y, M


def _around(
    B: np.ndarray, E: np.ndarray, scale: float, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    states = np.flatnonzero(E.any(axis=0))
    trials = (_inverted(B, E, states, factor * scale) for factor in SHIFTS)
    _, shift, lu, T = min(trials, key=lambda trial: trial[0])

    def is_near(real: complex, imaginary: float = 0.0) -> bool:
        theta = real + 1j * imaginary
        return bool(abs(shift * theta + 1) < reach * abs(theta))

    try:
        balanced, _, _, units, _ = la.get_lapack_funcs("gebal", (T,))(T[states], scale=1, permute=0)
        S, Z, k = la.schur(balanced, sort=is_near)
        inverse, W = np.linalg.inv(S[:k, :k]), np.zeros((len(B), k), S.dtype)
    except (la.LinAlgError, ValueError):
        raise SolverError("a large eigenvalue cannot be told from an infinite one") from None
    W[states] = Z[:, :k]
    if 0 < k < len(S):
        sylvester = la.get_lapack_funcs("trsyl", (S,))
        coupling, factor, _ = sylvester(S[:k, :k], S[k:, k:], S[:k, k:], isgn=-1)
        W[states] += Z[:, k:] @ coupling.conj().T / factor
    W[states], right = W[states] / units[:, None], Z[:, :k] * units[:, None]
    X, Y = la.lu_solve(lu, W, trans=2) @ inverse.conj().T, T @ right @ inverse
    Y[states] = right
    return X, Y, inverse + shift * np.eye(k)


def is_solvable(K: np.ndarray) -> bool:
    """Whether solves with K keep a few digits."""
    factorise, estimate = la.get_lapack_funcs(("getrf", "gecon"), (K,))
    return bool(estimate(factorise(K)[0], np.linalg.norm(K, 1))[0] > 100 * EPS)


def _inverted(
    B: np.ndarray, E: np.ndarray, states: np.ndarray, shift: float
) -> tuple[float, float, tuple[np.ndarray, np.ndarray], np.ndarray]:
    """The size of T on the states, the shift, the LU, and those columns of T."""
    K = B - shift * E
    factors, pivots, _ = la.get_lapack_funcs("getrf", (K,))(K)
    # A multiplier that only a penalty determines leaves a zero pivot, and no trace in the states.
    np.fill_diagonal(factors, np.where(factors.diagonal(), factors.diagonal(), EPS * abs(shift)))
    T = la.lu_solve((factors, pivots), E[:, states], check_finite=False)
    return (
        float(np.nan_to_num(abs(T[states]).max() * abs(shift), nan=np.inf)),
        shift,
        (factors, pivots),
        T,
    )
