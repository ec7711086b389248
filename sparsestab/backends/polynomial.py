"""The preconditioner of `solver="krylov"`, which needs nothing but products with B."""

from functools import partial

import numpy as np

from ..linalg import EPS
from ..linalg.arnoldi import Arnoldi
from ..problem.pencil import Pencil

DEGREE = 40
# A root at which the other factors exceed this would amplify rounding, and is repeated.
AMPLIFICATION = 1e4


class Polynomial:
    """p(K) for K = B − σE, where p is the polynomial that GMRES finds for a random vector.

    With the harmonic Ritz values θ of that run, 1 − z·p(z) = Π (1 − z/θ). A rough solve is p(K)b
    alone. It takes no inner products, and serves a whole block at once.
    """

    nbytes = 0
    is_rough_solve = True
    kind = "Krylov"
    advice = 'Products alone do not suit a stiff or crowded spectrum; use solver="lu" (--solver lu)'

    def __init__(self, B: Pencil, shift: complex) -> None:
        self.B, self.shifted = B, partial(B.shifted, shift=shift)
        self.is_complex = B.is_complex or shift.imag != 0
        self._roots = B.layout.comm.shared(_ordered_roots, self._hessenberg())

    def close(self) -> None:
        """There is nothing to release."""

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        """Richardson's iteration with the steps 1/θ; a conjugate pair of real K takes two."""
        K = partial(self.shifted, adjoint=adjoint)
        x, residual = np.zeros_like(b), b.copy()
        for root in self._roots.conj() if adjoint else self._roots:
            if self.is_complex or not root.imag:
                step = residual * (1 / (root if self.is_complex else root.real))
            elif root.imag > 0:
                step = (2 * root.real * residual - K(residual)) / abs(root) ** 2
            else:
                continue
            x += step
            residual -= K(step)
        return x

    def _hessenberg(self) -> np.ndarray:
        layout = self.B.layout
        start = layout.random(np.random.default_rng(0), 1, self.is_complex)
        arnoldi = Arnoldi(layout, start, steps := min(DEGREE, layout.n))
        for size in range(1, steps + 1):
            arnoldi.step(self.shifted(arnoldi.newest))
            if abs(arnoldi.H[size, size - 1]) <= np.sqrt(EPS) * self.B.norm:
                break
        return arnoldi.H[: size + 1, :size]


def _ordered_roots(H: np.ndarray) -> np.ndarray:
    """The harmonic Ritz values in Leja's order, which keeps the partial products moderate."""
    # Their reciprocals are the eigenvalues of H⁺[I; 0].
    inverses = np.linalg.eigvals(np.linalg.pinv(H)[:, :-1]).astype(complex)
    roots = 1 / inverses[abs(inverses) > EPS * abs(inverses).max()]
    if not len(roots):
        return np.ones(1, complex)
    apart = np.log(np.maximum(abs(1 - roots[:, None] / roots), EPS))
    np.fill_diagonal(apart, 0)
    order, product = [], np.log(abs(roots))
    for _ in roots:
        order.append(int(product.argmax()))
        product = product + apart[:, order[-1]]
        product[order] = -np.inf
    # Each copy of a root cuts the residual polynomial near it by about the rounding level.
    copies = np.ceil((apart.sum(axis=1) - np.log(AMPLIFICATION)) / -np.log(100 * EPS)).clip(0)
    return np.concatenate([roots[order], np.repeat(roots, copies.astype(int))])
