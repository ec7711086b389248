"""Arnoldi on a spectral transformation T, and the part of the plane that it clears.

Let v be the random unit start and H the Hessenberg matrix after m steps. An eigenvalue θ of T with
unit left eigenvector w satisfies, whether T is normal or not,

    |w*v| · |p(θ)| ≤ h₂₁ h₃₂ ⋯ hₘ₊₁,ₘ,  where p(θ) = det(θI − H).

So where p is large, an eigenvalue would need |w*v| to be improbably small. A Krylov–Schur restart
keeps the last basis vector, and with it this inequality: the Ritz values that it discards stay
among the roots of p.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..linalg import EPS
from ..linalg.arnoldi import Arnoldi
from ..linalg.layout import times
from ..problem.regions import Region
from .pair import Schur
from .transform import Transform

# The chance that one probe clears a place where a given eigenvalue lies.
MISS_PROBABILITY = 1e-8
# Beyond this multiple of 1/‖H‖ from a shift, an eigenvalue's trace in H is mostly rounding.
HORIZON = 1e6
# Rounding and inexact solves move a Ritz value by up to this share of ‖H‖.
ROUNDING = 3e-8
# Ritz values that differ by less than this share of their residuals are one multiple eigenvalue.
COPY = 1e-2
# The vectors in the basis, and those that a restart keeps.
BASIS, KEPT = 48, 20
# A quadrature counts if it has this many nodes, and its sum keeps this share of their weights. Far
# from normal they cancel, and the sum was off by a factor of 1000.
LEAST_NODES, UNCANCELLED = 12, 0.8
# Temporary tables of places against roots have at most this many entries.
TABLE = 200_000


@dataclass(frozen=True, eq=False)
class Probe:
    """The outcome of an Arnoldi run. `shift` is None for the shift at infinity.

    `ritz` holds the Ritz values θ, the most wanted first, and `residuals` their residuals relative
    to |θ|, or at infinity to the largest |θ|. `roots` are those of p, and a place is cleared where
    log|p| ≥ `threshold`. `size` is ‖H‖. `expected` is a rough count of T's eigenvalues outside the
    region, or 0 if the run tells nothing about it. `outline` holds the excesses of the first full
    basis's Ritz values, which at infinity trace the rim of the spectrum.
    """

    shift: complex | None
    ritz: np.ndarray
    residuals: np.ndarray
    roots: np.ndarray
    threshold: float
    size: float
    expected: float
    outline: np.ndarray

    @property
    def values(self) -> np.ndarray:
        """The eigenvalues of B that the Ritz values stand for."""
        return self.ritz if self.shift is None else self.shift + 1 / self.ritz

    @property
    def scales(self) -> np.ndarray:
        """The length by which each relative residual becomes an error of its value."""
        if self.shift is None:
            return np.full(len(self.ritz), abs(self.ritz).max())
        return 1 / abs(self.ritz)

    @property
    def gaps(self) -> np.ndarray:
        """From each Ritz value to the nearest that stands for another eigenvalue, as `residuals`.

        Rounding brings further copies of a multiple eigenvalue into a Krylov space. They agree
        far better than their residuals promise, which the members of a crowd do not.
        """
        sizes = self.scales if self.shift is None else abs(self.ritz)
        errors = np.maximum(COPY * self.residuals, ROUNDING) * sizes
        apart = abs(self.ritz[:, None] - self.ritz)
        distinct = apart > np.maximum(errors[:, None], errors)
        return (apart / sizes[:, None]).min(axis=1, where=distinct, initial=1.0)

    def spacing(self, index: int) -> float:
        """From one value to the next, passing over those so near that they may be copies of it."""
        apart, scale = abs(self.values - self.values[index]), self.scales[index]
        return float(apart.min(where=apart > COPY * scale, initial=scale))

    def clears(self, centres: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
        """Which discs hold no eigenvalue besides the deflated ones."""
        radii, step = np.broadcast_to(radii, centres.shape), TABLE // len(self.roots) + 1
        parts = [slice(first, first + step) for first in range(0, len(centres) + 1, step)]
        with np.errstate(all="ignore"):
            least = np.concatenate([self._least(centres[part], radii[part]) for part in parts])
        return least >= self.threshold

    def clears_beyond(self, side: float) -> bool:
        """Whether no eigenvalue, even an infinite one, has |Re λ| or |Im λ| above `side`."""
        if (
            self.shift is None
            or (room := side - max(abs(self.shift.real), abs(self.shift.imag))) <= 0
        ):
            return False
        factors = abs(self.roots) - 1 / room - ROUNDING * self.size
        return bool(factors.min() > 0 and np.log(factors).sum() >= self.threshold)

    def resolution(self, points: np.ndarray) -> np.ndarray:
        """The length over which the edge of the cleared set takes its shape, near each point."""
        if self.shift is None:
            return abs(points[:, None] - self.ritz).min(axis=1)
        return np.maximum(abs(points - self.shift), self.scales[0])

    def radius(self) -> float:
        """The radius of a cleared disc around the shift; 0 at infinity."""
        if self.shift is None:
            return 0.0
        ring = np.exp(2j * np.pi * np.arange(128) / 128)
        # p has no zero inside, so its least value is on the circle. Bisect for the widest.
        cleared, step = 0.0, float(self.scales[0])
        for _ in range(5):
            step /= 2
            if self.clears(
                self.shift + (cleared + step) * ring, (cleared + step) * np.pi / 128
            ).all():
                cleared += step
        return cleared

    def _least(self, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """A lower bound on log|p(θ(z))| over each disc."""
        if self.shift is None:
            factors = abs(centres[:, None] - self.roots) - (radii + ROUNDING * self.size)[:, None]
            return np.log(np.maximum(factors, 0)).sum(axis=1)
        offsets = centres - self.shift
        farthest = abs(offsets) + radii
        # |1/(z − σ) − θ| = |1 − θ(z − σ)| / |z − σ|.
        factors = abs(1 - offsets[:, None] * self.roots) - radii[:, None] * abs(self.roots)
        factors = factors / (self.size * farthest[:, None]) - ROUNDING
        least = np.log(np.maximum(factors, 0).prod(axis=1)) + len(self.roots) * np.log(self.size)
        return np.where(farthest * self.size <= HORIZON, least, -np.inf)


class Prober:
    """Grows a Krylov space of T from a random vector.

    Near a shift it wants the largest Ritz values, and ends when the basis is full. At infinity it
    wants those furthest out of the region, and restarts.
    """

    def __init__(self, T: Transform, region: Region, rng: np.random.Generator) -> None:
        self._whole, T = T, T.on_states()
        self.T, self.region, self.layout = T, region, T.B.layout
        start = self.layout.random(rng, 1, T.is_complex)
        self._capacity = min(BASIS, T.B.states - T.locked.shape[1])
        self._arnoldi = Arnoldi(self.layout, start, self._capacity, T.deflate)
        self._discarded = np.zeros(0, complex)
        # |w*v|·√n is below t with probability about t² for complex v, and at most t for real v.
        unlikely = MISS_PROBABILITY ** (0.5 if T.is_complex else 1)
        self._threshold = float(np.log(np.sqrt(self.layout.n) / unlikely))
        self.steps = 0
        self._expected, self._outline = 0.0, np.zeros(0)
        self.ended = False

    def advance(self, steps: int) -> Probe:
        """Take up to `steps` more steps, and report on all so far."""
        for _ in range(steps):
            if self.ended:
                break
            if self._arnoldi.size == self._capacity:
                self._restart()
            self._step()
            if self.steps == BASIS:
                share = self.layout.comm.shared(
                    _share_outside, self._arnoldi.H[:-1], self.T.shift, self.region
                )
                if self.T.shift is None:
                    ritz = self.layout.comm.shared(np.linalg.eigvals, self._arnoldi.H[:-1])
                    self._outline = self.region.excess(ritz)
                self._expected = share * (self.T.B.states - self.T.locked.shape[1])
        return self._report()

    def vectors(self, chosen: np.ndarray) -> np.ndarray:
        """Ritz vectors, by their indices in the last report."""
        vectors = times(self._arnoldi.V[: self._arnoldi.size].T, self._coordinates[:, chosen])
        return self._whole.completed(vectors)

    def _step(self) -> None:
        arnoldi, T = self._arnoldi, self.T
        image = T.undeflated(arnoldi.newest)
        arnoldi.step(image if T.mask is None else image * T.mask)
        self._threshold += float(np.log(abs(arnoldi.H[arnoldi.size, arnoldi.size - 1])))
        self.steps += 1
        restarts = T.shift is None and self._capacity == BASIS
        is_full = arnoldi.size == self._capacity
        self.ended = arnoldi.size == arnoldi.count or (is_full and not restarts)

    def _restart(self) -> None:
        S, Z, discarded = self.layout.comm.shared(_wanted_part, self._arnoldi.H[:-1], self.region)
        self._arnoldi.restart(S, Z)
        self._discarded = np.append(self._discarded, discarded)

    def _report(self) -> Probe:
        m, is_shifted = self._arnoldi.size, self.T.shift is not None
        H, last = self._arnoldi.H[:m, :m], self._arnoldi.H[m, :m]
        values, vectors = self.layout.comm.shared(np.linalg.eig, H)
        size = float(np.linalg.norm(self._arnoldi.H[: m + 1, :m]))
        values = np.where(abs(values) > EPS * size, values, -EPS * size).astype(complex)
        merit = abs(values) if is_shifted else self.region.excess(values)
        order = np.argsort(-merit, kind="stable")
        ritz, self._coordinates = values[order], vectors[:, order]
        sizes = abs(ritz) if is_shifted else abs(ritz).max()
        return Probe(
            shift=self.T.shift,
            ritz=ritz,
            residuals=abs(last @ self._coordinates) / sizes,
            roots=np.append(ritz, self._discarded),
            threshold=self._threshold,
            size=size,
            expected=self._expected,
            outline=self._outline,
        )


def _share_outside(H: np.ndarray, shift: complex | None, region: Region) -> float:
    """The share of the eigenvalues that lie outside, by Gauss quadrature; 0 where that is unsound.

    For the spectral projector f(T) on them, it is the mean of v* f(T) v ≈ e₁* f(H) e₁ = Σ weights.
    """
    ritz, vectors = np.linalg.eig(H)
    with np.errstate(all="ignore"):
        outside = region.excess(ritz if shift is None else shift + 1 / ritz) > 0
    if outside.sum() < LEAST_NODES:
        return 0.0
    weights = (vectors[0] * np.linalg.pinv(vectors)[:, 0])[outside]
    share = float(weights.sum().real)
    return share if share >= UNCANCELLED * abs(weights).sum() else 0.0


def _wanted_part(H: np.ndarray, region: Region) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """S and Z with H Z = Z S for the `KEPT` eigenvalues furthest out, and the other eigenvalues."""
    schur = Schur(H)
    chosen = np.zeros(len(H), np.int32)
    chosen[np.argsort(-region.excess(schur.values), kind="stable")[:KEPT]] = 1
    S, Z, *_, k, _, _, _ = la.get_lapack_funcs("trsen", (H,))(chosen, schur.T, schur.Z, job="N")
    # A reordering that gave up halfway still leaves a Schur form, which may be cut between blocks.
    k += bool(S[k, k - 1])
    return S[:k, :k], Z[:, :k], np.linalg.eigvals(S[k:, k:])
