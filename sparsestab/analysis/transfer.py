"""The resolvent between the equations and the unknowns that a further change may touch."""

from dataclasses import dataclass

import numpy as np

from ..backends.resolvent import Resolvent
from ..linalg.layout import times
from ..problem.pencil import Pencil
from ..spectrum.spectrum import Finding, Spectrum
from .groups import neutral_group


class Transfers:
    """The transfers of a searched pencil B, in its own norm.

    The factorisations are of the pencil with scaled equations and unknowns, as in the search. A
    balancing similarity is left out, since undoing it would magnify the errors of the solves.
    """

    def __init__(self, spectrum: Spectrum, finding: Finding) -> None:
        self.B, self.neutral = finding.operator, neutral_group(spectrum, finding)
        balancing = (finding.balancing and finding.balancing.without_similarity) or None
        self.scaling = balancing.scaling if balancing else None
        self.scaled = balancing.operator(self.B) if balancing else self.B
        self._store = spectrum.backend.store
        self._store.work_in(balancing)

    @property
    def live(self) -> list[complex]:
        """The shifts that need no new factorisation."""
        return [old.shift for old in self._store.live if old.B.sparse is self.scaled.sparse]

    def at(self, shift: complex, scale: float) -> "Transfer":
        """At this shift, or up to `scale` right of it. It lasts until another is asked for."""
        return Transfer(self, self._store.resolvent(self.scaled, shift, scale))


@dataclass(frozen=True, eq=False)
class Transfer:
    """T = (B − σE)⁻¹ without the neutral modes, the rows of constraints and their multipliers.

    It gives the same operator at any other point, as T(I − (z − σ)·E T)⁻¹.
    """

    of: Transfers
    resolvent: Resolvent

    @property
    def shift(self) -> complex:
        return self.resolvent.shift

    def __call__(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        B, neutral, dot = self.of.B, self.of.neutral, self.of.B.layout.dot
        X, Y = (neutral.Y, neutral.X) if adjoint else (neutral.X, neutral.Y)
        b = on_free(B, b, rows=not adjoint)
        if len(neutral):
            b = b - B.mass(times(Y, dot(X, b)), adjoint)
        x = self._solve(b, adjoint)
        if len(neutral):
            x = x - times(Y, dot(X, B.mass(x, adjoint)))
        return on_free(B, x, rows=adjoint)

    def _solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        if (scaling := self.of.scaling) is None:
            return self.resolvent.solve(b, adjoint)
        first, last = (
            (scaling.columns, scaling.rows) if adjoint else (scaling.rows, scaling.columns)
        )
        return last[:, None] * self.resolvent.solve(first[:, None] * b, adjoint)


def on_free(B: Pencil, X: np.ndarray, rows: bool) -> np.ndarray:
    """X with zeros where E has empty `rows`, or else empty columns."""
    if B.E is None or not B.E.has_constraints:
        return X
    return X * B.E.free[0 if rows else 1][:, None]
