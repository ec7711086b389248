"""Estimates of the eigenvalues around a shift, multiple ones included."""

from dataclasses import dataclass

import numpy as np

from ..backends.resolvent import Resolvent
from ..linalg.arnoldi import Arnoldi
from ..linalg.layout import times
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
    whole: Transform

    def vectors(self, chosen: np.ndarray) -> np.ndarray:
        return self.whole.completed(times(self.basis, self.mix[:, chosen]))


def block_arnoldi(
    resolvent: Resolvent, locked: np.ndarray, depth: int, rng: np.random.Generator
) -> RitzPairs:
    """So many steps on the resolvent, deflated by the invariant subspace `locked`."""
    whole = Transform(resolvent.B, resolvent, locked)
    layout, T = whole.B.layout, whole.on_states()
    start = layout.random(rng, BLOCK, resolvent.is_complex)
    arnoldi = Arnoldi(layout, start, BLOCK * depth, T.deflate)
    for _ in range(depth):
        if arnoldi.size < arnoldi.count:
            arnoldi.step(T.undeflated(arnoldi.newest))
    basis, H, done, size = arnoldi.V, arnoldi.H, arnoldi.size, arnoldi.count
    ritz, mix = layout.comm.shared(np.linalg.eig, H[:done, :done])
    order = np.argsort(-abs(ritz))[: np.sum(HORIZON * abs(ritz) > abs(ritz).max(initial=0))]
    ritz, mix = ritz[order], mix[:, order]
    errors, gaps = np.linalg.norm(H[done:size, :done] @ mix, axis=0), abs(ritz[:, None] - ritz)
    # A block of b vectors shows up to b copies of a multiple eigenvalue, which take b places.
    beyond_copies = np.sort(gaps, axis=1)[:, min(BLOCK, len(ritz) - 1)] if len(ritz) else errors
    resolved = errors < RESOLVED * beyond_copies
    values = resolvent.shift + 1 / ritz
    return RitzPairs(values, errors / abs(ritz), resolved, basis[:done].T, mix, whole)
