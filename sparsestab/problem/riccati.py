"""A barrier that is finite only while a group of eigenvalues bears any change of 2-norm r.

The group's part of the resolvent is Y(z − M)⁻¹X*. By the bounded real lemma, its norm is below 1/r
on and beyond the boundary exactly if M is stable, and a Riccati equation in the Gram matrices
XX = X*X and YY = Y*Y has a solution P that makes a matrix F stable. The barrier is the region's
own, taken at F. An eigenvalue of F reaches the boundary as the radius falls to r, and F = M at
r = 0. Dividing M, the region and r by one length scales it like the plain barrier.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..linalg.lyapunov import solve_lyapunov
from .barriers import Barrier, LyapunovBarrier, SteinBarrier
from .regions import Region

# An eigenvalue of the Hamiltonian matrix within this share of its norm of the axis lies on it.
ON_AXIS = 1e-13
# Rounding can move such an eigenvalue further. The P that it gives is then far from Hermitian.
ASYMMETRY = 1e-5


def robust_barrier(
    M: np.ndarray, region: Region, r: float, XX: np.ndarray, YY: np.ndarray
) -> Barrier | None:
    """The barrier for a half-plane or a disc, or None unless the group's radius there exceeds r."""
    values = np.linalg.eigvals(M)
    if (solution := _solution(M, values, region, r, XX, YY)) is None:
        return None
    edge = region.interval[1]
    if region.inradius == np.inf:
        lyapunov = LyapunovBarrier.at(solution.F, edge)
        return lyapunov and _InHalfPlane(lyapunov.value, M, region, solution, lyapunov)
    stein = SteinBarrier.within(solution.F, edge)
    return stein and _InDisc(stein.value, M, region, solution, stein)


def robust_excess(
    M: np.ndarray,
    region: Region,
    r: float,
    XX: np.ndarray,
    YY: np.ndarray,
    tolerance: float = 1e-2,
) -> float:
    """The least g for which the barrier of `region.grown(g)` is finite, from above.

    That is the excess of the group's r-pseudospectrum. The error is below `tolerance` times |g|,
    or times the distance from the spectrum if that is less.
    """
    values = np.linalg.eigvals(M)
    worst = region.worst(values)

    def bears(gap: float) -> bool:
        return _solution(M, values, region.grown(worst + gap), r, XX, YY) is not None

    low, high = 0.0, 2 * r
    while 0 < high < np.inf and not bears(high):
        low, high = high, 4 * high
    while high - low > tolerance * np.clip(abs(worst + high), tolerance * high, high):
        middle = (low + high) / 2
        low, high = (low, middle) if bears(middle) else (middle, high)
    return worst + high


class _Solution(NamedTuple):
    """P and F, and the factor `weight` of the term that is quadratic in P."""

    P: np.ndarray
    F: np.ndarray
    weight: np.ndarray


@dataclass(eq=False)
class _Robust:
    value: float
    M: np.ndarray
    region: Region
    solution: _Solution

    def certificate(self) -> np.ndarray:
        """That of M's plain barrier, or the root of P where rounding leaves none."""
        if (plain := self.region.barrier(self.M)) is not None:
            return plain.certificate()
        return la.sqrtm(self.solution.P)


@dataclass(eq=False)
class _InHalfPlane(_Robust):
    """N P + P N* + r·P·YY·P + r·XX = 0 and F = M + r·P·YY, where N = M − sI.

    With G the plain gradient at F, and (F − s)*Z + Z(F − s) = −Herm(r·G·YY), ∇b = G + 2·Z P.
    """

    plain: LyapunovBarrier

    def gradient(self) -> np.ndarray:
        (P, _, weight), Q, G = self.solution, self.plain.Q, self.plain.gradient()
        side = Q.conj().T @ G @ weight @ Q
        twice = solve_lyapunov(self.plain.U, -(side + side.conj().T), adjoint=True)
        return G + Q @ twice @ Q.conj().T @ P


