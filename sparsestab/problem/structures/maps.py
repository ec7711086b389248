"""Linear maps from a matrix Θ of unknowns to Δ. In the plain one, Θ is Δ itself."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...linalg.lowrank import LowRank
from ...linalg.matrixfree import MatrixFree
from ...linalg.rowmatrix import RowMatrix
from ..pencil import Pencil
from .change import Change
from .factored import Factored
from .pattern import Pattern, selected
from .tables import Blocks, Gram

# Divisors for this rank's rows of Δ, and for the columns with the same numbers.
Scales = tuple[np.ndarray, np.ndarray]
# A member's map, with its X and Y and the sizes of their blocks.
Side = tuple[Any, np.ndarray, np.ndarray, Sequence[int]]


class Faults(NamedTuple):
    """Why a structure cannot work, and the remedy. {0} is an eigenvalue, and {1} its main rows."""

    trace: str = "the sum of the diagonal may not change. Free a diagonal entry on its own"
    unreached: str = "no row that may change acts on {0}. Free entries in {1}"
    unseen: str = "no column that may change takes part in {0}. Free entries in {1}"


class Map:
    """Θ lies in `space`, which the members of a family share. Δ is sparse if it has `places`.

    `A` is the matrix to be changed, with its diagonal and those places stored.
    """

    faults = Faults()
    unit = 1.0
    """The map is the user's times this, so that its norm is about 1."""
    is_small = False
    """Whether Θ has few rows or few columns, as the gains and parameters do that users name."""
    period = 1
    """How many rows of A belong to one of the user's unknowns: 2 in a second-order model."""
    keeps_right_factor = False
    """Whether L L*(X C Y*) has the form Z Y* again, where Y is zero in the fixed columns."""

    def __init__(self, A: RowMatrix, space: Any, places: RowMatrix | None) -> None:
        self.space, self.places, self.layout = space, places, A.layout
        self._positions: slice | np.ndarray = slice(None)
        self.A = A if isinstance(A, MatrixFree) else A.widened(places)
        if places is None or isinstance(A, MatrixFree):
            return
        if A.layout.comm.any(len(places.data) != len(self.A.data)):
            self._positions = self.A.positions(places)
        else:
            self.A = places.with_data(self.A.data)

    def pull(self, X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P and Q such that the adjoint map takes X C Y* to P C Q*."""
        return X, Y

    def pulled(self, G: LowRank) -> LowRank:
        """The adjoint map."""
        P, Q = self.pull(G.U, G.V)
        return LowRank(self.space.layout, P, G.S, Q)

    def entries(self, values: np.ndarray) -> np.ndarray:
        """Δ on its `places`, from Θ on its support."""
        return values

    def old_values(self) -> np.ndarray:
        """What Θ is added to, on its support."""
        return self.A.data[self._positions]

    def product(self, Theta: LowRank) -> LowRank | None:
        """The factors of Δ, unless they are those of Θ."""
        return None

    def preimage(self, Delta: RowMatrix) -> np.ndarray | None:
        """The values of the Θ whose image comes nearest to Δ, if they are worth a try."""
        return self.space.mix(self.space.values_of(Delta))

    def shaped(self, Theta: Any) -> Any:
        """Θ, which is its factors or its values on the support, as the user knows it."""
        return Theta if isinstance(Theta, LowRank) else self.space.support.with_data(Theta)

    def gram(self, sides: Sequence[Side], weights: np.ndarray | None) -> Gram:
        pulled = [member.pull(X, Y) for member, X, Y, _ in sides]
        P, Q = pulled[0] if len(pulled) == 1 else map(np.hstack, zip(*pulled, strict=True))
        return self.space.gram(Blocks([k for side in sides for k in side[3]]), P, Q, weights)

    def perturbed(self, change: Change) -> Pencil:
        """A + Δ."""
        A, Delta = self.A, change.entries
        if Delta is None:
            return Pencil(A, change.product or change.factors)
        if not change.norm:
            return Pencil.of(A)
        if isinstance(A, MatrixFree):

            def product(X: np.ndarray, adjoint: bool) -> np.ndarray:
                return A.adjoint_times(X) + Delta.adjoint_times(X) if adjoint else A @ X + Delta @ X

            return Pencil.of(MatrixFree(A.layout, product, A.is_complex, A.dtype))
        A = A.widened(Delta) if self.places is None else A
        data = A.data.copy()
        data[A.positions(Delta) if self.places is None else self._positions] += Delta.data
        return Pencil.of(A.with_data(data))

    def identity_share(self, sizes: np.ndarray | None) -> float:
        """At least ‖sizes∘Π(adjoint map of I)‖², and exactly 0 only if the trace cannot change."""
        return self.space.diagonal_share(np.ones(self.layout.rows), sizes)

    def changeable(self, sizes: np.ndarray | None) -> RowMatrix | None:
        """Ones in the entries that Δ can have, if it is sparse. An unknown of size 0 is fixed."""
        if self.places is None or sizes is None:
            return self.places
        return selected(self.places, self.entries(sizes) != 0)

    def misses_directions(self) -> bool:
        """Whether the columns of Δ, or its rows, may be held to a subspace."""
        return isinstance(self.space, Pattern) and self.layout.comm.any(
            not (self.space.used(False) & self.space.used(True)).all()
        )

    def directions(self, scales: Scales, random: np.ndarray, adjoint: bool) -> np.ndarray | None:
        """Random combinations of the columns that Δ can have, or Δ* if `adjoint`.

        They are as many as the tall block `random` has columns. Δ is first divided by the `scales`,
        and each actuator, parameter or free row then weighs alike, whatever its unit.
        None means that the columns are not known to lie in a subspace.
        """
        if isinstance(self.space, Factored):
            return None
        return random * self.space.used(adjoint)[:, None]
