"""A change to C and K of M·x″ + C·x′ + K·x = 0, placed in the first-order pencil.

That has the unknowns x₀, v₀, x₁, v₁, … with x′ = γv, and its odd rows are [−K, −γC]. Θ interleaves
ΔK, in its even rows and columns, with ΔC in its odd ones. So any structure of Θ is one of each,
and Δ = F Θ, where F adds the rows 2i and 2i + 1 of Θ, times −1 and −γ, in row 2i + 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg.layout import Layout
from ...linalg.lowrank import LowRank
from ...linalg.rowmatrix import RowMatrix
from .factored import Factored, Free
from .maps import Faults, Map, Scales
from .pattern import Pattern, selected

PARITY = {"K": 0, "C": 1}


@dataclass(frozen=True)
class Placement:
    """`change` names the matrices that may change. Each member of a family has its own γ."""

    change: str
    gammas: tuple[float, ...]
    member: int = 0

    @property
    def gamma(self) -> float:
        return self.gammas[self.member]

    @property
    def parities(self) -> list[int]:
        return [PARITY[name] for name in self.change]

    @property
    def unit(self) -> float:
        """F times this has a norm of about 1."""
        return 1 / max(gamma**parity for gamma in self.gammas for parity in self.parities)

    def factor(self, columns: Any) -> np.ndarray:
        """What F multiplies the entries of these columns by."""
        return -self.unit * np.where(columns % 2, self.gamma, 1.0)

    def windows(self, layout: Layout, free: Free) -> list[Free]:
        """The rows and columns of each matrix in Θ, but for those of unknowns without mass."""
        odd = np.arange(layout.rows) % 2
        rows, columns = (np.repeat(side[1::2], 2) for side in free) if free else (True, True)
        return [((odd == p) & rows, (odd == p) & columns) for p in self.parities]

    def originals(self, A: RowMatrix) -> RowMatrix:
        """The matrices that may change, in the places and units of Θ."""
        A = selected(A, (A.row_indices() % 2 == 1) & np.isin(A.local.indices % 2, self.parities))
        rows, columns = A.row_indices(), A.local.indices
        values = A.data / self.factor(columns)
        return RowMatrix.from_entries(A.layout, rows - 1 + columns % 2, columns, values)

    def copies(self, M: RowMatrix, layout: Layout) -> RowMatrix:
        """A matrix of order n, in the place of each that may change."""
        rows, columns = (
            np.concatenate([2 * index.astype(np.int64) + p for p in self.parities])
            for index in (M.row_indices(), M.local.indices)
        )
        return RowMatrix.from_entries(layout, rows, columns, np.tile(M.data, len(self.change)))


def halved(layout: Layout) -> Layout:
    """The layout of M, C and K."""
    return Layout(layout.comm, tuple(offset // 2 for offset in layout.offsets))


class Placed(Map):
    faults = Faults(
        "only the diagonal of C changes it. Let that change",
        "no row that may change acts on {0}. Free entries in {1}",
        'no column that may change takes part in {0}. Free entries in {1}, with change="CK"',
    )
    period = 2

    def __init__(self, A: RowMatrix, space: Factored | Pattern, placement: Placement) -> None:
        self._placement, self.unit, places = placement, placement.unit, None
        self._factors = placement.factor(np.arange(A.layout.rows))[:, None]
        if isinstance(space, Pattern):
            S = space.support
            numbers = np.arange(len(S.data))
            places = RowMatrix.from_entries(A.layout, S.row_indices() | 1, S.local.indices, numbers)
            self._order, places = places.data, places.with_data(S.data)
        super().__init__(A, space, places)

    def pull(self, X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._factors * np.repeat(X[1::2], 2, axis=0), Y

    def entries(self, values: np.ndarray) -> np.ndarray:
        assert self.places is not None
        return values[self._order] * self._placement.factor(self.places.local.indices)

    def old_values(self) -> np.ndarray:
        return self.space.values_of(self._placement.originals(self.A))

    def product(self, Theta: LowRank) -> LowRank:
        U = _in_odd_rows(self._factors * Theta.U)
        lengths = self.layout.norms(U)
        return LowRank(self.layout, U / lengths, lengths[:, None] * Theta.S, Theta.V)

    def preimage(self, Delta: RowMatrix) -> None:
        return None

    def shaped(self, Theta: Any) -> dict[str, RowMatrix | LowRank]:
        layout, Theta = halved(self.layout), super().shaped(Theta)

        def part(parity: int) -> RowMatrix | LowRank:
            if isinstance(Theta, LowRank):
                return LowRank(layout, Theta.U[parity::2], Theta.S, Theta.V[parity::2])
            M = selected(Theta, Theta.local.indices % 2 == parity)
            rows, columns = M.row_indices() // 2, M.local.indices // 2
            return RowMatrix.from_entries(layout, rows, columns, M.data)

        return {name: part(PARITY[name]) for name in self._placement.change}

    def identity_share(self, sizes: np.ndarray | None) -> float:
        odd = np.arange(self.layout.rows) % 2
        return self.space.diagonal_share(odd * self._factors[:, 0], sizes)

    def misses_directions(self) -> bool:
        return True

    def directions(self, scales: Scales, random: np.ndarray, adjoint: bool) -> np.ndarray:
        random = random * self.space.used(adjoint)[:, None]
        return random if adjoint else _in_odd_rows(random)


def _in_odd_rows(U: np.ndarray) -> np.ndarray:
    sums = np.zeros_like(U)
    sums[1::2] = U[::2] + U[1::2]
    return sums
