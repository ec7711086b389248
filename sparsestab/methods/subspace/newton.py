"""Damped Newton for the small problem, with its exact Hessian.

Gauss–Newton is slow here: R is singular at a minimum, and the curvature in its null space comes
from the second-order term alone. A step is T ← T·exp(E), J ← J + dJ, R ← R + dR, with E and dR
Hermitian, which leaves no redundant directions.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .certificate import Certificate, Objective, flat, of_hermitian

# A zero eigenvalue of R is a stationary point whatever the data, so each run starts off it.
LIFT = 1e-3
MAX_REJECTIONS = 25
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
    damping = None
    for _ in range(iterations):
        gradient, hessian, weights = _derivatives(objective, current)
        damping = 1e-4 if damping is None else damping
        for _ in range(MAX_REJECTIONS):
            damped = hessian.copy()
            damped.flat[:: len(damped) + 1] += damping * weights
            factor, failed = dpotrf(damped.T, overwrite_a=True, clean=False)
            if not failed:
                step = -dpotrs(factor, gradient)[0]
                promised = -gradient @ step + damping * (step * weights) @ step
                if promised <= 1e-3 * tolerance * values[-1] and damping <= 1e-4:
                    return current
                trial = _moved(objective, current, step)
                value = np.inf if trial is None else objective(trial)
                if trial is not None and value < values[-1]:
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


def _derivatives(
    objective: Objective, at: Certificate
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Half the gradient and Hessian in the order (dJ, dR, E), and the damping's weights."""
    H, K = _bases(len(at.T), np.iscomplexobj(at.T))
    E = H[:0] if objective.frozen else H
    S, T, inverse = at.core, at.T, at.inverse
    in_R, in_E = slice(len(K), len(K) + len(H)), slice(len(K) + len(H), None)
    moves = np.concatenate([K, -(at.R @ H + _after(H, at.R)), _after(E, S) - S @ E])
    jacobian = flat(_after(T @ moves, inverse))
    if objective.whiten is not None:
        jacobian = jacobian @ objective.whiten.T
    residual = objective.residual(at.M)
    gradient, hessian = jacobian @ residual, jacobian @ jacobian.T
    weights = np.full(len(hessian), 1.0)

    pull = T.conj().T @ objective.pull(residual) @ inverse.conj().T
    curvature = flat(H @ pull) @ flat(H).T
    hessian[in_R, in_R] -= curvature + curvature.T
    if len(E):
        mixed = flat(_after(E, pull) - pull @ E) @ flat(moves).T
        mixed[:, in_E] /= 2
        hessian[in_E] += mixed
        hessian[:, in_E] += mixed.T
        square, inverse_square = T.conj().T @ T, inverse @ inverse.conj().T
        gradient[in_E] += objective.mu * flat(E) @ flat(square - inverse_square)
        hessian[in_E, in_E] += 2 * objective.mu * flat((square + inverse_square) @ E) @ flat(E).T
    return gradient, hessian, weights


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
