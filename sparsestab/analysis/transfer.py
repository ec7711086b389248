"""The resolvent between the equations and the unknowns that a further change may touch."""

from dataclasses import dataclass

import numpy as np

from ..backends.resolvent import Resolvent
from ..linalg.layout import times
from ..problem.pencil import Pencil
from ..spectrum.pair import Pair


@dataclass(frozen=True, eq=False)
class Transfer:
    """T = (B − σE)⁻¹ without the `neutral` modes, the rows of constraints and their multipliers.

    It gives the same operator at any other point, as T(I − (z − σ)·E T)⁻¹.
    """

    resolvent: Resolvent
    neutral: Pair

    @property
    def shift(self) -> complex:
        return self.resolvent.shift

    def __call__(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        B, dot = self.resolvent.B, self.neutral.layout.dot
        X, Y = (self.neutral.Y, self.neutral.X) if adjoint else (self.neutral.X, self.neutral.Y)
        b = on_free(B, b, rows=not adjoint)
        if len(self.neutral):
            b = b - B.mass(times(Y, dot(X, b)), adjoint)
        x = self.resolvent.solve(b, adjoint)
        if len(self.neutral):
            x = x - times(Y, dot(X, B.mass(x, adjoint)))
        return on_free(B, x, rows=adjoint)


def on_free(B: Pencil, X: np.ndarray, rows: bool) -> np.ndarray:
    """X with zeros where E has empty `rows`, or else empty columns."""
    if B.E is None or not B.E.has_constraints:
        return X
    return X * B.E.free[0 if rows else 1][:, None]
