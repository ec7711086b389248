"""Damped Newton for the small problem, with its exact Hessian.

Gauss–Newton is slow here: R is singular at a minimum, and the curvature in its null space comes
from the second-order term alone. A step is T ← T·exp(E), J ← J + dJ, R ← R + dR, with E and dR
Hermitian, which leaves no redundant directions.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .certificate import Certificate, Objective, flat, hermitian, of_hermitian

# A zero eigenvalue of R is a stationary point whatever the data, so each run starts off it.
LIFT = 1e-3
FIRST_DAMPING = 1e-4
MAX_REJECTIONS = 25
# Steps follow curved valleys by this many corrections, which reuse the Cholesky factor.
CORRECTIONS = 3
# Progress is judged over this many steps, because single steps along a curved valley are short.
WINDOW = 4


def unknowns(k: int, is_complex: bool) -> int:
    return 3 * k * k if is_complex else k * (3 * k + 1) // 2


def minimise(
    objective: Objective, start: Certificate, iterations: int, tolerance: float
) -> Certificate:
    """Stop when `WINDOW` steps gain less than `tolerance` of the value. Data are of order 1."""
    lift = LIFT if objective.mu or objective.frozen else 0.0
    current = Certificate(start.T, start.J, of_hermitian(start.R, lambda x: abs(x).clip(lift)))
    values = [objective(current)]
    damping = FIRST_DAMPING
    for _ in range(iterations):
        model = _Model(objective, current)
        for _ in range(MAX_REJECTIONS):
            trial, value, promised = model.step(damping, values[-1])
            if promised <= 1e-3 * tolerance * values[-1] and damping <= FIRST_DAMPING:
                return current
            if value < values[-1]:
                break
            damping *= 4
        else:
            break
        ratio = (values[-1] - value) / promised
        damping = max(damping * max(0.2, 1 - (2 * ratio - 1) ** 3), 1e-14)
        current = trial
        values.append(value)
        if len(values) > WINDOW and values[-1 - WINDOW] - value <= tolerance * value:
            break
    return current


@lru_cache(maxsize=4)
def _bases(k: int, is_complex: bool) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases of the Hermitian and of the skew-Hermitian matrices."""
    i, j = np.triu_indices(k)
    upper = np.zeros((len(i), k, k))
    upper[np.arange(len(i)), i, j] = np.where(i == j, 0.5, np.sqrt(0.5))
    symmetric, skew = upper + upper.swapaxes(1, 2), (upper - upper.swapaxes(1, 2))[i != j]
    if not is_complex:
        return symmetric, skew
    both = np.concatenate([symmetric, 1j * skew])
    return both, 1j * both


class _Model:
    """Half the gradient and Hessian at a point, in the order (dJ, dR, E)."""

    def __init__(self, objective: Objective, at: Certificate) -> None:
        self.objective, self.at = objective, at
        H, K = _bases(len(at.T), np.iscomplexobj(at.T))
        E = H[:0] if objective.frozen else H
        S, T, inverse = at.core, at.T, at.inverse
        in_R, in_E = slice(len(K), len(K) + len(H)), slice(len(K) + len(H), None)
        moves = np.concatenate([K, -2 * hermitian(_after(H, at.R)), _after(E, S) - S @ E])
        jacobian = flat(_after(T @ moves, inverse))
        if objective.whiten is not None:
            jacobian = jacobian @ objective.whiten.T
        self.jacobian, self.residual = jacobian, objective.residual(at.M)
        self.gradient, self.hessian = jacobian @ self.residual, jacobian @ jacobian.T

        pull = T.conj().T @ objective.pull(self.residual) @ inverse.conj().T
        curvature = flat(_after(H, pull)) @ flat(H).T
        self.hessian[in_R, in_R] -= curvature + curvature.T
        if len(E):
            mixed = flat(_after(E, pull) - pull @ E) @ flat(moves).T
            mixed[:, in_E] /= 2
            self.hessian[in_E] += mixed
            self.hessian[:, in_E] += mixed.T
            P, Q = objective.mu * T.conj().T @ T, objective.mu * inverse @ inverse.conj().T
            self.gradient[in_E] += flat(E) @ flat(P - Q)
            self.hessian[in_E, in_E] += 2 * flat(_after(E, P + Q)) @ flat(E).T

    def step(self, damping: float, value: float) -> tuple[Certificate, float, float]:
        """The point that a damped step reaches, its value, and the gain that was promised."""
        damped = self.hessian.copy()
        damped.flat[:: len(damped) + 1] += damping
        factor, failed = dpotrf(damped.T, overwrite_a=True, clean=False)
        best, least = self.at, np.inf
        if failed:
            return best, least, np.inf
        step = -dpotrs(factor, self.gradient)[0]
        promised = float(damping * step @ step - self.gradient @ step)
        bent = step
        for _ in range(1 + CORRECTIONS):
            trial = _moved(self.objective, self.at, bent)
            reached = np.inf if trial is None else self.objective(trial)
            if trial is None or not reached < least:
                break
            best, least = trial, reached
            if value - least > 0.9 * promised:
                break
            bend = self.objective.residual(trial.M) - self.residual - bent @ self.jacobian
            bent = step - dpotrs(factor, self.jacobian @ bend)[0]
        return best, least, promised


def _after(stack: np.ndarray, M: np.ndarray) -> np.ndarray:
    """Each matrix of the stack times M, as one product."""
    return (stack.reshape(-1, len(M)) @ M).reshape(stack.shape)


def _moved(objective: Objective, at: Certificate, step: np.ndarray) -> Certificate | None:
    k = len(at.T)
    H, K = _bases(k, np.iscomplexobj(at.T))

    def combine(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return (coefficients @ basis.reshape(len(basis), k * k)).reshape(k, k)

    J = at.J + combine(step[: len(K)], K)
    R = of_hermitian(at.R + combine(step[len(K) : len(K) + len(H)], H), abs)
    if objective.frozen:
        return Certificate(at.T, J, R)
    E = step[len(K) + len(H) :]
    if not E @ E < 16:
        return None
    return Certificate(at.T @ of_hermitian(combine(E, H), np.exp), J, R)
