"""Quasi-Newton steps in the inner product ⟨u, v⟩ = uᵀΓv, where Γ may be singular.

Γ is known only by its products, so each vector v comes with its `dual`, Γv. The formulas are those
of Nocedal and Wright, Numerical Optimization (2nd edition), with this product for the usual one.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dsymv, dsyr2k

# Where eigenvalues merge, full memory reaches distances 5 to 25% below those of 200 pairs. Beyond
# this many unknowns its update costs several times the barrier itself.
FULL_MEMORY = 2000
# The factors of its updates gather for one iteration in so many unknowns.
DEFERRED = 32
# Limited memory keeps so many pairs.
PAIRS = 40
# The constants c₁ and c₂ of the Wolfe conditions (3.6).
SUFFICIENT_DECREASE, CURVATURE = 1e-4, 0.9
# Enough to shorten a step by 30 orders of magnitude, as a badly scaled matrix may need.
MAX_TRIALS = 40
# Progress is judged over this many iterations, because single ones stall in a curved valley.
WINDOW = 10
# The gains have faded once those of that many are below this share of all.
FADED = 0.4

T = TypeVar("T")


class Vector(NamedTuple):
    primal: np.ndarray
    dual: np.ndarray

    def scaled(self, t: float) -> "Vector":
        return Vector(t * self.primal, t * self.dual)

    def moved(self, t: float, direction: "Vector") -> "Vector":
        return Vector(self.primal + t * direction.primal, self.dual + t * direction.dual)


# A computation that leaves the products with Γ to its caller: it yields v, and is sent Γv.
Work = Generator[np.ndarray, np.ndarray, T]
# It adds a vector's dual.
Pairing = Callable[[np.ndarray], Work[Vector]]
# A value, with a function that gives the gradient there; or None outside the domain.
Objective = Callable[[Vector], tuple[float, Callable[[], np.ndarray]] | None]


class FullMemory:
    """The inverse Hessian of BFGS (6.17), as H = γI + KΓ with a symmetric K.

    An update adds suᵀ + usᵀ to K. One at a time they would wait for memory, so they stay in
    factors for a while, and are added in one product.
    """

    def __init__(self, size: int, gamma: float) -> None:
        self._K: np.ndarray | None = None
        self._factors = np.empty((size // DEFERRED + 1, 2, size))
        self._count, self._gamma = 0, gamma

    def times(self, v: Vector, paired: Pairing) -> Work[Vector]:
        return paired(self._times(v))

    def update(self, s: Vector, y: Vector) -> None:
        """H ← H + ⟨u, ·⟩s + ⟨s, ·⟩u, where u = ρ(1 + ρ⟨y, Hy⟩)s/2 − ρHy and ρ = 1/⟨s, y⟩."""
        rho, Hy = 1 / (s.primal @ y.dual), self._times(y)
        u = rho * (1 + rho * (Hy @ y.dual)) / 2 * s.primal - rho * Hy
        self._factors[self._count] = s.primal, u
        self._count = (self._count + 1) % len(self._factors)
        if not self._count:
            S, U = self._factors.transpose(1, 2, 0)
            self._K = dsyr2k(1.0, S, U, float(self._K is not None), self._K, overwrite_c=True)

    def _times(self, v: Vector) -> np.ndarray:
        rows = self._factors[: self._count].reshape(-1, len(v.dual))
        product = self._gamma * v.primal + (rows @ v.dual).reshape(-1, 2)[:, ::-1].ravel() @ rows
        return product if self._K is None else product + dsymv(1.0, self._K, v.dual)


class LimitedMemory:
    """L-BFGS in the compact form (7.24), from γI with γ by (7.20).

    H·v combines v with the pairs, whose duals are known, so it needs no product with Γ.
    """

    def __init__(self, size: int, gamma: float) -> None:
        # Pair i is in the rows 2i and 2i + 1, each vector followed by its dual.
        self._pairs, self._size = np.zeros((2 * PAIRS, 2 * size)), size
        self._products = np.zeros((2 * PAIRS, PAIRS))
        self._gamma, self._count = gamma, 0

    def times(self, v: Vector, paired: Pairing) -> Work[Vector]:
        yield from ()
        count, gamma = min(self._count, PAIRS), self._gamma
        both = gamma * np.append(v.primal, v.dual)
        if count:
            pairs, age = (
                self._pairs[: 2 * count],
                np.arange(self._count - count, self._count) % PAIRS,
            )
            s_v, y_v = (pairs[:, : self._size] @ v.dual).reshape(count, 2)[age].T
            R, YY = (np.triu(self._products[2 * age + side][:, age]) for side in (0, 1))
            a, weights = solve_triangular(R, s_v, check_finite=False), np.empty((count, 2))
            side = R.diagonal() * a + gamma * ((YY + np.triu(YY, 1).T) @ a - y_v)
            weights[age, 0] = solve_triangular(R, side, "T", check_finite=False)
            weights[age, 1] = -gamma * a
            both += weights.ravel() @ pairs
        return Vector(*np.split(both, 2))

    def update(self, s: Vector, y: Vector) -> None:
        place, self._count = self._count % PAIRS, self._count + 1
        self._pairs[2 * place : 2 * place + 2] = np.append(*s), np.append(*y)
        pairs = self._pairs[: 2 * self._count, : self._size]
        self._products[: len(pairs), place] = pairs @ y.dual
        self._gamma = (s.primal @ y.dual) / (y.primal @ y.dual)


class Bfgs:
    """Keeps its inverse Hessian, which starts as γI, from one minimisation to the next."""

    def __init__(self, size: int, gamma: float) -> None:
        self._size, self._gamma = size, gamma
        self._forget()

    def minimise(
        self,
        f: Objective,
        x: Vector,
        paired: Pairing,
        tolerance: Callable[[Vector], float],
        iterations: int,
    ) -> Work[Vector]:
        """Iterate until a step lowers f by less than `tolerance`."""
        start = f(x)
        assert start is not None
        values, gradient, t = [start[0]], (yield from paired(start[1]())), 1.0
        for _ in range(iterations):
            direction = yield from self.inverse_hessian.times(gradient.scaled(-1.0), paired)
            slope = float(gradient.primal @ direction.dual)
            if not slope <= 0:  # Rounding has made the inverse Hessian indefinite.
                self._forget()
                continue
            if slope >= -tolerance(x) / 10:
                break
            found = _line_search(f, x, direction, values[-1], slope, min(4 * t, 1.0))
            if found is None:
                break
            t, x, value, following = found
            old, gradient = gradient, (yield from paired(following))
            s, y = direction.scaled(t), gradient.moved(-1.0, old)
            if s.primal @ y.dual > -0.01 * t * slope:
                self.inverse_hessian.update(s, y)
            values.append(value)
            # The first steps only learn the steepest curvature, so the gains must also be fading.
            recent = values[-1 - WINDOW] - value if len(values) > WINDOW else np.inf
            if recent <= min(WINDOW * tolerance(x), FADED * (values[0] - value)):
                break
        return x

    def _forget(self) -> None:
        kind = FullMemory if self._size <= FULL_MEMORY else LimitedMemory
        self.inverse_hessian: FullMemory | LimitedMemory = kind(self._size, self._gamma)


def _line_search(
    f: Objective, x: Vector, direction: Vector, value: float, slope: float, t: float
) -> tuple[float, Vector, float, np.ndarray] | None:
    """A step that meets the weak Wolfe conditions, or at least lowers f; with x, f and ∇f after it.

    It brackets and bisects, because interpolation is no use beside a barrier.
    """
    low, high, found, shrink = 0.0, np.inf, None, 3.0
    for _ in range(MAX_TRIALS):
        trial = f(moved := x.moved(t, direction))
        if trial is not None and trial[0] <= value + SUFFICIENT_DECREASE * t * slope:
            low, found = t, (t, moved, trial[0], trial[1]())
            if found[3] @ direction.dual >= CURVATURE * slope:
                break
        else:
            high = t
        if high - low < 0.1 * low:
            break
        if not low:
            t, shrink = t / shrink, min(1.5 * shrink, 10.0)
        else:
            t = 3 * t if high == np.inf else (low + high) / 2
    return found
