"""One perturbation, in the forms that methods and results need."""

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.lowrank import LowRank
from ...linalg.rowmatrix import RowMatrix


@dataclass(frozen=True, eq=False)
class Change:
    """The projection of `factors`. Δ is `entries`, or else `product`, or else `factors` itself.

    Where the unknowns are single entries, `values` lists this rank's, and `held` is −1 or 1 for
    those that a lower or an upper bound holds back. A change that is not `is_factored` has no
    factors at all: it can be judged and reported, but no method can go on from it.
    """

    factors: LowRank
    entries: RowMatrix | None
    norm: float
    product: LowRank | None = None
    values: np.ndarray | None = None
    held: np.ndarray | None = None
    is_factored: bool = True

    def scaled(self, factor: float) -> "Change":
        """This ignores bounds."""
        values = None if self.values is None else factor * self.values
        entries = self.entries and self.entries.with_data(factor * self.entries.data)
        product, norm = self.product and factor * self.product, abs(factor) * self.norm
        factors = factor * self.factors
        return replace(
            self, factors=factors, entries=entries, norm=norm, product=product, values=values
        )

    def between(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """X* Δ Y."""
        if self.entries is None:
            return (self.product or self.factors).between(X, Y)
        return self.entries.layout.dot(X, self.entries @ Y)

    def to_dense(self) -> np.ndarray:
        if self.entries is not None:
            return self.entries.to_dense()
        Z = (self.product or self.factors).gathered()
        return Z.U @ Z.S @ Z.V.conj().T
