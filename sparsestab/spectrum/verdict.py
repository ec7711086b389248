"""Judge computed eigenvalues against the boundary of a region, with their errors in mind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la

from ..linalg import EPS
from ..linalg.layout import times
from ..problem.pencil import Pencil
from ..problem.regions import Region
from .pair import Pair, eigentriples

# The relative change of each entry that a verdict must survive: storing it, and multiplying by it.
ENTRY_ROUNDING = 4 * EPS
# First-order bounds understate the error in a cluster, so nearer than this multiple is doubtful.
SAFETY = 8.0
# Rounding throws a crowd of m ill-conditioned eigenvalues outwards by about m first-order bounds.
OUTWARD_SAFETY = 1e3
# The terms of second order are negligible where the first is below this share of the gap.
ISOLATED = 1e-4
EACH = "values", "residuals", "conditions", "errors"


@dataclass(frozen=True, eq=False)
class Evidence:
    """Eigenvalues, rightmost first. They are exactly those of M + E for some ‖E‖ ≤ `noise`."""

    values: np.ndarray
    residuals: np.ndarray
    conditions: np.ndarray
    errors: np.ndarray
    M: np.ndarray
    noise: float

    @classmethod
    def exact(cls, values: np.ndarray) -> "Evidence":
        values = values.astype(complex)[np.lexsort((-values.imag, -values.real))]
        zeros = np.zeros(len(values))
        return cls(values, zeros, np.full(len(values), np.nan), zeros, np.zeros((0, 0)), 0.0)

    @classmethod
    def of_pair(cls, B: Pencil, pair: Pair) -> "Evidence":
        """The bound |x|ᵀ(|r| + ε|B||y| + ε|λ||E||y|) / |x*Ey| is unchanged by diagonal scaling.

        An isolated eigenvalue errs by x*r itself, and is corrected by it.
        """
        layout = B.layout
        values, W, V, zero = layout.comm.shared(_with_plain_zeros, pair.M, *pair.eigen)
        R = B.apply(pair.Y) - B.mass(pair.Y) @ pair.M
        sizes = B.magnitude(pair.Y) + (0 if B.E is None else B.E.magnitude(pair.Y) @ abs(pair.M))
        noise = layout.dot(abs(pair.X), abs(R) + ENTRY_ROUNDING * sizes)
        x, y = times(pair.X, W), times(pair.Y, V)
        r = B.apply(y) - B.mass(y) * values
        sizes = B.magnitude(y) + (0 if B.E is None else B.E.magnitude(y) * abs(values))
        terms = abs(x) * abs(r), ENTRY_ROUNDING * abs(x) * sizes, x.conj() * r
        sums = layout.comm.sum(np.array([term.sum(axis=0) for term in terms], complex))
        (bound, rounding), step = sums[:2].real, sums[2]
        is_isolated = bound + rounding < ISOLATED * _gaps(values, values)
        errors = rounding + np.where(is_isolated, abs(step), bound)
        values = values + np.where(is_isolated, step, 0)
        # A multiple zero's copies are those of X*BY on its vectors, and lie in Gershgorin's discs.
        block = layout.dot(x[:, zero], r[:, zero]) + np.diag(values[zero])
        values[zero] = block.diagonal() if B.is_complex else block.diagonal().real
        errors[zero] = rounding[zero] + abs(block - np.diag(block.diagonal())).sum(axis=1)
        residuals = layout.norms(r) / layout.norms(y) / (B.norm or 1)
        conditions = layout.norms(x) * layout.norms(y)
        return cls(values, residuals, conditions, errors, pair.M, float(np.linalg.norm(noise)))

    @classmethod
    def of_dense(cls, B: np.ndarray) -> "Evidence":
        values, x, y = eigentriples(B)
        r = times(B, y) - y * values
        errors = (abs(x) * (abs(r) + ENTRY_ROUNDING * (abs(B) @ abs(y)))).sum(axis=0)
        size = np.sqrt(np.linalg.norm(B, 1) * np.linalg.norm(B, np.inf)) or 1
        residuals, conditions = np.linalg.norm(r, axis=0) / size, np.linalg.norm(x, axis=0)
        # Eigenvalues that a permutation isolates are diagonal entries, and have no error.
        balanced, low, high, *_ = la.get_lapack_funcs("gebal", (B,))(B, scale=1, permute=1)
        M = balanced[low : high + 1, low : high + 1]
        if len(M) == 1:
            errors = np.zeros(len(B))
        noise = ENTRY_ROUNDING * float(np.linalg.norm(M))
        return cls(values, residuals, conditions, errors, M, noise)

    def picked(self, chosen: np.ndarray) -> "Evidence":
        """That on some of the eigenvalues. M keeps them all."""
        return replace(self, **{name: getattr(self, name)[chosen] for name in EACH})

    def joined(self, other: "Evidence") -> "Evidence":
        """With eigenvalues far beyond those of M, about which no doubt remains."""
        both = (np.append(getattr(self, name), getattr(other, name)) for name in EACH)
        return replace(self, **dict[str, Any](zip(EACH, both, strict=True)))

    def doubtful(self, region: Region) -> np.ndarray:
        """A mask of the eigenvalues that rounding could carry across the boundary.

        A first-order bound is useless for a nearly defective eigenvalue. Such a one is cleared
        if M − zI is far from singular at the nearest point z of the boundary.
        """
        excess = region.excess(self.values)
        doubtful = abs(excess) < np.where(excess > 0, self._outward, SAFETY) * self.errors
        doubtful[doubtful] = ~self._is_isolated(doubtful, abs(excess))
        if doubtful.any() and len(self.M):
            T = la.schur(self.M, output="complex", check_finite=False)[0]
            nearest = region.nearest(self.values)
            untried = doubtful.copy()
            while untried.any():
                z = nearest[untried.argmax()]
                # The least singular value changes no faster than z, so one z serves its vicinity.
                spare = _least_singular_value(T, z) - SAFETY * self.noise
                doubtful &= ~(abs(nearest - z) < spare / 2)
                untried &= doubtful & (nearest != z)
        return doubtful

    def judge(self, region: Region) -> tuple[bool | None, float]:
        """Whether all lie in the region, and the largest error among doubtful ones."""
        excess = region.excess(self.values)
        if (excess > self._outward * self.errors).any():
            return False, 0.0
        doubtful = self.doubtful(region)
        if ((excess > 0) & ~doubtful).any():
            return False, 0.0
        return (None, float(self.errors[doubtful].max())) if doubtful.any() else (True, 0.0)

    def _is_isolated(self, chosen: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Which have a first-order bound that holds as it is, and is within these distances."""
        errors, gaps = self.errors[chosen], _gaps(self.values[chosen], self.values)
        return (errors < ISOLATED * gaps) & (errors < distances[chosen])

    @property
    def _outward(self) -> np.ndarray:
        """Well-conditioned eigenvalues stay within their bounds, however many there are."""
        return np.fmin(np.maximum(self.conditions, SAFETY), OUTWARD_SAFETY)


