"""Solves with B − σE by preconditioned GMRES."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from ..errors import SolverError
from ..linalg.layout import Layout
from ..problem.pencil import Pencil
from .resolvent import BACKWARD_ERROR, SINGULAR_RESIDUAL, Counts, Resolvent

Map = Callable[[np.ndarray], np.ndarray]
# See `Backend.gmres`.
Gmres = Callable[[Layout, Map, Map, np.ndarray, float, int], np.ndarray]

# True relative residuals: of a solve that counts, and of one that only steers an iteration.
ACCURATE, ROUGH = 1e-8, 1e-2
# GMRES holds two vectors for each step of a cycle.
CYCLE_STEPS, ROUGH_STEPS = 60, 20
# A cycle must cut the residual by this factor, or the solve is given up.
PROGRESS = 0.5


class Preconditioner(Protocol):
    """An approximate inverse of B − σE. One that `is_rough_solve` takes a whole block at once.

    `kind` and `advice` are for the message of a solve that stalls.
    """

    nbytes: int
    is_rough_solve: bool
    kind: str
    advice: str

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray: ...

    def close(self) -> None: ...


class IterativeResolvent(Resolvent):
    """The library's GMRES on the whole of B − σE, restarted from true residuals."""

    exact = False

    def __init__(
        self, B: Pencil, shift: complex, counts: Counts, gmres: Gmres, inverse: Preconditioner
    ) -> None:
        super().__init__(B, shift, counts)
        self._gmres, self.preconditioner = gmres, inverse
        self.nbytes, self.steps = inverse.nbytes, 0

    def close(self) -> None:
        self.preconditioner.close()

    def _solve(self, b: np.ndarray, adjoint: bool, rough: bool) -> np.ndarray:
        if rough and self.preconditioner.is_rough_solve:
            return self.preconditioner.solve(b, adjoint)
        x = np.empty(b.shape, complex if self.is_complex else float, order="F")
        with np.errstate(all="ignore"):
            for column in range(b.shape[1]):
                x[:, column] = self._solve_column(np.array(b[:, column], x.dtype), adjoint, rough)
        return x

    def _solve_column(self, b: np.ndarray, adjoint: bool, rough: bool) -> np.ndarray:
        def precondition(v: np.ndarray) -> np.ndarray:
            self.steps += 1
            return self.preconditioner.solve(v, adjoint)

        layout, K = self.B.layout, partial(self.shifted, adjoint=adjoint)
        x, residual = np.zeros_like(b), b
        size = error = layout.norm(b)
        if not np.isfinite(size):
            raise SolverError("a product or a solve gave NaN or Inf")
        target, steps = (ROUGH * size, ROUGH_STEPS) if rough else (ACCURATE * size, CYCLE_STEPS)
        while error > target:
            x += error * self._gmres(
                layout, K, precondition, residual / error, target / error, steps
            )
            if rough:
                break
            residual = b - K(x)
            before, error = error, layout.norm(residual)
            if error <= target or error <= PROGRESS * before:
                continue
            # Rounding may bar the way to the target. An LU would then do no better.
            rounding = BACKWARD_ERROR * (self.B.norm + abs(self.shift)) * layout.norm(x)
            if error <= min(rounding, SINGULAR_RESIDUAL * size):
                break
            raise SolverError(
                f"the {self.preconditioner.kind} solve stalled at a relative residual of "
                f"{error / size:.1e}. {self.preconditioner.advice}"
            )
        return x
