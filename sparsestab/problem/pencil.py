"""A sparse matrix plus a low-rank one, applied without forming the sum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.deflating import finite_part
from ..linalg.layout import Layout
from ..linalg.lowrank import LowRank
from ..linalg.matrixfree import MatrixFree
from ..linalg.orthogonal import qr
from ..linalg.rowmatrix import RowMatrix
from .enclosure import Enclosure, enclose
from .field_of_values import enclose_pencil
from .mass import Mass

# One scaling resolves the eigenvalues up to this multiple of its rate, with the loss of twice as
# many digits. It is not round, so that no eigenvalue of a made-up model lies on that limit.
REACH = 1137.0


@dataclass(frozen=True, eq=False)
class Pencil:
    """B − λE, with B = sparse + lowrank. E is None for I.

    The sparse part stores its whole diagonal, or is a `MatrixFree`. If the pencil was scaled from
    an `original`, that has the same eigenvalues, and may have a symmetry which bounds them.
    `least_rate` is the modulus of the eigenvalues for which it was scaled.
    """

    sparse: RowMatrix
    lowrank: LowRank
    E: Mass | None = None
    original: "Pencil | None" = None
    least_rate: float = 0.0

    @classmethod
    def of(cls, sparse: RowMatrix, E: Mass | None = None) -> "Pencil":
        return cls(sparse, LowRank.zero(sparse.layout, sparse.data.dtype), E)

    @property
    def layout(self) -> Layout:
        return self.sparse.layout

    @property
    def is_complex(self) -> bool:
        return self.sparse.is_complex

    @property
    def is_matrix_free(self) -> bool:
        return isinstance(self.sparse, MatrixFree)

    @property
    def states(self) -> int:
        """The number of unknowns whose derivative occurs. There are no more finite eigenvalues."""
        return self.layout.n if self.E is None else self.E.states

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(complex if self.is_complex else float)

    def apply(self, X: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """B X, or B* X."""
        product = self.sparse.adjoint_times(X) if adjoint else self.sparse @ X
        if self.lowrank.rank:
            product += (self.lowrank.H if adjoint else self.lowrank) @ X
        return product

    def mass(self, X: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """E X, or E* X. It may be X itself."""
        if self.E is None:
            return X
        return self.E.adjoint_times(X) if adjoint else self.E @ X

    def reduced(self, Y: np.ndarray, image: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """The M for which `mass`·M is nearest to `image`; `mass` is E Y, and Y orthonormal."""
        if self.E is None:
            return self.layout.dot(Y, image)
        P, R = qr(self.layout, mass)
        return self.layout.comm.shared(np.linalg.pinv, R) @ self.layout.dot(P, image)

    def shifted(self, X: np.ndarray, shift: complex, adjoint: bool = False) -> np.ndarray:
        """(B − σE) X, or (B − σE)* X. A real σ keeps a real product real."""
        factor = (shift.conjugate() if adjoint else shift) if shift.imag else shift.real
        return self.apply(X, adjoint) - factor * self.mass(X, adjoint)

    def shifted_entries(self, shift: complex) -> RowMatrix:
        """sparse − σE, the matrix that a backend factorises."""
        if self.E is None:
            return self.sparse.shifted(shift)
        return self.E.subtracted_from(self.sparse, shift)

    @cached_property
    def enclosure(self) -> Enclosure:
        if self.original is not None and self.original.enclosure.horizon == np.inf:
            return self.original.enclosure
        if self.E is not None:
            return enclose_pencil(self.sparse, self.lowrank, self.E, self.norm)
        if self.is_matrix_free:
            return Enclosure((-self.norm, self.norm, -self.norm, self.norm), False, self.norm)
        return enclose(self.sparse, self.lowrank)

    def magnitude(self, X: np.ndarray) -> np.ndarray:
        """A bound on |B| |X|, entry by entry: the scale of the rounding in B X."""
        Z = self.lowrank
        return self.sparse.magnitude(X) + LowRank(self.layout, *map(abs, (Z.U, Z.S, Z.V))) @ abs(X)

    @cached_property
    def norm(self) -> float:
        """An upper bound on ‖B‖₂."""
        return self.sparse.norm + float(np.sqrt(abs(self.lowrank.inner(self.lowrank))))

    @property
    def rate(self) -> float:
        """The scale of the eigenvalues, if the pencil is well scaled."""
        return self.norm if self.E is None else max(self.norm / self.E.norm, self.least_rate) or 1.0

    @property
    def reach(self) -> float:
        """The modulus up to which these coordinates resolve the eigenvalues."""
        return np.inf if self.E is None else REACH * self.rate

    @cached_property
    def utmost(self) -> float:
        """The modulus beyond which an eigenvalue counts as infinite.

        One that large would take a cancellation to the last digits, or an entry smaller than any.
        """
        assert self.E is not None
        sizes = abs(np.concatenate([self.sparse.data / self.rate, self.E.data]))
        spread = self.layout.comm.max(1 / max(sizes[sizes > 0].min(initial=1), 1e-140))
        return self.rate * max(spread * REACH, REACH**4)

    def equals(self, other: "Pencil") -> bool:
        """Whether both have the same entries and no low-rank part; stored zeros do not count."""
        if self.lowrank.rank or other.lowrank.rank:
            return False
        if self.sparse is other.sparse or self.is_matrix_free:
            return self.sparse is other.sparse
        return not self.layout.comm.any((self.sparse.local != other.sparse.local).nnz)

    def finite_part(self, orthonormal: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """This rank's rows of X and Y, and M = X*BY, for all eigenvalues within `reach`; small n.

        To make Y `orthonormal` costs M some accuracy where multipliers are large.
        """
        layout = self.layout
        if self.E is None:
            identity = layout.own(np.eye(layout.n, dtype=self.dtype))
            return identity, identity, self.to_dense()
        dense = self.to_dense(), self.E.to_dense()
        X, Y, M = layout.comm.shared(finite_part, *dense, self.rate, self.reach)
        if orthonormal and len(M):
            Y, R = layout.comm.shared(np.linalg.qr, Y)
            X, M = X @ R.conj().T, R @ M @ layout.comm.shared(np.linalg.inv, R)
        return layout.own(X), layout.own(Y), M

    def to_dense(self) -> np.ndarray:
        """The whole matrix on every rank; for small problems only."""
        Z = self.lowrank.gathered()
        return self.sparse.to_dense() + Z.U @ Z.S @ Z.V.conj().T
