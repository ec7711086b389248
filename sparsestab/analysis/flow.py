"""The norm of exp(tM), or of Mᵗ in discrete time, against t for a small matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..linalg.norms import two_norm
from .boundary import Boundary

# Samples for each doubling of the time, also for a rough curve; and the most doublings.
PER_OCTAVE, ROUGHLY, OCTAVES = 8, 4, 80
# The first sample comes at this share of the shortest time in which the norm can change much.
FIRST = 0.02
# A curve ends once it is below the first norm, or above the second.
DECAYED, BLOWN_UP = 0.1, 1e18
# So many local maxima are sampled more finely, so many times over, with so many steps each.
MAXIMA, ZOOMS, ZOOM_STEPS = 3, 3, 10
# A higher peak is suspected where the norm has this share of its peak, so many times earlier.
RIVAL, EARLIER = 0.8, 4


class Curve(NamedTuple):
    times: np.ndarray
    norms: np.ndarray

    @property
    def peak(self) -> tuple[float, float]:
        """The largest norm, and its time."""
        index = self.norms.argmax()
        return float(self.norms[index]), float(self.times[index])

    def rivals(self) -> list[float]:
        """A time well before the peak, if other solutions might grow more by then."""
        norm, time = self.peak
        earlier = self.times[self.times <= time / EARLIER][-1]
        return [float(earlier)] * bool(earlier and self.at(earlier) > RIVAL * norm)

    def at(self, times: "float | list[float]") -> np.ndarray:
        return np.interp(times, self.times, self.norms)

    def maxima(self) -> np.ndarray:
        """The indices of the local maxima, the highest first."""
        padded = np.r_[0, self.norms, 0]
        tops = np.flatnonzero((self.norms > padded[:-2]) & (self.norms >= padded[2:]))
        return tops[np.argsort(-self.norms[tops], kind="stable")]


# The curve of which nothing is known but its first point.
START = Curve(np.zeros(1), np.ones(1))


@dataclass(frozen=True, eq=False)
class Flow:
    """t ↦ `left`·exp(tM)·`right`, or the same with (M/ρ)ᵗ for a circle of radius ρ.

    M should be in Schur form, whose powers keep their accuracy far from normal.
    """

    M: np.ndarray
    boundary: Boundary
    right: np.ndarray
    left: np.ndarray

    def at(self, time: float) -> np.ndarray:
        """The propagator alone."""
        if self.boundary.radius:
            return np.linalg.matrix_power(self.M / self.boundary.radius, round(time))
        return la.expm(time * self.M)

    def excess(self) -> float:
        """That of M's outermost eigenvalue over the boundary."""
        return self.boundary.inside.worst(la.eigvals(self.M))

    def worst(self, time: float, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last states of the solutions that have grown most by then."""
        image = self.at(time) @ self.right
        mix = np.linalg.svd(self.left @ image, full_matrices=False)[2][:count].conj().T
        return self.right @ mix, image @ mix

    def curve(self, is_rough: bool = False) -> Curve:
        """From t = 0 until the norm has decayed, after which it never reaches its peak again."""
        step, samples = self._first_step(), ROUGHLY if is_rough else PER_OCTAVE
        stride, state = self.at(step), self.right
        times, norms = [0.0], [self._norm(state)]
        for count in range(1, OCTAVES * samples):
            if not DECAYED < norms[-1] < BLOWN_UP:
                break
            if count > 2 * samples and count % samples == 1:
                step, stride = 2 * step, stride @ stride
            state = stride @ state
            times.append(times[-1] + step)
            norms.append(self._norm(state))
        curve = Curve(np.array(times), np.array(norms))
        return curve if is_rough or not norms[-1] <= DECAYED else self._zoomed(curve)

    def _first_step(self) -> float:
        if self.boundary.radius or not len(self.M):
            return 1.0
        first, slope = self.left @ self.right, self.left @ self.M @ self.right
        return FIRST * (la.norm(first, 2) / la.norm(slope, 2) if slope.any() else 1.0)

    def _norm(self, state: np.ndarray) -> float:
        return two_norm(self.left @ state)

    def _zoomed(self, curve: Curve) -> Curve:
        """An oscillation can be far faster than the samples, which then meet it at any phase."""
        parts = [curve]
        for index in curve.maxima()[:MAXIMA]:
            part = curve
            for _ in range(ZOOMS):
                if not index or part.norms[index] < curve.norms.max() / 2:
                    break
                low, high = part.times[index - 1], part.times[min(index + 1, len(part.times) - 1)]
                part = self._between(low, high)
                index = part.norms.argmax()
                parts.append(part)
        times, first = np.unique(np.concatenate([part.times for part in parts]), return_index=True)
        return Curve(times, np.concatenate([part.norms for part in parts])[first])

    def _between(self, low: float, high: float) -> Curve:
        step = (high - low) / ZOOM_STEPS
        step = float(np.ceil(step)) if self.boundary.radius else step
        times = np.arange(low, high + step / 2, step)
        stride, state, norms = self.at(step), self.at(low) @ self.right, []
        for _ in times:
            norms.append(self._norm(state))
            state = stride @ state
        return Curve(times, np.array(norms))
