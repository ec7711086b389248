"""The operators whose Krylov spaces a search explores."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backends.resolvent import Resolvent
from ..linalg.layout import times
from ..linalg.orthogonal import span
from ..problem.pencil import Pencil


@dataclass(frozen=True, eq=False)
class Transform:
    """A spectral transformation T of B, deflated by an orthonormal basis Q of locked vectors.

        T = (I − QQ*)(B − σE)⁻¹E,  θ = 1/(λ − σ),  with a resolvent at the shift σ;
        T = (I − QQ*)(B − cI),     θ = λ − c,      without one: the shift is at infinity, and E = I.

    Q spans an invariant subspace. Its eigenvalues λ go to 0, and each other one goes to θ. The
    largest θ are wanted, or else the `rightmost`. A `mask` keeps T to some unknowns.
    """

    B: Pencil
    resolvent: Resolvent | None
    locked: np.ndarray
    centre: complex = 0j
    rightmost: bool = False
    mask: np.ndarray | None = None

    @property
    def shift(self) -> complex | None:
        return None if self.resolvent is None else self.resolvent.shift

    @property
    def is_complex(self) -> bool:
        return self.B.is_complex if self.resolvent is None else self.resolvent.is_complex

    def on_states(self) -> "Transform":
        """T on the unknowns that E sees. It has the same θ ≠ 0, and at index 1 no other."""
        E = self.B.E
        if E is None or not E.has_constraints:
            return self
        mask = E.free[1][:, None]
        return replace(self, locked=span(self.B.layout, self.locked * mask), mask=mask)

    def completed(self, vectors: np.ndarray) -> np.ndarray:
        """Eigenvectors `on_states`, after the solve that supplies their other unknowns."""
        if self.B.E is None or not (self.B.E.has_constraints and vectors.shape[1]):
            return vectors
        vectors = self.apply(vectors)
        return vectors / self.B.layout.norms(vectors)

    def apply(self, X: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """T X, or the like product whose eigenvectors are left ones of B."""
        if adjoint:
            return self.undeflated(self.deflate(X, True), True)
        return self.deflate(self.undeflated(X))

    def undeflated(self, X: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if self.resolvent is not None:
            return self.resolvent.solve(self.B.mass(X, adjoint), adjoint)
        return self.B.shifted(X, self.centre, adjoint) if self.centre else self.B.apply(X, adjoint)

    def known(self, left: bool = False) -> np.ndarray:
        """Q, or an orthonormal basis of E Q, to which the other `left` vectors are orthogonal."""
        return self._image if left and self.B.E is not None else self.locked

    def deflate(self, X: np.ndarray, left: bool = False) -> np.ndarray:
        """X without its part in `known`."""
        X = X if self.mask is None else X * self.mask
        if not self.locked.shape[1]:
            return X
        return X - times(self.known(left), self.B.layout.dot(self.known(left), X))

    def products(self, X: np.ndarray, adjoint: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """B X and E X, or the adjoints' products, in the deflated pencil; X is deflated."""
        image = self.deflate(self.B.apply(X, adjoint), not adjoint)
        if self.B.E is None:
            return image, X
        return image, self.deflate(self.B.mass(X, adjoint), not adjoint)

    @cached_property
    def _image(self) -> np.ndarray:
        return span(self.B.layout, self.B.mass(self.locked))
