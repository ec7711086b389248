"""Where to look for transient growth, which is at least Re z·‖(B − zE)⁻¹E‖ for any z (Kreiss)."""

from typing import NamedTuple

import numpy as np

from ..problem.pencil import Pencil
from .boundary import Boundary
from .radius import WHOLE_ORDER
from .window import Reduced, Window

# So many responses are kept.
KEPT = 4
# Beside a k-fold pole, the bound is largest k − 1 times as far outside as the pole lies inside.
DEPTHS = 1, 6


class Seed(NamedTuple):
    """The largest response of the resolvent at a point outside, and its bound on the growth."""

    bound: float
    point: complex
    forcing: np.ndarray
    state: np.ndarray


class Seeds:
    """The responses that promise most growth, among the windows that it is shown."""

    def __init__(self, B: Pencil, boundary: Boundary) -> None:
        self._B, self._boundary = B, boundary
        self.best: list[Seed] = []

    def visit(self, window: Window, places: np.ndarray) -> None:
        B, boundary = self._B, self._boundary
        if B.layout.n <= WHOLE_ORDER:
            return
        shared = B.layout.comm.shared
        points = shared(_across, window.model.poles, boundary, places)
        # Where the model is unresolved it can promise much that the true response does not keep.
        pools = points, points[window.resolves(points)]
        chosen = [z for pool in pools for z in shared(_promising, window.model, boundary, pool)]
        for z in dict.fromkeys(chosen):
            (gain, forcing, state), _ = window.response(z)
            bound = boundary.offset(z) * gain * B.layout.norm(B.mass(state))
            self.best.append(Seed(bound, z, forcing, state))
        self.best = sorted(self.best, key=lambda seed: -seed.bound)[:KEPT]


def _across(poles: np.ndarray, boundary: Boundary, places: np.ndarray) -> np.ndarray:
    """Points outside the boundary, across from these poles and within the span of `places`."""
    beside = boundary.places(poles).clip(places.min(), places.max())
    offsets = np.outer(DEPTHS, abs(poles - boundary.points(beside)))
    return boundary.points(beside, offsets)[offsets > 0]


def _promising(model: Reduced, boundary: Boundary, points: np.ndarray) -> list[complex]:
    """The two points, apart from each other, with the largest bounds."""
    bounds = np.zeros(len(points))
    for index, (z, offset) in enumerate(zip(points, boundary.inside.excess(points), strict=True)):
        bounds[index] = offset * model.gain(z, bounds.max() / (2 * offset))
    best = points[np.argsort(-bounds)].tolist()
    return best[:1] + [z for z in best if abs(z - best[0]) > boundary.offset(best[0])][:1]
