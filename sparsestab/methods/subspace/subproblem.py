"""The barrier problem on one model, solved for one weight μ after another.

In the terms of `model`, and with b the barrier, it is to minimise over the step e

    φ(e) = ½‖Δ′‖² + ½·w·‖Δ′ − Δ‖² + 4(1 + w)·(ρβ)² + μ·b(M′),   β = max(‖Δ′ − Δ‖²/ρ² − 1, 0).

The proximal weight w keeps the step where the model holds. But b is not convex, so a little less w
can give ten times the step; the penalty beyond the trust radius ρ prevents that. In the inner
product of Γ, the gradient is (1, 0) + (1 + w)(1 + 16β)e + (0, μ∇b). As μ falls, the minimisers
approach a nearest stable matrix.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...errors import SolverError
from ...linalg.bfgs import Bfgs, Vector, Work
from ...linalg.coordinates import coordinates
from .barrier import Value
from .model import Model

# A minimisation ends when an iteration lowers φ by less than this share of μ.
TOLERANCE = 1e-2
MAX_ITERATIONS = 3000
# The least gap of an entry rises by this factor a stage, so that a slow one ends too.
GAP_RISE = 1.05
# The penalty beyond the trust radius is this multiple of ½(1 + w)·(ρβ)².
PENALTY = 8.0
# Merging pulls with a force of this share of ‖Δ‖.
PULL = 0.5
# On the way into the region, a rough minimum will do.
ENTRY_ITERATIONS, MAX_ENTRY_STAGES = 40, 150
# Doubling μ should widen the gap by the first factor. The second is the share of the way that
# remains at which the gap counts as closed, and the entry as failed.
WIDER, NARROWEST = 1.05, 1e-11

T = TypeVar("T")


class Limits(NamedTuple):
    """An entry that chooses its own μ starts with μ·b ≥ `barrier`, and at least this `growth`.

    A minimisation also ends when an iteration lowers φ by less than `gain`·‖Δ′‖². `radius` is ρ.
    """

    barrier: float
    gain: float
    radius: float = np.inf
    growth: float = 0.0
    stages: int = MAX_ENTRY_STAGES


@dataclass(frozen=True, eq=False)
class Solution:
    """A step, with the certificates' `unknowns` and the blocks' matrices `M` after it.

    `distance` is ‖Δ′‖, `length` ‖Δ′ − Δ‖, `value` φ, `barrier` b, and `force` μ∇b. It is
    `feasible` if the blocks lie in the region, and `certificates` then has the T of each.
    """

    step: np.ndarray
    unknowns: np.ndarray
    M: np.ndarray
    distance: float
    length: float
    mu: float
    value: float
    barrier: float
    force: np.ndarray
    feasible: bool
    certificates: list[np.ndarray]

    @property
    def share(self) -> float:
        return self.mu * self.barrier / (self.distance**2 or np.inf)


class Subproblem:
    """Its public methods are collective generators, which yield None while they work.

    Rank 0 alone minimises, so that no branch can depend on how another processor rounds. The other
    ranks only help with the products with Γ.
    """

    def __init__(
        self,
        model: Model,
        growth: float,
        weight: float,
        first: np.ndarray,
        noise: np.ndarray,
        limits: Limits,
    ) -> None:
        """The region is grown by `growth`. `first` is a first step, `noise` a random one."""
        self.model, self.growth, self.weight, self.noise = model, growth, weight, noise
        self._first, self._size = np.append(first, model.barrier.unknowns), len(first)
        self._noise = np.pad(noise, (0, len(self._first) - len(noise)))
        self._pull, self._limits = np.zeros(self._size), limits
        self._last: tuple[Vector, float, Value | None] | None = None

    def on(self, model: Model) -> "Subproblem":
        """The same problem on another face of the bounds."""
        first = np.zeros(self._size)
        return Subproblem(model, self.growth, self.weight, first, self.noise, self._limits)

    def enter(self, mu: float | None, gap: float) -> Generator[None, None, Solution]:
        """Find a first stable M′, and minimise. μ starts from `mu`, if given, and may grow.

        If the model seems to have no stable matrix, the solution is the least unstable one.
        """
        return (yield from self._served(self._enter(mu, gap)))

    def start(self) -> Generator[None, None, Solution | None]:
        """The first step as it is, if the blocks are inside after it."""
        return (yield from self._served(self._start()))

    def centre(self, mu: float, perturb: bool = True) -> Generator[None, None, Solution]:
        """Minimise for another μ, from the last solution and with the curvature learnt so far."""
        return (yield from self._served(self._centre(mu, perturb)))

    def merge(self, before: Solution, distance: float) -> Generator[None, None, Solution]:
        """Draw the stable eigenvalues within about `distance` to the boundary, and let them go.

        One that merges with those on the boundary can take over some of their load. That is often
        a lower minimum, but the barrier keeps eigenvalues apart, so the path does not lead there.
        Returns the better of the new minimiser and the one `before`.
        """
        return (yield from self._served(self._merge(before, distance)))

    def damping(self, square: float) -> float:
        """(1 + w)(1 + 16β), by which w and ρ have shortened a step of this squared length."""
        return (1 + self.weight) * (1 + 2 * PENALTY * self._beyond(square))

    def _served(self, work: Work[T]) -> Generator[None, None, T]:
        def advance(reply: Any) -> tuple[bool, Any]:
            try:
                with np.errstate(all="ignore"):  # An overflow only shortens the step.
                    return False, work.send(reply)
            except StopIteration as end:
                return True, end.value

        shared = self.model.comm.shared
        done, value = shared(advance, None)
        while not done:
            yield
            done, value = shared(advance, self.model.dual(value))
        return value

    def _start(self) -> Work[Solution | None]:
        self._metric = 1.0
        self._x = yield from self._paired(self._first)
        return self._barrier(self._x, 0.0) and self._solution(1.0, 0.0)

    def _enter(self, wanted: float | None, least_gap: float) -> Work[Solution]:
        """Grow the region until it holds M, and shrink it back as the minimisers retreat from it.

        They keep a gap of about μ over the Lagrange multiplier. So μ doubles whenever the gap is
        less than `least_gap` times the way that remains. But the barrier also rises with transient
        growth, which can outweigh the gap at any μ. So where doubling does not widen the gap, the
        region shrinks all the same.
        """
        self._metric = wanted or 1.0
        self._x = yield from self._paired(self._first)
        excess = self._excess()
        growth = self._widened(
            excess, 2 * excess if wanted else max(2 * abs(excess), self._limits.growth)
        )
        mu = wanted or (yield from self._first_weight(growth, least_gap))
        self._metric = mu
        if len(self._first) > self._size:
            self._x = yield from self._paired(self._first)
        self._bfgs = Bfgs(len(self._first), 1 / (1 + self.weight))
        waiting = 0.0
        for _ in range(self._limits.stages):
            if not growth:
                return (yield from self._centre(mu))
            yield from self._minimise(growth, mu, ENTRY_ITERATIONS)
            excess = self._excess()
            gap, least_gap = growth - excess, min(GAP_RISE * least_gap, 0.5)
            if gap < NARROWEST * growth:
                break
            is_stuck, waiting = gap < WIDER * waiting, gap
            if gap < least_gap * growth and not is_stuck:
                mu *= 2
            if gap > least_gap * growth / 2 or is_stuck:
                growth, waiting = self._widened(excess, excess + gap / 3), 0.0
        return self._solution(mu, growth)

    def _first_weight(self, growth: float, share: float) -> Work[float]:
        """The μ at which a gradient step would lower b by this share of itself.

        A nearly defective M makes that far too small. The steps would then only undo the splitting
        of its eigenvalues, and lead to where rounding swamps b.
        """
        barrier = self._barrier(self._x, growth)
        assert barrier is not None
        pull = np.append(0.0, coordinates(barrier.gradients()[0]))
        slope = pull @ (yield pull)
        mu = max(share * barrier.value / slope, self._limits.barrier / barrier.value)
        return mu if 0 < mu < np.inf else 1.0

    def _widened(self, excess: float, growth: float) -> float:
        """`growth`, or 0 if that is negative, increased until the barrier can be computed."""
        growth = max(growth, 0.0)
        while self._barrier(self._x, growth) is None:
            growth += max(abs(growth - excess), 1e-9 * self.model.barrier.blocks[0].width)
            if not np.isfinite(growth):
                raise SolverError("the barrier cannot be computed in double precision")
        return growth

    def _centre(self, mu: float, perturb: bool = False) -> Work[Solution]:
        if perturb:
            yield from self._perturb(mu)
        yield from self._minimise(0.0, mu, MAX_ITERATIONS)
        return self._solution(mu, 0.0)

    def _solution(self, mu: float, growth: float) -> Solution:
        barrier = self._barrier(self._x, growth)
        assert barrier is not None
        step, unknowns = np.split(self._x.primal, [self._size])
        distance, length = np.sqrt(self._squares(self._x))
        return Solution(
            *(step, unknowns, self._matrix(self._x), distance, length, mu),
            *(self._value(self._x, barrier, mu), barrier.value, mu * barrier.gradients()[0]),
            *(not growth, [] if growth else barrier.certificates()),
        )

    def _merge(self, before: Solution, distance: float) -> Work[Solution]:
        x, mu, wide = self._x, before.mu, self._barrier(self._x, distance)
        if wide is None:
            return before
        pull = np.append(0.0, coordinates(wide.gradients()[0]))
        self._pull = PULL * before.distance / np.sqrt(pull @ (yield pull)) * pull
        yield from self._minimise(0.0, mu, ENTRY_ITERATIONS)
        yield from self._perturb(mu)
        yield from self._minimise(0.0, mu, ENTRY_ITERATIONS)
        self._pull = np.zeros(self._size)
        after = yield from self._centre(mu)
        if not after.distance < before.distance:
            self._x, after = x, before
        return after

    def _perturb(self, mu: float) -> Work[None]:
        """Take a random step that raises φ by about k·μ.

        The minimiser for a large μ has the symmetries of A, and becomes a saddle as μ falls.
        """
        noise = yield from self._paired(self._noise)
        way = yield from self._bfgs.inverse_hessian.times(noise, self._paired)
        barrier, rise = (
            self._barrier(self._x, 0.0),
            mu * sum(len(b.pair) for b in self.model.barrier.blocks),
        )
        assert barrier is not None
        limit = self._value(self._x, barrier, mu) + 3 * rise
        t = np.sqrt(2 * rise / (noise.primal @ way.dual))
        for _ in range(6):
            x = self._x.moved(t, way)
            if (barrier := self._barrier(x, 0.0)) and self._value(x, barrier, mu) < limit:
                self._x = x
                return
            t /= 3

    def _minimise(self, growth: float, mu: float, iterations: int) -> Work[None]:
        def phi(x: Vector) -> tuple[float, Callable[[], np.ndarray]] | None:
            if (barrier := self._barrier(x, growth)) is None:
                return None
            return self._value(x, barrier, mu), lambda: self._gradient(x, barrier, mu)

        def tolerance(x: Vector) -> float:
            return max(TOLERANCE * mu, self._limits.gain * self._squares(x)[0])

        self._x = yield from self._bfgs.minimise(phi, self._x, self._paired, tolerance, iterations)

    def _paired(self, v: np.ndarray) -> Work[Vector]:
        """The certificate's unknowns are measured so that φ's curvature in them is about 1."""
        dual = yield v[: self._size]
        return Vector(v, np.concatenate([dual, self._metric * v[self._size :]]))

    def _matrix(self, x: Vector) -> np.ndarray:
        return self.model.barrier.M + x.dual[1 : self._size].view(self.model.dtype)

    def _excess(self) -> float:
        unknowns = self._x.primal[self._size :]
        return self.model.barrier.excess(self._matrix(self._x), unknowns) - self.growth

    def _barrier(self, x: Vector, growth: float) -> Value | None:
        """The last value is kept, since each stage begins where the one before it ended."""
        if not np.isfinite(x.dual @ x.primal):
            return None
        if self._last is None or self._last[0] is not x or self._last[1] != growth:
            at = self._matrix(x), x.primal[self._size :], self.growth + growth
            self._last = x, growth, self.model.barrier.at(*at)
        return self._last[2]

    def _squares(self, x: Vector) -> tuple[float, float]:
        """‖Δ′‖² and ‖Δ′ − Δ‖²."""
        step = float(x.primal[: self._size] @ x.dual[: self._size])
        return max(self.model.norm**2 + 2 * float(x.dual[0]) + step, 0.0), max(step, 0.0)

    def _beyond(self, square: float) -> float:
        """β for a step of this squared length."""
        return max(square / self._limits.radius**2 - 1, 0.0)

    def _value(self, x: Vector, barrier: Value, mu: float) -> float:
        distance, step = self._squares(x)
        pull, beyond = self._pull @ x.dual[: self._size], self._beyond(step)
        penalty = beyond and PENALTY * (1 + self.weight) * np.square(self._limits.radius * beyond)
        return (distance + self.weight * step + penalty) / 2 + mu * barrier.value - pull

    def _gradient(self, x: Vector, barrier: Value, mu: float) -> np.ndarray:
        of_M, of_unknowns = barrier.gradients()
        gradient = self.damping(self._squares(x)[1]) * x.primal
        gradient[0] += 1
        gradient[: self._size] -= self._pull
        gradient[1 : self._size] += mu * coordinates(of_M)
        gradient[self._size :] = mu / self._metric * of_unknowns
        return gradient
