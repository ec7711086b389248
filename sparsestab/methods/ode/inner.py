"""The inner iteration: lower the functional over Δ = εE with ‖E‖ = 1 and ε fixed."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...linalg.lowrank import LowRank
from ...problem.structures.base import Change
from ...spectrum.pair import Pair
from ..context import Context, Iterate, Point
from .functionals import Functional
from .integrators import fixed_rank_step, rank_adaptive_step, with_rank

# The eigenvalues err by the square of this.
ACCURACY = 1e-5
GROWTH = 1.4
# A step turns E by at most about this angle, and a step below the least angle is no step.
LONGEST, SHORTEST = 0.7, 1e-9
# Progress is judged over this many steps, because single ones are short near coalescence.
WINDOW = 8


@dataclass(frozen=True, eq=False)
class State:
    """A point of the flow. `Y` has orthonormal factors, and Π(Y) = E.

    `formula` names the closed form that gave its direction, if no step has been taken since.
    """

    Y: LowRank
    point: Point
    value: float
    formula: str | None = None

    @property
    def epsilon(self) -> float:
        return self.point.change.norm


class Flow:
    """Integrates Y′ = −G + Re⟨Π G, E⟩ Y, which moves E = Π(Y) down the projected gradient."""

    def __init__(self, context: Context, functional: Functional) -> None:
        self.context, self.functional = context, functional
        self.structure = context.problem.structure
        self._h = np.inf

    def gradient(self, point: Point) -> tuple[LowRank, Change]:
        """G and Π G, in which entries that are held at a bound count as fixed."""
        G = self.structure.pulled(self.functional.gradient(point.pair))
        return G, self.structure.face(point.change).free.project(G)

    def enter(self, Y: LowRank, epsilon: float, near: Pair) -> State:
        """The state in the direction of any Y."""
        rank = self.context.options.rank
        Y = Y.truncated() if rank is None else with_rank(Y, rank, self.context.tracking.rng)
        self._h = np.inf
        return self.state(Y, epsilon, near)

    def state(self, Y: LowRank, epsilon: float, near: Pair) -> State:
        factor, change = self.structure.sized(Y, epsilon)
        point = self.context.at(change, near, ACCURACY)
        return State((factor / epsilon) * Y, point, self.functional.value(point.pair))

    def iterate(self, phase: str, state: State, candidate: bool = False) -> Iterate:
        change, pair = state.point.change, state.point.pair
        return Iterate(phase, change, (pair,), candidate, state.value, formula=state.formula)

    def run(
        self, state: State, until_stable: bool
    ) -> Generator[Iterate | None, None, tuple[State, bool]]:
        """Step until the functional stops falling, is zero, or, if asked, A + εE is stable.

        Returns the last state, and False if the steps ran out first.
        """
        options, values = self.context.options, [state.value]
        for _ in range(options.max_inner):
            if not state.value or (until_stable and self.context.is_stable(state.point.pair)):
                return state, True
            following = yield from self._step(state)
            if following is None:
                return state, True
            state = following
            yield self.iterate("flow", state)
            values.append(state.value)
            fall = values[max(0, len(values) - 1 - WINDOW)] - state.value
            if len(values) > WINDOW and fall <= WINDOW * options.inner_tol * state.value:
                return state, True
        return state, False

    def _step(self, state: State) -> Generator[None, None, State | None]:
        """The next state, halving the step until the functional falls; None if it never does."""
        options = self.context.options
        G, projected = self.gradient(state.point)
        moving = self.structure.face(state.point.change).moving
        if not moving.norm:
            return None
        radial = self.structure.inner(projected, moving) / moving.norm
        mu = radial * (state.epsilon / moving.norm)
        speed = np.sqrt(max(projected.norm**2 - radial**2, 0))
        # At a stationary point, a step towards −Π G could gain about this much.
        if state.epsilon * speed**2 <= 1e-3 * options.inner_tol * state.value * projected.norm:
            return None
        slope = -1.0 * G + mu * state.Y
        h = min(self._h, LONGEST / projected.norm)
        while h * speed > SHORTEST:
            if options.rank is None:
                Y = rank_adaptive_step(state.Y, slope, h, options.rank_tol)
            else:
                Y = fixed_rank_step(state.Y, slope, h)
            try:
                trial = self.state(Y, state.epsilon, state.point.pair)
                if trial.value < state.value:
                    self._h = GROWTH * h
                    return trial
            except SolverError:
                pass  # The eigenvalues moved too far to be followed, so the step was too long.
            h /= 2
            yield
        self._h = np.inf
        return None
