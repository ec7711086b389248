"""The paper's functionals of the real parts ρ, and their gradient in factored form."""

from dataclasses import dataclass

import numpy as np

from ...linalg.lowrank import LowRank
from ...spectrum.pair import Pair


@dataclass(frozen=True)
class Functional:
    """½ Σ ψ(ρ)(ρ + outer)₊². ψ = 1 gives F; with `inner`, ψ is Φ's Hermite weight.

    That weight rises from 0 at −outer to 1 at −inner, with zero slope at both.
    """

    outer: float
    inner: float | None = None

    def terms(self, real_parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each eigenvalue's term, and its derivative."""
        excess = np.maximum(real_parts + self.outer, 0)
        if self.inner is None:
            return excess**2 / 2, excess
        t = np.minimum(excess / (self.outer - self.inner), 1)
        weight, slope = t * t * (3 - 2 * t), 6 * t * (1 - t) / (self.outer - self.inner)
        return weight * excess**2 / 2, weight * excess + slope * excess**2 / 2

    def value(self, pair: Pair) -> float:
        return float(self.terms(pair.values.real)[0].sum())

    def gradient(self, pair: Pair) -> LowRank:
        """G = Σ γᵢ xᵢ yᵢ*, with xᵢ*yᵢ = 1, so that the functional changes by Re⟨G, dΔ⟩."""
        values, W, V = pair.eigen
        slopes = self.terms(values.real)[1]
        active = slopes > 0
        core = (W[:, active] * slopes[active]) @ V[:, active].conj().T
        P, sigma, Qh = pair.layout.comm.shared(
            np.linalg.svd, core if np.iscomplexobj(pair.M) else core.real
        )
        m = int(active.sum())
        S = np.diag(sigma[:m]).astype(pair.M.dtype)
        return LowRank(pair.layout, pair.X @ P[:, :m], S, pair.Y @ Qh[:m].conj().T)
