"""The mass matrix E, and what its entries tell without a factorisation."""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..linalg import EPS
from ..linalg.halo import Halo
from ..linalg.layout import Layout
from ..linalg.rowmatrix import RowMatrix

# Assembly leaves a Hermitian matrix unsymmetric by up to this share of its diagonal.
ASYMMETRY = 64 * EPS
# The steps of Lanczos's method between two looks and in all, and the chance of a wrong bound.
LOOK, MAX_STEPS, MISS_PROBABILITY = 20, 600, 1e-8


class Mass(RowMatrix):
    """E, without stored zeros. Its empty rows are the model's constraints."""

    _union: tuple[Halo, RowMatrix, np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, matrix: RowMatrix) -> "Mass":
        return cls(matrix.layout, matrix.local, matrix.halo)

    @classmethod
    def identity(cls, layout: Layout) -> "Mass":
        rows = np.arange(layout.start, layout.stop)
        return cls.of(RowMatrix.from_entries(layout, rows, rows, np.ones(layout.rows)))

    @cached_property
    def free(self) -> tuple[np.ndarray, np.ndarray]:
        """Masks of this rank's rows, and of the columns of the same numbers, that have entries."""
        links, ones = self.with_data(np.ones(len(self.data))), np.ones(self.layout.rows)
        return links @ ones > 0, links.adjoint_times(ones) > 0

    @cached_property
    def has_constraints(self) -> bool:
        return self.layout.comm.any(not (self.free[0].all() and self.free[1].all()))

    @cached_property
    def states(self) -> int:
        """The number of free columns."""
        return self.layout.comm.sum(int(self.free[1].sum()))

    @cached_property
    def is_diagonal(self) -> bool:
        return not self.layout.comm.any((self.row_indices() != self.local.indices).any())

    @cached_property
    def definite(self) -> tuple[float, float] | None:
        """Bounds 0 < e₁ ≤ y*Ey / y*Dy ≤ e₂, for D = diag(E) and y within the free columns.

        None unless E is Hermitian and definite there, of either sign, and that can be shown.
        """
        comm, d, (rows, columns) = self.layout.comm, self.diagonal().real, self.free
        if comm.any(((d != 0) != (rows | columns)).any()):
            return None
        sign = 1.0 if comm.any((d > 0).any()) else -1.0
        scale = rows / np.sqrt(np.where(rows, abs(d), 1))
        unit = self.rescaled(sign * scale, scale)
        skew = abs((unit.local - unit.adjoint().local).data).max(initial=0)
        if comm.any((sign * d < 0).any() or skew > ASYMMETRY):
            return None
        ones = np.ones(len(d))
        sums = (unit.magnitude(ones), self.magnitude(ones) * scale**2)
        greatest = min(comm.max(part.max(initial=0)) for part in sums)
        # Gershgorin's discs have the centre 1.
        least = 2 - greatest if greatest < 1.5 else _least_eigenvalue(unit, rows, greatest)
        return (least, greatest) if least > 0 else None

    @cached_property
    def least(self) -> float:
        """A lower bound on the least singular value, which is 0 unless E is `definite`."""
        if self.has_constraints or self.definite is None:
            return 0.0
        return -self.definite[0] * self.layout.comm.max(
            (-abs(self.diagonal())).max(initial=-np.inf)
        )

    def subtracted_from(self, A: RowMatrix, shift: complex) -> RowMatrix:
        """A − shift·E, real if all are. Matrices with the same places share the result's."""
        if self._union is None or self._union[0] is not A.halo:
            both = A.widened(self)
            self._union = A.halo, both, both.positions(A), both.positions(self)
        _, both, of_A, of_E = self._union
        data = np.zeros(len(both.data), complex if A.is_complex or shift.imag else float)
        data[of_A] = A.data
        data[of_E] -= (shift if shift.imag else shift.real) * self.data
        return both.with_data(data)


def _least_eigenvalue(H: RowMatrix, rows: np.ndarray, greatest: float) -> float:
    """A lower bound for the Hermitian block of H in these rows, or 0 if none is positive.

    By Kuczyński and Woźniakowski (1992), m steps of Lanczos's method from a random start leave an
    error above ε·`greatest` with a chance of at most 1.648·√n·exp(−√ε·(2m − 1)).
    """
    layout = H.layout
    v = layout.random(np.random.default_rng(0), 1, H.is_complex) * rows[:, None]
    v, before = v / layout.norm(v), np.zeros_like(v)
    exponent, diagonal, beside, bound = (
        np.log(1.648 * layout.n**0.5 / MISS_PROBABILITY),
        [],
        [0.0],
        0.0,
    )
    for m in range(1, MAX_STEPS + 1):
        w = H @ v - beside[-1] * before
        diagonal.append(float(layout.dot(v, w).real.item()))
        w -= diagonal[-1] * v
        beside.append(layout.norm(w))
        is_invariant = beside[-1] <= ASYMMETRY
        if is_invariant or m % LOOK == 0:
            ritz = layout.comm.shared(la.eigvalsh_tridiagonal, diagonal, beside[1:-1])[0]
            error = np.sqrt(EPS) if is_invariant else greatest * (exponent / (2 * m - 1)) ** 2
            bound = max(float(ritz - error), 0.0)
            if (
                is_invariant
                or error < ritz / 8
                or ritz < greatest * (exponent / MAX_STEPS) ** 2 / 4
            ):
                break
        v, before = w / beside[-1], v
    return bound
