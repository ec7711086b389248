"""The size of a change: the Frobenius norm of its unknowns Θ, or ‖W∘Θ‖_F."""

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.lowrank import LowRank
from ...linalg.rowmatrix import RowMatrix
from ..enclosure import osborne_scaling
from .pattern import Pattern
from .scales import outer, power_of_two

# Each sweep halves the logarithm of what is left of the rows' and columns' imbalance.
EQUILIBRATION_SWEEPS = 6


@dataclass(frozen=True, eq=False)
class Norm:
    """‖Θ/s‖_F, for the `sizes` s = 1/W on the support. None stands for ones, and 0 fixes an entry.

    With weights, the factors are those of R·G·C for a gradient G, with the diagonal `scales` R and
    C such that sᵢⱼ is at most about rᵢ·cⱼ, which is `outer`. So they are of one size, however
    unlike the units of the unknowns are. The user's norm is `unit` times this one.
    """

    sizes: np.ndarray | None = None
    scales: tuple[np.ndarray, np.ndarray] | None = None
    outer: np.ndarray | float = 1.0
    unit: float = 1.0
    relative: bool = False

    @classmethod
    def weighted(cls, space: Pattern, sizes: np.ndarray, unit: float | None) -> "Norm":
        """`sizes` holds the positive 1/W; or, for relative changes, the entries in this `unit`.

        Entries that are tied together share the root mean square of their weights.
        """
        largest = power_of_two(space.layout.comm.max(sizes.max(initial=0)))
        sizes = space.mix((largest / sizes) ** 2) ** -0.5
        left, right, typical = _equilibration(space.support.with_data(sizes))
        products, own = outer(space.support, left, right), 1 / largest / typical / (unit or 1)
        return cls(sizes / typical, (left, right), products, own, unit is not None)

    @property
    def squares(self) -> np.ndarray | None:
        return None if self.sizes is None else self.sizes**2

    def pulled(self, G: LowRank) -> LowRank:
        if self.scales is None:
            return G
        return LowRank(G.layout, self.scales[0][:, None] * G.U, G.S, self.scales[1][:, None] * G.V)

    def values(self, space: Pattern, Z: LowRank) -> np.ndarray:
        """s²∘Π(G) on the support, where Z is the pulled G."""
        if not Z.rank:
            return space.sampled(Z)
        if self.sizes is None:
            return space.mix(space.sampled(Z))
        return self.sizes * (self.sizes * space.mix(space.sampled(Z) / self.outer))

    def factors(self, space: Pattern, values: np.ndarray) -> LowRank:
        """The inverse of `values`."""
        return space.factors(self.divided(self.divided(values)) * self.outer)

    def divided(self, values: np.ndarray) -> np.ndarray:
        """Θ/s."""
        return values if self.sizes is None else values / np.where(self.sizes > 0, self.sizes, 1)

    def without(self, fixed: np.ndarray) -> "Norm":
        """The same factors and norm, where these entries cannot change."""
        return replace(self, sizes=np.where(fixed, 0.0, 1 if self.sizes is None else self.sizes))


def _equilibration(S: RowMatrix) -> tuple[np.ndarray, np.ndarray, float]:
    """r, c and t such that the rows and columns of sᵢⱼ/(t·rᵢ·cⱼ) have a mean square of about 1.

    Osborne's scaling first undoes a change of units, and t is the largest entry after it. The
    sweeps are those of Ruiz.
    """
    left, ones = osborne_scaling(S, moderate=True), np.ones(S.layout.rows)
    right, places = 1 / left, S.with_data(np.ones(len(S.data)))
    typical = power_of_two(S.layout.comm.max((S.data / outer(S, left, right)).max(initial=0)))
    counts = (places @ ones).clip(1), places.adjoint_times(ones).clip(1)
    for _ in range(EQUILIBRATION_SWEEPS):
        squares = S.with_data((S.data / typical / outer(S, left, right)) ** 2)
        rows, columns = squares @ ones / counts[0], squares.adjoint_times(ones) / counts[1]
        left = left * np.where(rows > 0, rows, 1) ** 0.25
        right = right * np.where(columns > 0, columns, 1) ** 0.25
    return left, right, typical
