"""Where each eigenvalue went: the spectra before and after, paired."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from ..api.result import Result
from ..linalg.matrixfree import MatrixFree

# Up to this order, all eigenvalues are computed for the picture.
WHOLE_SPECTRUM = 1000
# They are followed along A + tΔ in at most so many steps, and in fewer where steps·n³ would pass
# the second figure, which is about two seconds.
MAX_STEPS, MAX_WORK = 24, 2.1e9
# Rounding moves an infinite eigenvalue of index 2 to about 1e-8·‖K‖ as an eigenvalue of
# K = (A − σE)⁻¹E. Those below this share of ‖K‖ are left out.
INFINITE = 1e-6
# Two eigenvalues have merged if their gap is at most this share of the gap that they had before,
# and of the longer of their two ways.
MERGED = 0.15


@dataclass(frozen=True, eq=False)
class Motion:
    """`starts[i]`, one of `before`, went to `ends[i]`, one of `after`.

    Unless the spectra are `whole`, only the unstable eigenvalues are paired, and the other
    `ends` have NaN as their start.
    """

    before: np.ndarray
    after: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    whole: bool

    def mergers(self) -> list[np.ndarray]:
        """Groups of two or more `ends` that have come together."""
        ways = abs(self.ends - self.starts)
        limit = np.fmin(_gaps(self.starts, self.starts), np.fmax.outer(ways, ways))
        close = _gaps(self.ends, self.ends) < MERGED * limit
        count, group = connected_components(sp.csr_array(close), directed=False)
        return [self.ends[group == k] for k in range(count) if np.sum(group == k) > 1]


def motion_of(result: Result) -> Motion:
    """Collective."""
    layout = result._matrix.layout
    if result.n > WHOLE_SPECTRUM or isinstance(result._matrix, MatrixFree):
        before, after = result.eigenvalues_before, result.eigenvalues_after
        unstable = result.before.eigenvalues
        old, new = _paired(unstable, after)
        starts = np.full(len(after), np.nan, complex)
        starts[new] = unstable[old]
        return Motion(before, after, starts, after, whole=False)
    mass = None if result._mass is None else result._mass.local
    A, B, E = (
        None if rows is None else layout.gather(sp.csr_array(rows).toarray())
        for rows in (result._matrix.local, result.to_matrix(), mass)
    )
    sigma = 2 * (abs(result.eigenvalues_before).max(initial=0) + result.after.delta) or 1.0
    return layout.comm.shared(_followed, A, B, E, sigma)


def _followed(A: np.ndarray, B: np.ndarray, E: np.ndarray | None, sigma: float) -> Motion:
    steps = int(np.clip(MAX_WORK / len(A) ** 3, 1, MAX_STEPS))
    before = after = starts = ends = _eigenvalues(A, E, sigma)
    # Eigenvalues that merge at t = 1 move like √(1 − t), so the steps shorten towards it.
    for t in 1 - np.linspace(1, 0, steps + 1)[1:] ** 2 if (A != B).any() else ():
        after = _eigenvalues((1 - t) * A + t * B, E, sigma)
        old, new = _paired(ends, after)
        starts, ends = starts[old], after[new]
    return Motion(before, after, starts, ends, whole=True)


def _eigenvalues(A: np.ndarray, E: np.ndarray | None, sigma: float) -> np.ndarray:
    """The finite ones. `sigma` lies beyond the unstable eigenvalues, and so is no eigenvalue."""
    if E is None:
        return np.linalg.eigvals(A).astype(complex)
    K = np.linalg.solve(A - sigma * E, E)
    inverses = np.linalg.eigvals(K).astype(complex)
    return sigma + 1 / inverses[abs(inverses) > INFINITE * np.linalg.norm(K, 1)]


def _paired(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the pairs that have the least sum of squared distances."""
    gaps = _gaps(old, new)
    return linear_sum_assignment((gaps / (gaps.max(initial=0) or 1)) ** 2)


def _gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return abs(np.subtract.outer(first, second))
