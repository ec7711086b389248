"""Estimates of the eigenvalues around a shift, multiple ones included."""

from dataclasses import dataclass

import numpy as np

from ..backends.resolvent import Resolvent
from ..linalg.layout import times
from ..linalg.orthogonal import span
from .probe import HORIZON
from .tracker import RESOLVED
from .transform import Transform

# A block of this many random vectors shows eigenvalues of up to this multiplicity.
BLOCK = 3


@dataclass(frozen=True, eq=False)
class RitzPairs:
    """Estimates of eigenvalues, the nearest to the shift first, and their relative residuals.

    One is `resolved` if its error is small beside its distance from the others.
    """

    values: np.ndarray
    residuals: np.ndarray
    resolved: np.ndarray
    basis: np.ndarray
    mix: np.ndarray

    def vectors(self, chosen: np.ndarray) -> np.ndarray:
        return times(self.basis, self.mix[:, chosen])


def block_arnoldi(
    resolvent: Resolvent, locked: np.ndarray, depth: int, rng: np.random.Generator
) -> RitzPairs:
    """So many steps on the resolvent, deflated by the invariant subspace `locked`."""
    layout = resolvent.B.layout
    basis = np.empty((BLOCK * (depth + 1), layout.rows), complex if resolvent.is_complex else float)
    H = np.zeros((len(basis), len(basis)), basis.dtype)
    image = layout.random(rng, BLOCK, resolvent.is_complex)
    done = size = 0
    for step in range(depth + 1):
        image = Transform(resolvent.B, resolvent, locked).deflate(image)
        new = span(layout, image, basis[:size].T)[:, : layout.n - locked.shape[1] - size]
        basis[size : size + new.shape[1]] = new.T
        if step:
            H[: size + new.shape[1], done:size] = layout.dot(basis[: size + new.shape[1]].T, image)
        done, size = size, size + new.shape[1]
        if step == depth or size == done:
            break
        image = resolvent.solve(resolvent.B.mass(new))
    ritz, mix = layout.comm.shared(np.linalg.eig, H[:done, :done])
    order = np.argsort(-abs(ritz))[: np.sum(HORIZON * abs(ritz) > abs(ritz).max(initial=0))]
    ritz, mix = ritz[order], mix[:, order]
    errors, gaps = np.linalg.norm(H[done:size, :done] @ mix, axis=0), abs(ritz[:, None] - ritz)
    # A block of b vectors shows up to b copies of a multiple eigenvalue, which take b places.
    beyond_copies = np.sort(gaps, axis=1)[:, min(BLOCK, len(ritz) - 1)] if len(ritz) else errors
    resolved = errors < RESOLVED * beyond_copies
    values = resolvent.shift + 1 / ritz
    return RitzPairs(values, errors / abs(ritz), resolved, basis[:done].T, mix)
