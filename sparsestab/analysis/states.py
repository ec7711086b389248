"""The space in which growth is measured: in the norm of E if that is definite, else the 2-norm."""

from dataclasses import dataclass

import numpy as np

from ..problem.mass import Mass


@dataclass(frozen=True, eq=False)
class States:
    """A state u is held as w = `scale`·u, so that a graded mesh leaves `metric` well-conditioned.

    `scale` is a column, and 0 for the unknowns whose derivative does not occur. `sign` is that of a
    definite E, and else 0.
    """

    E: Mass | None
    scale: np.ndarray
    sign: float

    @classmethod
    def of(cls, E: Mass | None, rows: int) -> "States":
        if E is None or E.definite is None:
            return cls(E, np.ones((rows, 1)) if E is None else 1.0 * E.free[1][:, None], 0.0)
        masses = E.diagonal().real[:, None]
        return cls(E, np.sqrt(abs(masses)), 1.0 if E.layout.comm.any((masses > 0).any()) else -1.0)

    def unscaled(self, W: np.ndarray) -> np.ndarray:
        return W / np.where(self.scale > 0, self.scale, np.inf)

    def metric(self, W: np.ndarray) -> np.ndarray:
        """G W, where the square of the norm is w*G w."""
        if self.E is None or not self.sign:
            return W
        return self.sign * self.unscaled(self.E @ self.unscaled(W))

    def source(self, W: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The right-hand side of the solve that starts from these states, or adjoint states."""
        if self.E is None or (adjoint and not self.sign):
            return W
        return self.E @ self.unscaled(W)

    def solution(self, X: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The states for right vectors, or the adjoint states for left ones."""
        if self.E is not None and adjoint and not self.sign:
            return self.E.adjoint_times(X)
        return self.scale * X
