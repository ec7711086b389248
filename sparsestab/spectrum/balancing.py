"""The coordinates of a search: a pencil's scaling, and then a diagonal similarity."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import SolverError
from ..linalg.layout import times
from ..linalg.lowrank import LowRank
from ..problem.mass import Mass
from ..problem.pencil import Pencil
from ..problem.regions import Region
from ..problem.scaling import Scaling
from ..problem.similarity import balancing_exponents, exposed_rows, similar, suits
from ..results.report import Report
from .pair import Pair

# Vectors whose entries span more than this power of two have squares that overflow.
WIDEST = 400
# A window reaches this power of two to each side, so that it magnifies rounding to 1e-6 at most.
WINDOW = 32
# A similarity is given up for eigenvalues that are this much less sensitive without it.
WORTH_LEAVING = 10.0


@dataclass(frozen=True, eq=False)
class Balancing:
    """B ↦ D⁻¹(R B C)D, for the `scaling` R and C.

    D = diag(2^exponents), for this rank's rows. `spread` is log₂ cond(D), and 0 for D = I. It is
    `partial` if it leaves out the rows whose non-normality cannot show outside the region.
    Vectors pass only through the part of D around the exponent `centre`, if there is one.
    """

    exponents: np.ndarray
    spread: float
    scaling: Scaling | None = None
    partial: bool = False
    centre: float | None = None

    @classmethod
    def of(cls, B: Pencil, scaling: Scaling | None, region: Region | None) -> "Balancing":
        """With a region it is only as wide as needed, so that vectors can be carried out of it."""
        B, rows = B if scaling is None else scaling.reduced(B), np.ones(B.layout.rows, bool)
        if B.is_matrix_free:
            return cls(np.zeros(len(rows)), 0.0)
        rows = rows if region is None else exposed_rows(B, region)
        return cls(*balancing_exponents(B, rows), scaling, B.layout.comm.any(not rows.all()))

    def __bool__(self) -> bool:
        return bool(self.spread or self.scaling)

    @cached_property
    def without_similarity(self) -> "Balancing":
        return Balancing(np.zeros_like(self.exponents), 0.0, self.scaling) if self.spread else self

    def serving(self, B: Pencil) -> "Balancing | None":
        """As much of this balancing as suits B. D would blow up a low-rank part."""
        if self.scaling is not None and not self.scaling.suits(B):
            return None
        if self.spread and (B.lowrank.rank or not suits(self._reduced(B).sparse, self.exponents)):
            return self.without_similarity or None
        return self or None

    def best_for(self, B: Pencil, pair: Pair | None) -> "Balancing | None":
        """Without D, if that raises ‖B‖·‖x‖·‖y‖ for the modes of `pair`, one of the balanced B.

        D shrinks the numerical range, as a search needs. But in an open flow it may pull a global
        mode's left and right vectors apart, and Ritz values are then spurious.
        """
        if not (pair and 0 < self.spread <= WIDEST):
            return self
        (_, W, V), plain, norms = pair.eigen, self.without_similarity, pair.layout.norms

        def sensitivity(chosen: Balancing, D: np.ndarray | float) -> float:
            conditions = norms(times(pair.X, W) / D) * norms(times(pair.Y, V) * D)
            return chosen.operator(B).norm * max(conditions)

        if WORTH_LEAVING * sensitivity(plain, self.diagonal()) < sensitivity(self, 1.0):
            return plain or None
        return self

    def around(self, pair: Pair) -> "Balancing":
        """With a D that is too wide cut off, on both sides of where the rightmost mode lives.

        The products xᵢ·yⱼ that a sparse change feels stay exact there, and for i = j everywhere.
        """
        if self.spread <= WIDEST:
            return self
        _, W, V = pair.eigen
        shares = abs(pair.X @ W[:, 0]) * abs(pair.Y @ V[:, 0])
        moment, total = pair.layout.comm.sum(np.array([shares @ self.exponents, shares.sum()]))
        return replace(self, centre=float(np.round(moment / total)))

    def diagonal(self) -> np.ndarray:
        """D's entries, as a column."""
        if self.centre is not None:
            return np.exp2((self.exponents - self.centre).clip(-WINDOW, WINDOW))[:, None]
        if self.spread > WIDEST:
            raise SolverError("the eigenvectors' entries span too many orders of magnitude")
        return np.exp2(self.exponents)[:, None]

    def operator(self, B: Pencil) -> Pencil:
        """The balanced form of B."""
        B = self._reduced(B)
        if not self.spread:
            return B
        Z = B.lowrank
        if Z.rank:
            Z = LowRank(B.layout, Z.U / self.diagonal(), Z.S, Z.V * self.diagonal())
        E = B.E and Mass.of(similar(B.E, self.exponents))
        return Pencil(similar(B.sparse, self.exponents), Z, E, B if E else None, B.least_rate)

    def into(self, pair: Pair) -> Pair:
        """The pair of the balanced matrix, from that of B."""
        X, Y = (pair.X, pair.Y) if self.scaling is None else self.scaling.into(pair.X, pair.Y)
        D = self.diagonal()
        return Pair(pair.layout, X * D, Y / D, pair.M).orthonormal()

    def out_of(self, pair: Pair) -> Pair:
        """Y is only scaled back. To make it orthonormal again would undo the balancing of M."""
        X, Y = pair.X / self.diagonal(), pair.Y * self.diagonal()
        X, Y = (X, Y) if self.scaling is None else self.scaling.out_of(X, Y)
        return Pair(pair.layout, X, Y, pair.M)

    @cached_property
    def distortion(self) -> float:
        """A bound on log₂ of the condition number of `out_of`, on the unknowns that matter."""
        return self.spread + (self.scaling.spread if self.scaling else 0)

    def restored(self, report: Report, B: Pencil) -> Report:
        """A report on the balanced matrix, as one on B."""
        notes = ["the matrix was balanced"] if self.spread else []
        if self.scaling and (count := B.layout.comm.sum(int(self.scaling.penalised.sum()))):
            notes.append(f"{count} penalty {'row was' if count == 1 else 'rows were'} scaled down")
            report = replace(report, computed=self.scaling.restored(report.computed))
        return replace(report, message="; ".join([report.message, *notes]))

    def _reduced(self, B: Pencil) -> Pencil:
        return B if self.scaling is None else self.scaling.reduced(B)