@dataclass(eq=False)
class _InDisc(_Robust):
    """P = γ·XX + M P F*/ρ² and F = M S, where γ = r/ρ and S = (I − γ·P·YY)⁻¹.

    With G the plain gradient at F, and W − F*WF/ρ² = Herm(γ·F*G S*·YY), ∇b = G S* + 2·W F P/ρ².
    """

    plain: SteinBarrier

    def gradient(self) -> np.ndarray:
        (P, F, weight), Q, cayley = self.solution, self.plain.Q, self.plain.G
        identity = np.eye(len(P))
        direct = np.linalg.solve(identity - P @ weight, self.plain.gradient().conj().T).conj().T
        side = (Q @ cayley).conj().T @ F.conj().T @ direct @ weight @ (Q @ cayley)
        W = solve_lyapunov(identity - 2 * cayley, -(side + side.conj().T), adjoint=True)
        gradient = direct + 2 / self.plain.radius**2 * Q @ W @ Q.conj().T @ F @ P
        return gradient if np.iscomplexobj(F) else gradient.real


def _solution(
    M: np.ndarray, values: np.ndarray, region: Region, r: float, XX: np.ndarray, YY: np.ndarray
) -> _Solution | None:
    """The stabilising solution, where M has these eigenvalues."""
    if not region.worst(values) < 0:
        return None
    k, edge, is_disc = len(M), region.interval[1], region.inradius < np.inf
    # Only the product of the Gram matrices' sizes matters, and equal ones round least.
    even, r = np.sqrt(XX.trace().real / YY.trace().real), r / edge if is_disc else r
    source, weight, identity = r / even * XX, r * even * YY, np.eye(k)
    H = np.empty((2 * k, 2 * k), np.result_type(M, XX, YY))
    N = M / edge if is_disc else M - edge * identity
    H[:k, :k], H[:k, k:], H[k:, :k], H[k:, k:] = N.conj().T, weight, -source, -N
    try:
        P = _graph(_cayley(H, values / edge) if is_disc else H)
        if P is None or not is_disc:
            return None if P is None else _Solution(P, M + P @ weight, weight)
        # Where no point of the circle has the norm 1/r, all of them may still lie above it.
        if not np.linalg.eigvals(P @ weight).real.max() < 1:
            return None
        return _Solution(P, np.linalg.solve((identity - P @ weight).T, M.T).T, weight)
    except np.linalg.LinAlgError:
        return None


def _cayley(H: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(L − pK)⁻¹(L + pK), for the symplectic pencil L − μK of the blocks of H, and |p| = 1.

    For H = [Z* W; −V −Z] those are L = [Z* 0; −V I] and K = [I −W; 0 Z].
    """
    k = len(values)
    poles = np.exp(0.25j * np.pi * np.arange(8)) if np.iscomplexobj(H) else np.array([1.0, -1.0])
    pole = poles[abs(values.conj()[:, None] - poles).min(axis=0).argmax()]
    L, K = np.eye(2 * k, dtype=H.dtype), np.eye(2 * k, dtype=H.dtype)
    L[:, :k], K[:, k:] = H[:, :k], -H[:, k:]
    return np.linalg.solve(L - pole * K, L + pole * K)


def _graph(H: np.ndarray) -> np.ndarray | None:
    """The Hermitian P for which [I; P] spans the stable invariant subspace of H, if any."""
    k = len(H) // 2
    gees, trsen = la.get_lapack_funcs(("gees", "trsen"), (H,))
    T, _, *_, Q, _, failed = gees(lambda *value: False, H, lwork=64 * len(H))
    stable = T.diagonal().real < -ON_AXIS * np.linalg.norm(T)
    if failed or stable.sum() != k:
        return None
    _, Q, *_, failed = trsen(stable.astype(np.int32), T, Q, job="N")
    P = np.linalg.solve(Q[:k, :k].T, Q[k:, :k].T).T
    if failed or not np.linalg.norm(P - P.conj().T) <= ASYMMETRY * np.linalg.norm(P) + ON_AXIS:
        return None
    return (P + P.conj().T) / 2
