"""A first stable matrix for the small problem, by linearising eigenvalue by eigenvalue."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from ...spectrum.pair import eigentriples
from .certificate import flat, unflat

STEPS, HALVINGS = 25, 8


def push_left(
    N: np.ndarray, reach: Callable[[np.ndarray], np.ndarray], margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """C and N + 𝒢(C) after damped least steps towards Re λ ≤ −`margin`.

    That is stable unless eigenvalues coalesce on the way. `reach` applies 𝒢 to rows of real
    coordinates. An ill-conditioned eigenvalue moves at little cost, which no certificate made from
    N itself can show.
    """
    C = np.zeros_like(N)
    for _ in range(STEPS):
        values, gradients = sensitivities(N)
        if values[0].real <= 0:
            break
        excess = values.real + margin
        moves = reach(gradients)
        weights = _multipliers(gradients @ moves.T, excess)
        for _ in range(HALVINGS):
            trial = N - unflat(weights @ moves, N)
            left = np.linalg.eigvals(trial).real + margin
            if np.linalg.norm(left.clip(0)) < np.linalg.norm(excess.clip(0)):
                break
            weights = weights / 2
        else:
            break
        C, N = C - unflat(weights @ gradients, N), trial
    return C, N


def sensitivities(N: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, rightmost first, and the gradient of each real part as a row."""
    values, W, V = eigentriples(N)
    gradients = np.einsum("ai,bi->iab", W, V.conj())
    return values, flat(gradients if np.iscomplexobj(N) else gradients.real)


def _multipliers(gram: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The y ≥ 0 that minimises ½ yᵀ·gram·y − excess·y, for a slightly regularised `gram`."""
    lengths = np.sqrt(gram.diagonal().clip(np.finfo(float).tiny ** 0.25))
    values, P = np.linalg.eigh(gram / lengths / lengths[:, None])
    roots = np.sqrt(values.clip(1e-9))
    try:
        return nnls(roots[:, None] * P.T, (excess / lengths) @ P / roots)[0] / lengths
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.zeros(len(excess))
