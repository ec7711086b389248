"""The barrier on the reduced matrix M, with and without a cap on cond(T).

T certifies that M is stable if T⁻¹MT has no transient growth. For the half-plane Re λ ≤ −δ that
gives ‖exp(tM)‖ ≤ cond(T)·exp(−δt), and for the disc of radius r, ‖Mʲ‖ ≤ cond(T)·rʲ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..linalg.coordinates import coordinates, matrix
from .barriers import LyapunovBarrier
from .regions import Region
from .riccati import robust_barrier, robust_excess

# The weight of ‖S‖² in the capped barrier. It keeps T moderate where the cap is far away.
RESTRAINT = 0.05
# Beyond this value tanh has no slope left to steer by.
SATURATED = 0.9999
# Balancing makes the barrier depend on the basis, so it must shrink M by this factor to be needed.
WORTH_BALANCING = 30.0


class Evaluation(NamedTuple):
    """The barrier, its gradients with respect to M and to the further unknowns, and T."""

    value: float
    gradients: Callable[[], tuple[np.ndarray, np.ndarray]]
    certificate: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class Free:
    """The region's barrier at D⁻¹MD/`reach`, where D = diag(`scale`), or at its `adjoint`.

    It brings its own T.
    """

    scale: np.ndarray
    adjoint: bool = False

    def unknowns(self, M: np.ndarray) -> np.ndarray:
        return np.zeros(0)

    def moved(self, x: np.ndarray, F: np.ndarray, U: np.ndarray) -> np.ndarray:
        return x

    def excess(self, M: np.ndarray, x: np.ndarray, region: Region) -> float:
        return region.worst(np.linalg.eigvals(M))

    def norm(self, change: np.ndarray) -> float:
        """‖D⁻¹·`change`·D‖_F: the size of a change to M, as the barrier sees it."""
        return float(np.linalg.norm(change * self.scale / self.scale[:, None]))

    def at(self, M: np.ndarray, x: np.ndarray, region: Region, reach: float) -> Evaluation | None:
        ratios = self.scale / (reach * self.scale[:, None])
        side = (lambda N: N.conj().T) if self.adjoint else (lambda N: N)
        barrier = region.scaled(1 / reach).barrier(side(M * ratios))
        if barrier is None:
            return None

        def certificate() -> np.ndarray:
            T = barrier.certificate()
            return self.scale[:, None] * (np.linalg.inv(T).conj().T if self.adjoint else T)

        def gradients() -> tuple[np.ndarray, np.ndarray]:
            return side(barrier.gradient()) * ratios, x

        return Evaluation(barrier.value, gradients, certificate)


@dataclass(frozen=True, eq=False)
class Robust:
    """The barrier of a stability `radius`, for a block whose bases have these Gram matrices."""

    radius: float
    XX: np.ndarray
    YY: np.ndarray

    def excess(self, M: np.ndarray, x: np.ndarray, region: Region) -> float:
        return robust_excess(M, region, self.radius, self.XX, self.YY)

    def at(self, M: np.ndarray, x: np.ndarray, region: Region, reach: float) -> Evaluation | None:
        scaled = M / reach, region.scaled(1 / reach), self.radius / reach
        if (barrier := robust_barrier(*scaled, self.XX, self.YY)) is None:
            return None
        return Evaluation(
            barrier.value, lambda: (barrier.gradient() / reach, 0 * x), barrier.certificate
        )


def balancing(M: np.ndarray, reach: float, always: bool) -> np.ndarray:
    """The `scale` without which a badly scaled M has no computable barrier."""
    # The floor stops a row or a column that is nearly zero from being scaled without end.
    sizes = np.maximum(abs(M), reach / len(M))
    np.fill_diagonal(sizes, 0)
    balanced, _, _, scale, _ = la.lapack.dgebal(sizes, scale=1)
    # The diagonal counts, since the rest of any triangular M can be scaled away. Else a change to
    # a Schur basis alone could switch balancing on, and the barrier would jump.
    needed = WORTH_BALANCING * max(balanced.max(), abs(M.diagonal()).max()) < sizes.max()
    return scale if always or needed else np.ones(len(M))


@dataclass(frozen=True, eq=False)
class Capped:
    """A barrier on the region's `growth` of K = T⁻¹MT/`reach`, with T as an unknown.

    T = f(S) for a Hermitian S, where f(σ) = exp(h·tanh(σ/h)) and h = ½·log `cap`. So cond(T) ≤ cap.
    """

    cap: float

    def unknowns(self, M: np.ndarray) -> np.ndarray:
        return coordinates(np.zeros_like(M))

    def moved(self, x: np.ndarray, F: np.ndarray, U: np.ndarray) -> np.ndarray:
        """S in new bases, given F = X_new*·Y_old and U = Y_new*·Y_old.

        The new M is similar by F to the old, so T T* becomes F T T* F*. Directions that the old
        basis lacks get T = I.
        """
        _, V, t, _ = self._decomposed(x.view(F.dtype).reshape(F.shape[1], -1))
        T = F @ (V * t)
        squares, V = np.linalg.eigh(T @ T.conj().T + np.eye(len(U)) - U @ U.conj().T)
        tau, h = np.log(squares.clip(1 / self.cap**2)) / 2, np.log(self.cap) / 2
        # T's scale is free, so its range is centred in the one that f allows.
        ratios = ((tau - (tau[0] + tau[-1]) / 2) / (h or np.inf)).clip(-SATURATED, SATURATED)
        return coordinates((V * h * np.arctanh(ratios)) @ V.conj().T)

    def excess(self, M: np.ndarray, x: np.ndarray, region: Region) -> float:
        _, V, t, _ = self._decomposed(matrix(x, M))
        K = V.conj().T @ M @ V * t / t[:, None]
        return float(np.linalg.eigvalsh(region.growth(K))[-1])

    def norm(self, change: np.ndarray) -> float:
        return float(np.linalg.norm(change))

    def at(self, M: np.ndarray, x: np.ndarray, region: Region, reach: float) -> Evaluation | None:
        sigma, V, t, slopes = self._decomposed(matrix(x, M))
        ratios = t / (reach * t[:, None])
        K = V.conj().T @ M @ V * ratios
        barrier = LyapunovBarrier.at(region.scaled(1 / reach).growth(K), 0.0)
        if barrier is None:
            return None

        def gradients() -> tuple[np.ndarray, np.ndarray]:
            """dK = K·T⁻¹dT − T⁻¹dT·K, and in S's eigenbasis dT = dS ∘ (f's divided differences)."""
            G, gaps = region.growth_adjoint(barrier.gradient()), sigma[:, None] - sigma
            G = G if np.iscomplexobj(K) else G.real
            apart = abs(gaps) > 1e-6
            differences = np.where(apart, (t[:, None] - t) / np.where(apart, gaps, 1), slopes)
            H = V @ (differences * (K.conj().T @ G - G @ K.conj().T) / t[:, None]) @ V.conj().T
            of_S = coordinates(H + H.conj().T) / 2 + 2 * RESTRAINT * x
            return V @ (G * ratios) @ V.conj().T, of_S

        return Evaluation(barrier.value + RESTRAINT * (x @ x), gradients, lambda: V * t)

    def _decomposed(self, S: np.ndarray) -> tuple[np.ndarray, ...]:
        """The eigenvalues and eigenvectors of S, and f and f′ at the eigenvalues."""
        sigma, V = np.linalg.eigh(S)
        h = np.log(self.cap) / 2
        tanh = np.tanh(sigma / h) if h else np.ones(len(S))
        t = np.exp(h * tanh)
        return sigma, V, t, t * (1 - tanh**2)


Certificate = Free | Capped
