"""The coordinates in which eigenvalues are followed, and the way into them and out again."""

import numpy as np

from ..backends.base import Backend
from ..problem.pencil import Pencil
from .balancing import Balancing
from .pair import Pair
from .spectrum import Finding

# Up to this power, M stays accurate in an orthonormal basis of the original coordinates.
MILD_SPREAD = 16


class Coordinates:
    """Scaled equations and unknowns, chosen from the search of A and kept for every A + Δ.

    Strong convection gives eigenvectors that overflow, and `out_of` then raises `SolverError`. If
    `windowed`, it gives vectors that are true only near the first mode, which serves a repair.
    """

    def __init__(self, before: Finding, backend: Backend, windowed: bool = False) -> None:
        self._backend, self._needs_window = backend, windowed
        searched = before.balancing
        self._name = self._balancing = searched and searched.best_for(before.operator, before.pair)

    @property
    def is_scaled(self) -> bool:
        """Whether equations are scaled too, so that the caller's pencil is unfit for LAPACK."""
        return self._balancing is not None and self._balancing.scaling is not None

    def tolerance(self, wanted: float) -> float:
        """The error in vectors here that undoing the scaling magnifies to that `wanted`."""
        scaling = self._balancing.scaling if self._balancing else None
        return wanted / 2.0 ** min(scaling.spread if scaling else 0, MILD_SPREAD)

    def pencil(self, B: Pencil) -> Pencil:
        """B in these coordinates, which the backend's factorisations are then in too."""
        self._backend.store.work_in(self._name)
        return B if self._balancing is None else self._balancing.operator(B)

    def into(self, pair: Pair) -> Pair:
        """The pair of `pencil(B)`, from that of B."""
        return pair if self._balancing is None else self._balancing.into(pair)

    def out_of(self, pair: Pair) -> Pair:
        """The pair of B, from that of `pencil(B)`."""
        if self._needs_window and self._balancing and len(pair):
            self._balancing, self._needs_window = self._balancing.around(pair), False
        return _out_of(self._balancing, pair)

    def found(self, finding: Finding) -> Pair | None:
        """A search's pair, as one of `pencil(finding.operator)`."""
        if finding.pair is None or finding.balancing is self._name:
            return finding.pair
        return self.into(_out_of(finding.balancing, finding.pair).orthonormal())

    def whole(self, B: Pencil) -> Pair:
        """The pair of all of a small B's eigenvalues, but for those of penalty rows."""
        if not self.is_scaled:
            return Pair(B.layout, *B.finite_part())
        pair = Pair(B.layout, *self.pencil(B).finite_part())
        kept = self.genuine(pair.values)
        return self.out_of(pair if kept.all() else pair.restricted(kept))

    def genuine(self, values: np.ndarray) -> np.ndarray:
        """A mask of the eigenvalues of `pencil(B)` that are B's, and not those of penalty rows."""
        scaling = self._balancing.scaling if self._balancing else None
        return abs(values) < (2 * scaling.size if scaling and scaling.E is None else np.inf)

    def scales(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The factors by which `into` multiplies this rank's `rows` of X and of Y."""
        left = right = np.ones((rows, 1))
        if (balancing := self._balancing) is not None:
            if balancing.scaling is not None:
                left, right = balancing.scaling.into(left, right)
            left, right = left * balancing.diagonal(), right / balancing.diagonal()
        return left[:, 0], right[:, 0]


def _out_of(balancing: Balancing | None, pair: Pair) -> Pair:
    """With an orthonormal Y, in which lengths are the user's, unless that would ruin M."""
    if balancing is None:
        return pair
    pair = balancing.out_of(pair)
    return pair.orthonormal() if balancing.distortion <= MILD_SPREAD else pair
