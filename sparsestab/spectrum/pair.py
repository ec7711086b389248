"""Right and left invariant subspaces of a group of eigenvalues."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..errors import SolverError
from ..linalg import EPS
from ..linalg.layout import Layout
from ..linalg.lyapunov import solve_sylvester
from ..linalg.orthogonal import qr

# Eigenvalues this close, relative to their size, are one cluster and are never separated.
CLUSTER = 1e-7


@dataclass(frozen=True, eq=False)
class Pair:
    """B Y = E Y M and X*B = M X*E, with X*E Y = I. All are real for real B.

    Y is orthonormal in the coordinates in which it was computed, which may be balanced ones.
    """

    layout: Layout
    X: np.ndarray
    Y: np.ndarray
    M: np.ndarray

    @classmethod
    def empty(cls, layout: Layout, dtype: np.dtype) -> "Pair":
        nothing = np.zeros((layout.rows, 0), dtype)
        return cls(layout, nothing, nothing, np.zeros((0, 0), dtype))

    def __len__(self) -> int:
        return len(self.M)

    @cached_property
    def eigen(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """M's eigenvalues and its left and right eigenvectors, as `eigentriples` gives them."""
        return self.layout.comm.shared(eigentriples, self.M)

    @property
    def values(self) -> np.ndarray:
        return self.eigen[0]

    @property
    def abscissa(self) -> float:
        return float(self.values.real.max(initial=-np.inf))

    def changed(self, step: np.ndarray) -> "Pair":
        """The same bases, with M + `step`."""
        return Pair(self.layout, self.X, self.Y, self.M + step)

    def orthonormal(self) -> "Pair":
        """The same subspaces, with Y*Y = I."""
        R = qr(self.layout, self.Y)[1]
        if R.shape[0] != R.shape[1] or not self.layout.comm.shared(np.linalg.cond, R) < np.inf:
            raise SolverError("the eigenvectors are parallel to working precision")
        # A Householder Q would lose the small rows, which balancing magnifies.
        inverse = self.layout.comm.shared(np.linalg.inv, R)
        return Pair(self.layout, self.X @ R.conj().T, self.Y @ inverse, R @ self.M @ inverse)

    def restricted(self, chosen: np.ndarray) -> "Pair":
        """The pair of the eigenvalues that the mask picks, and of their clusters."""
        x, y, M = self.layout.comm.shared(
            lambda: Schur(self.M).split(self.values, whole_clusters(self.values, chosen, self.M))
        )
        return Pair(self.layout, self.X @ x, self.Y @ y, M)


class Schur:
    """H = Z T Z*, real for real H, from which groups of eigenvalues are split off."""

    def __init__(self, H: np.ndarray) -> None:
        self.T, self.Z = la.schur(H, check_finite=False)
        self.values = self.T.diagonal().astype(complex)
        if not np.iscomplexobj(H):
            heights = np.sqrt(abs(self.T.diagonal(1))) * np.sqrt(abs(self.T.diagonal(-1)))
            self.values[:-1] += 1j * heights
            self.values[1:] -= 1j * heights

    def split(
        self, values: np.ndarray, chosen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """X, Y and M for the chosen ones of `values`, which are H's eigenvalues in any order."""
        select = chosen[abs(self.values[:, None] - values).argmin(axis=1)]
        reorder = la.get_lapack_funcs("trsen", (self.T,))
        T, Z, *_, k, _, _, failed = reorder(select.astype(np.int32), self.T, self.Z, job="N")
        if failed:
            raise SolverError("two eigenvalues are too close to be told apart")
        X = Y = Z[:, :k]
        if 0 < k < len(T):
            with np.errstate(all="ignore"):
                coupling = solve_sylvester(T[:k, :k], T[k:, k:], T[:k, k:])
            if not abs(coupling).max() < 1 / EPS:
                raise SolverError("two eigenvalues are too close to be told apart")
            X = Y + Z[:, k:] @ coupling.conj().T
        return X, Y, T[:k, :k]


def whole_clusters(values: np.ndarray, chosen: np.ndarray, H: np.ndarray) -> np.ndarray:
    """Widen a mask of H's eigenvalues to whole clusters, and for real H to conjugates."""
    folded = values if np.iscomplexobj(H) else values.real + 1j * abs(values.imag)
    reach = CLUSTER * abs(values) + 64 * EPS * abs(H).max(initial=0)
    while True:
        wider = (abs(folded[:, None] - folded[chosen]) <= reach[:, None]).any(axis=1)
        if wider.sum() == chosen.sum():
            return wider
        chosen = wider


def eigentriples(M: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues, rightmost first, with left W and unit right V such that diag(W*V) = 1.

    The vectors of a multiple eigenvalue are made biorthogonal as a block.
    """
    if not len(M):
        return np.zeros(0, complex), M, M
    values, W, V = la.eig(M, left=True, check_finite=False)
    order = np.lexsort((-values.imag, -values.real))
    values, W, V = values[order], W[:, order], V[:, order]
    overlaps = np.einsum("ij,ij->j", V.conj(), W)
    scaled = W / np.where(abs(overlaps) > EPS**4, overlaps, EPS**4)
    near = abs(values[:, None] - values) <= CLUSTER * abs(values) + EPS * abs(M).max()
    done = near.sum(axis=1) == 1
    for index in np.flatnonzero(~done):
        if done[index]:
            continue
        block = np.flatnonzero(near[index] & ~done)
        done[block] = True
        overlap = V[:, block].conj().T @ W[:, block]
        if la.svdvals(overlap)[-1] > EPS:
            scaled[:, block] = W[:, block] @ np.linalg.inv(overlap)
    return values, scaled, V
