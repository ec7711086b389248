"""Scale the equations and the unknowns of a pencil, which changes none of its eigenvalues.

Masses span many orders of magnitude on a graded mesh, and a constraint can be multiplied by any
number. After scaling, E has row and column sums near 1, so that ‖B‖ is the scale of the
eigenvalues, and each constraint is as large as the largest other row.

Finite-element codes impose a boundary value by a penalty, one entry P that drowns all others in
rounding. Divided by P, such a row is a constraint with a tiny mass, and it is scaled like one. Its
own eigenvalue then lies far beyond ‖B‖, where `rescaled` makes it visible again.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ..linalg import EPS
from ..linalg.layout import Layout
from ..linalg.lowrank import LowRank
from ..linalg.rowmatrix import RowMatrix
from .mass import Mass
from .pencil import REACH, Pencil
from .regions import Region

# A rate this many times the couplings is a penalty. Below it, 11 digits are left for the rest.
PENALTY = 1e5
# Each of Ruiz's sweeps halves the exponent of what is out of scale.
SWEEPS = 48
# A factor up to this is not worth a second copy of the matrices, nor the loss of their symmetry.
NEGLIGIBLE = 4.0


@dataclass(eq=False)
class Scaling:
    """(B, E) ↦ (R B C, R E C), where R = diag(`rows`) and C = diag(`columns`) hold powers of two.

    `size` is the scale of the eigenvalues, but for those of the `penalised` rows. `E` is R E C.
    """

    layout: Layout
    rows: np.ndarray
    columns: np.ndarray
    penalised: np.ndarray
    size: float
    E: Mass | None
    _last: tuple[RowMatrix, RowMatrix] | None = field(default=None, repr=False)

    def reduced(self, B: Pencil) -> Pencil:
        """Pencils that share a sparse part go on sharing it, and with it their factorisations."""
        if self._last is None or self._last[0] is not B.sparse:
            self._last = B.sparse, B.sparse.rescaled(self.rows, self.columns)
        Z = B.lowrank
        Z = LowRank(B.layout, Z.U * self.rows[:, None], Z.S, Z.V * self.columns[:, None])
        return Pencil(self._last[1], Z, self.E, B if self.E else None, self.size)

    def into(self, X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Penalty rows are near 0 on both sides, and dividing would magnify their rounding."""
        X, Y = (
            np.where(self.penalised[:, None] & (abs(V) < 64 * EPS * self.layout.norms(V)), 0, V)
            for V in (X, Y)
        )
        return X / self.rows[:, None], Y / self.columns[:, None]

    def out_of(self, X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return X * self.rows[:, None], Y * self.columns[:, None]

    def suits(self, B: Pencil) -> bool:
        """Whether it leaves the eigenvalues of a changed matrix as they are, too."""
        return True

    def restored(self, values: np.ndarray) -> np.ndarray:
        """The eigenvalues of B, from those of the reduced pencil."""
        return values

    @property
    def spread(self) -> float:
        """log₂ of C's condition number, on the unknowns that are neither fixed nor algebraic."""
        if self.E is None:
            return 0.0
        comm, powers = self.layout.comm, np.log2(self.columns[self.E.free[1] & ~self.penalised])
        return comm.max(powers.max(initial=-np.inf)) + comm.max((-powers).max(initial=-np.inf))


class SmallerPenalties(Scaling):
    """Stable penalties on the diagonal, reduced so that a model without a mass matrix gains none.

        B = [B₁₁ B₁₂; B₂₁ −P]  has the moderate eigenvalues λ of  B₁₁ + B₁₂ (P + λ)⁻¹ B₂₁.

    Scaling those rows and columns by s leaves the penalty P′ = s²P, and turns the last term into
    B₁₂ (P + λ/s²)⁻¹ B₂₁. If b bounds the couplings, it changes by at most |λ|·b²/(P·P′). So
    P′ ≥ b²/(εP) changes no eigenvalue by more than its rounding.
    """

    def __init__(self, A: RowMatrix, chosen: np.ndarray, margin: float) -> None:
        self._diagonal, comm = A.diagonal(), A.layout.comm
        b, sizes = max(comm.max(couplings(A).max(initial=0)), margin), abs(self._diagonal)
        size, scale, P = (
            comm.max(sizes[~chosen].max(initial=0)) + b,
            np.ones(len(sizes)),
            sizes[chosen],
        )
        # They also stay well beyond all other eigenvalues, which are at most `size`.
        reduced = np.maximum(4 * size, b / P * b / EPS)
        scale[chosen] = np.minimum(np.exp2(np.ceil(np.log2(reduced / P) / 2)), 1)
        super().__init__(A.layout, scale, scale, scale < 1, size, None)

    def into(self, X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return X, Y

    def suits(self, B: Pencil) -> bool:
        """The bound on the change may grow to 100 roundings."""
        chosen, size = self.penalised, np.sqrt(abs(B.lowrank.inner(B.lowrank)))
        P, moved = abs(self._diagonal[chosen]), abs(B.sparse.diagonal() - self._diagonal) + size
        weak = couplings(B.sparse)[chosen] + size <= np.sqrt(100 * EPS) * self.rows[chosen] * P
        kept = (weak & (moved[chosen] <= P / 4)).all() and (moved[~chosen] <= self.size).all()
        return not B.layout.comm.any(not kept)

    def restored(self, values: np.ndarray) -> np.ndarray:
        """The values come rightmost first."""
        large, values = np.flatnonzero(abs(values) > 2 * self.size), values.copy()
        if len(large):
            penalties = self.layout.gather(self._diagonal[abs(self._diagonal) > self.size])
            values[large] = np.sort(penalties)[::-1][: len(large)]
        return values


def scaling_of(A: RowMatrix, E: Mass | None, region: Region, least: float = 0.0) -> Scaling | None:
    """None if the pencil is well scaled. Eigenvalues up to `least` count as moderate."""
    comm, margin = A.layout.comm, abs(region.worst(np.zeros(1)))
    if E is not None:
        scaling = equilibrated(A, E, margin, least)
        largest = abs(np.log2([scaling.rows, scaling.columns])).max(initial=0)
        return scaling if least or comm.any(largest > np.log2(NEGLIGIBLE)) else None
    # Without constraints, nothing is gained before half of the digits are lost.
    sums = A.magnitude(np.ones(A.layout.rows))
    smallest = -comm.max((-sums[sums > 0]).max(initial=-np.inf))
    if np.sqrt(EPS) * comm.max(sums.max(initial=0)) <= smallest:
        return None
    identity, diagonal = Mass.identity(A.layout), A.diagonal()
    rates, chosen = _penalties(A, identity, margin)
    chosen &= np.sqrt(EPS) * rates > comm.max(_off_diagonal(A, ~chosen).max(initial=0))
    stable = (abs(diagonal) == rates) & (region.excess(diagonal) < -rates / 100)
    if comm.any((chosen & ~stable).any()):
        return equilibrated(A, identity, margin, least)
    smaller = SmallerPenalties(A, chosen, margin)
    return smaller if comm.any(smaller.penalised.any()) else None


def equilibrated(A: RowMatrix, E: Mass, margin: float, least: float = 0.0) -> Scaling:
    """`margin` is a length that counts as moderate, however small the entries are."""
    comm, free, ones = A.layout.comm, np.array(E.free), np.ones(A.layout.rows)
    scale = _swept([(1.0, E)], np.array([ones, ones]), free)
    rates, penalised = _penalties(A.rescaled(*scale), Mass.of(E.rescaled(*scale)), margin)
    penalised &= rates > least
    ordinary = free & ~penalised

    def size_of(scale: np.ndarray) -> float:
        of_A = A.magnitude(scale[1] * ordinary[1])[ordinary[0]]
        return comm.max((of_A / E.magnitude(scale[1])[ordinary[0]]).max(initial=0))

    def swept(rate: float, scale: np.ndarray, moving: np.ndarray | bool = True) -> np.ndarray:
        return _swept([(1 / rate, A), (1.0, E)], scale, moving)

    size = size_of(scale) or comm.max(
        (scale[0] * ordinary[0] * A.magnitude(scale[1])).max(initial=0)
    )
    size = max(size, margin) or 1.0
    scale = swept(size, scale, ~ordinary)
    # E leaves open how a factor is shared between a row and its column. The sum settles it, at a
    # rate that is raised from what the short cycles show until the rows' sums agree with it.
    rate = max(comm.max(rates[~penalised].max(initial=0)), margin) or size / REACH
    while NEGLIGIBLE * rate < size:
        trial = swept(rate, scale)
        if NEGLIGIBLE * (smaller := max(size_of(trial), rate)) < 2 * size:
            scale, size = swept(smaller, trial), smaller
        rate = np.sqrt(rate * size)
    if least > size:
        scale, size = swept(least, scale), least
    return _rounded(scale, penalised & (rates > REACH * size), size, E)


def rescaled(B: Pencil, rate: float) -> Pencil:
    """B scaled for the eigenvalues of this modulus, beside which the smaller ones are near 0."""
    assert B.E is not None
    ones = np.ones((2, B.layout.rows))
    scale = _swept([(1 / rate, B.sparse), (1.0, B.E)], ones, True)
    return _rounded(scale, ones[0] == 0, rate, B.E).reduced(B)


def couplings(A: RowMatrix) -> np.ndarray:
    """The larger of the row sum and the column sum of |A|, without the diagonal."""
    off = A.with_data(np.where(A.row_indices() == A.local.indices, 0, abs(A.data)))
    ones = np.ones(A.layout.rows)
    return np.maximum(off @ ones, off.adjoint_times(ones))


def links_of(A: RowMatrix) -> RowMatrix:
    """√|aᵢⱼ·aⱼᵢ| for i ≠ j, which no diagonal similarity changes."""
    roots = A.with_data(np.where(A.row_indices() == A.local.indices, 0, np.sqrt(abs(A.data))))
    return RowMatrix(A.layout, sp.csr_array(roots.local.multiply(roots.adjoint().local)))


def _off_diagonal(A: RowMatrix, kept: np.ndarray) -> np.ndarray:
    return couplings(A.rescaled(1.0 * kept, 1.0 * kept))


def _penalties(A: RowMatrix, E: Mass, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's rate, and a mask of those that are penalties. E has row and column sums near 1.

    The rate is the larger of Σⱼ|aᵢⱼ·eᵢⱼ| and the largest link √|aᵢⱼ·aⱼᵢ|, which the units of the
    unknowns do not change. A penalty in a first-order form is one such link, so it is each
    row's second largest that couples it to the others.
    """
    comm, links, is_state = A.layout.comm, links_of(A), E.free[0] & E.free[1]
    own = np.ravel(abs(A.local).multiply(abs(E.local)).sum(axis=1))
    rows, sizes = (
        links.row_indices() - A.layout.start,
        links.rescaled(is_state, 1.0 * is_state).data,
    )
    largest, diagonal = np.zeros(len(own)), abs(A.diagonal())
    np.maximum.at(largest, rows, sizes)
    is_largest = sizes == largest[rows]
    is_alone = np.bincount(rows[is_largest], minlength=len(own)) == 1
    coupling = comm.max(sizes[~(is_largest & is_alone[rows])].max(initial=0))
    rates = np.maximum(own, largest)
    # A resistor to a node without a capacitor cancels out of the diagonal, however small it is.
    inverses = ~is_state / np.where(diagonal > 0, diagonal, np.inf)
    through = links.with_data(links.data**2) @ inverses
    coupling = max(coupling, comm.max(own[abs(through - own) < own / 2].max(initial=0)))
    slowest = -comm.max((-rates[rates > 0]).max(initial=-np.inf))
    return rates, rates / PENALTY > max(coupling, slowest, margin)


def _rounded(scale: np.ndarray, penalised: np.ndarray, size: float, E: Mass) -> Scaling:
    rows, columns = np.exp2(np.round(np.log2(scale)))
    return Scaling(E.layout, rows, columns, penalised, size, Mass.of(E.rescaled(rows, columns)))


def _swept(
    terms: list[tuple[float, RowMatrix]], scale: np.ndarray, moving: np.ndarray | bool
) -> np.ndarray:
    """Ruiz's iteration on Σ weight·|matrix|, which brings the `moving` sums near 1.

    `scale` and `moving` have a row for the matrices' rows and one for their columns.
    """
    sizes = [matrix.with_data(weight * abs(matrix.data)) for weight, matrix in terms]
    for _ in range(SWEEPS):
        sums = scale * sum(np.array([M @ scale[1], M.adjoint_times(scale[0])]) for M in sizes)
        steps = np.where(moving & (sums > 0), sums, 1) ** -0.5
        scale = scale * steps
        if not sizes[0].layout.comm.any((abs(steps - 1) > 0.1).any()):
            break
    return scale