def _gaps(values: np.ndarray, every: np.ndarray) -> np.ndarray:
    """From each value to the nearest other of `every`, or to 0: not all may have been computed."""
    return np.sort(abs(values[:, None] - np.append(every, 0)), axis=1)[:, 1:2].ravel()


def _with_plain_zeros(
    M: np.ndarray, values: np.ndarray, W: np.ndarray, V: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The eigentriples, with orthonormal vectors for a semisimple multiple zero, and its mask.

    Rounding couples its copies, as of rigid-body modes, and can make their vectors parallel.
    """
    noise = 16 * ENTRY_ROUNDING * np.linalg.norm(M)
    if (count := int((zero := abs(values) <= noise).sum())) < 2:
        return values, W, V, np.zeros_like(zero)
    left, sizes, right = np.linalg.svd(M)
    left, right = left[:, -count:], right[-count:].conj().T
    overlap = right.conj().T @ left
    if sizes[-count] > noise or la.svdvals(overlap)[-1] < np.sqrt(EPS):
        return values, W, V, np.zeros_like(zero)
    W, V = W.copy(), V.copy()
    W[:, zero], V[:, zero] = left @ np.linalg.inv(overlap), right
    return values, W, V, zero


def _least_singular_value(T: np.ndarray, z: complex) -> float:
    """Of T − zI for triangular T, by inverse iteration."""
    shifted = np.array(T, order="F")
    np.fill_diagonal(shifted, T.diagonal() - z)
    if not shifted.diagonal().all():
        return 0.0
    x = np.random.default_rng(0).standard_normal(len(T)).astype(complex)
    with np.errstate(all="ignore"):
        for side in "NCNCNC":
            x = la.solve_triangular(shifted, x / np.linalg.norm(x), side, check_finite=False)
        growth = float(np.linalg.norm(x))
    return 1 / growth if np.isfinite(growth) and growth else 0.0
