"""L-BFGS for small problems whose Hessian is too large to factor."""

import numpy as np
import scipy.optimize

from .certificate import Certificate, Objective, flat, hermitian, of_hermitian, skew, unflat
from .newton import LIFT

MEMORY = 12


def minimise(
    objective: Objective, start: Certificate, iterations: int, tolerance: float
) -> Certificate:
    """Work on T and on Z = J + R. Data are of order 1."""

    def unpack(x: np.ndarray) -> Certificate:
        T, Z = (unflat(half, start.T) for half in np.split(x, 2))
        return Certificate(T, skew(Z), hermitian(Z))

    def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
        at = unpack(x)
        residual, adjoint = objective.residual(at.M), at.inverse.conj().T
        pulled = objective.pull(residual) @ adjoint
        in_core = at.T.conj().T @ pulled
        in_Z = skew(in_core) - 2 * hermitian(hermitian(in_core) @ at.R)
        in_T = np.zeros_like(in_Z)
        if not objective.frozen:
            in_T = pulled @ at.core.conj().T - at.M.conj().T @ pulled
            in_T += objective.mu * (at.T - adjoint @ at.inverse @ adjoint)
        value = float(residual @ residual) + objective.mu * at.penalty
        return value, 2 * np.concatenate([flat(in_T), flat(in_Z)])

    R = of_hermitian(start.R, lambda x: abs(x).clip(LIFT))
    x = np.concatenate([flat(start.T), flat(start.J + R)])
    settings = {"maxiter": iterations, "maxcor": MEMORY, "ftol": tolerance * 1e-4, "gtol": 0.0}
    return unpack(
        scipy.optimize.minimize(evaluate, x, jac=True, method="L-BFGS-B", options=settings).x
    )
