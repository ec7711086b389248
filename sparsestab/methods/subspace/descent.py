"""One descent: an interior-point iteration on reduced models, with a guard on every step.

Outside the target, a step aims to remove a share of the excess, and must remove some. Inside, it
must stay there and lower the merit ½‖Δ‖² + μ·b. As in a trust-region method, the ratio of the
actual to the predicted reduction decides, and sets the proximal weight w of the next step.
"""

import logging
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from ..closed_forms import trace_bound
from ..context import Iterate, Run
from .points import Linearised, Points
from .subproblem import Solution, Subproblem

log = logging.getLogger("sparsestab")

# μ falls by this factor at a time.
FALL = 3.0
# The barrier's share μ·b/‖Δ‖² is about five times the share of the distance that remains to be
# gained. The first step goes down to the first of these shares, and eigenvalues are drawn
# together at the second. The third ends a descent.
FIRST_SHARE, MERGING_SHARE, LAST_SHARE = 0.3, 0.02, 2e-3
# A step costs the cube of the largest block's order k. Above this order the last share rises as
# k², but at most by the second factor; above the third, one more merged eigenvalue matters little.
FULL_ACCURACY, COARSEST, MERGING_ORDER = 20, 100, 32
# A step is rejected below the first ratio, and the next is bolder above the second.
POOR, GOOD = 0.1, 0.7
# The barrier depends a little on the basis, and on which stable eigenvalues are in the group. So
# both reductions in the ratio are raised by this share of it.
BARRIER_NOISE = 0.03
# A cap on cond(T) makes b depend on the angles between the eigenvectors, whose change the model
# omits. Where b has more than this share, that error outweighs the gain in distance.
CAPPED_SHARE = 0.1
# μ falls when a full step promises, or so many steps have gained, less than this share of μ·b.
CENTRED, WINDOW = 0.15, 7
# A poor step gets up to so many second-order corrections, with this multiple of 1 + w as weight.
CORRECTIONS, CORRECTION_WEIGHT = 3, 10.0
# To be worth its eigensolves beside a known answer, a first step must promise this share of it.
PROMISE = 0.95
MAX_STEPS, LEAST_AIM, MOST_WEIGHT, MAX_FACES = 300, 1e-4, 1e5, 12
# A point is given up when the group could not be followed on so many steps from it, in a row.
MAX_LOSSES = 3

Solved = Generator[None, None, tuple[Subproblem, Solution]]


class Stage(Enum):
    ENTER = "enter the region"
    CENTRE = "centre"
    LOWER = "lower μ"


@dataclass
class State:
    """`aim` is the share of the excess that a step from outside is to remove.

    `solved` is the subproblem at `here` while it still holds, and `gains` lists the reductions of
    the merit at this μ. `losses` counts the steps that lost the group, and `before` is the point
    to fall back on.
    """

    here: Linearised
    stage: Stage
    mu: float | None
    weight: float = 0.0
    aim: float = 1.0
    solved: tuple[Subproblem, Solution] | None = None
    gains: list[float] = field(default_factory=list)
    losses: int = 0
    before: Linearised | None = None
    has_merged: bool = False


class Descent:
    """`nearest` is the least distance of a stable point, this descent's or a known one."""

    def __init__(self, points: Points, start: int, nearest: float) -> None:
        self._points, self._start, self.nearest = points, start, nearest
        self._first, self._known = points.members[0], np.inf if points.is_exact else nearest
        self._least = LAST_SHARE * trace_bound(self._first.problem) ** 2  # μ·b ends above it.

    def run(self, here: Linearised, mu: float | None = None, weight: float = 0.0) -> Run:
        is_inside = here.inside and bool(here.norm)
        state = State(here, Stage.CENTRE if is_inside else Stage.ENTER, mu, weight)
        state.has_merged = mu is not None and not self._points.is_exact
        for _ in range(MAX_STEPS):
            if state.stage is Stage.LOWER:
                assert state.solved is not None
                if state.solved[1].share <= self._last_share(state.here):
                    return "" if state.weight < MOST_WEIGHT else "no step was short enough to hold"
                yield from self._lower(state)
                state.stage, state.gains = Stage.CENTRE, []
            elif state.solved is None:
                yield from self._solve(state)
            assert state.solved is not None
            solution = state.solved[1]
            if not solution.feasible:
                if reason := (yield from self._aim_lower(state)):
                    return reason
            elif not state.here.norm and solution.distance > PROMISE * self._known:
                return ""
            elif state.stage is Stage.CENTRE and self._is_centred(state):
                state.stage = Stage.LOWER
            elif reason := (yield from self._step(state)):
                return reason
        return f"it had taken {MAX_STEPS} steps"

    def _solve(self, state: State) -> Generator[None, None, None]:
        """The subproblem at the current point. From A, it is followed far down its path."""
        here, growth = state.here, 0.0
        if state.stage is Stage.ENTER:
            growth = max(here.excess, 0.0) * (1 - state.aim)
        else:
            state.mu = state.mu or MERGING_SHARE * here.norm**2 / here.barrier
            if self._first.options.max_condition and not self._points.is_exact:
                state.mu = min(state.mu, CAPPED_SHARE * here.norm**2 / here.barrier)
        state.solved = yield from self._entered(here, state.mu, state.weight, growth)
        if not (state.mu or state.weight or self._points.is_exact):
            share = FIRST_SHARE if self._known == np.inf else 2 * MERGING_SHARE
            while state.solved[1].feasible and state.solved[1].share > share:
                yield from self._lower(state)

    def _entered(self, here: Linearised, mu: float | None, weight: float, growth: float) -> Solved:
        problem = self._points.subproblem(here, growth, weight, self._start, self._least)
        solution = yield from problem.enter(mu, self._points.gap(here))
        while solution.feasible and mu and solution.mu > mu and not self._points.is_exact:
            solution = yield from problem.centre(max(solution.mu / FALL**2, mu), perturb=False)
        return (yield from self._within_bounds(problem, solution))

    def _lower(self, state: State) -> Generator[None, None, None]:
        assert state.solved is not None
        problem, solution = state.solved
        solution = yield from problem.centre(solution.mu / FALL)
        if solution.share <= MERGING_SHARE and not state.has_merged:
            state.has_merged = True
            if state.here.order <= MERGING_ORDER:
                solution = yield from problem.merge(solution, self._first.violation)
        state.solved = yield from self._within_bounds(problem, solution)

    def _within_bounds(self, problem: Subproblem, solution: Solution) -> Solved:
        """An active-set method: minimise again until no unknown crosses its bound.

        In the first rounds, those held against the sign of their multiplier are let go. After that
        unknowns are only added to the held ones, so it ends.
        """
        for face in range(MAX_FACES):
            model = self._points.on_next_face(problem.model, solution, release=2 * face < MAX_FACES)
            if model is None:
                break
            still = np.zeros_like(solution.step)
            problem = Subproblem(model, problem.growth, problem.weight, still, problem.noise)
            mu = solution.mu if solution.feasible else None
            solution = yield from problem.enter(mu, self._points.settings.gap)
        return problem, solution

    def _aim_lower(self, state: State) -> Generator[Iterate | None, None, str]:
        """The model has no stable point. Aim at most of what it can do, if that is anything."""
        assert state.solved is not None
        (problem, solution), here, points = state.solved, state.here, self._points
        attainable = 1 - points.excess(problem.model, solution) / here.excess if here.excess else 0
        if points.is_exact:
            yield self._iterate(state, points.after(here, problem.model, solution), solution)
        state.aim, state.solved = 0.8 * min(attainable, state.aim), None
        if points.is_exact or state.stage is not Stage.ENTER or not state.aim > 10 * LEAST_AIM:
            return "no nearby change in the structure moves the blocking eigenvalues further in"
        return ""

    def _is_centred(self, state: State) -> bool:
        assert state.solved is not None
        solution, weight = state.solved[1], state.weight
        if self._points.is_exact:
            return False
        reduction = (state.here.merit(solution.mu) - solution.value) * (1 + weight)
        if len(state.gains) >= WINDOW:
            reduction = min(reduction, 2 * sum(state.gains[-WINDOW:]))
        # Steps shorten as μ falls, so where they need a weight it pays to go further first.
        share = max(CENTRED * solution.share / min(1 + weight, 4), self._last_share(state.here) / 2)
        return reduction < share * solution.distance**2

    def _last_share(self, here: Linearised) -> float:
        return LAST_SHARE * float(np.clip((here.order / FULL_ACCURACY) ** 2, 1, COARSEST))

    def _step(self, state: State) -> Generator[Iterate | None, None, str]:
        """Take the solution's step, or reject it. Returns a reason to stop, if there is one."""
        assert state.solved is not None
        (problem, solution), here, points = state.solved, state.here, self._points
        if points.is_exact:
            state.stage, reached = Stage.LOWER, points.after(here, problem.model, solution)
            yield self._iterate(state, reached, solution)
            # Rounding has overtaken the gap, so the last stable point is as near as any.
            state.solved = problem, solution if reached.inside else _finished(solution)
            return "" if reached.inside or self.nearest < np.inf else "rounding hid the boundary"
        state.solved = None
        if state.stage is Stage.CENTRE:
            state.mu = solution.mu
        changes = points.changes_after(problem.model, solution)
        if points.activate(changes, problem.growth):
            state.here = points.again(here)
            return ""
        trial = points.followed(here, changes, problem.model, solution)
        trial, ratio = yield from self._corrected(state, problem, solution, trial)
        log.debug(
            "%s: k=%d %d blocks, distance %.5g, step %.1e, share %.1e, weight %.2g, ratio %.2g excess %.2g aim %.2g",
            *(
                state.stage.value,
                here.order,
                len(here.blocks),
                solution.distance,
                solution.length / solution.distance,
            ),
            *(solution.share, state.weight, ratio, here.excess / self._first.violation, state.aim),
        )
        if trial is not None and ratio >= POOR:
            self._accept(state, trial, solution.mu, ratio)
            yield self._iterate(state, trial, solution, "subspace" if here.inside else "restore")
            return ""
        yield None
        return self._reject(state, trial)

    def _corrected(
        self, state: State, problem: Subproblem, first: Solution, trial: Linearised | None
    ) -> Generator[None, None, tuple[Linearised | None, float]]:
        """Second-order corrections: short steps back into the region, on the models at the trials.

        Beside merged eigenvalues the region is so thin that the model's error takes any useful step
        out of it, although that error costs little to undo. This is the Maratos effect.
        """
        here, points, length = state.here, self._points, first.length
        weight, ratio = (
            CORRECTION_WEIGHT * (1 + state.weight),
            self._ratio(state, problem, first, trial),
        )
        for _ in range(CORRECTIONS):
            if trial is None or ratio >= POOR or problem.growth:
                break
            at_trial, solution = yield from self._entered(trial, first.mu, weight, 0.0)
            log.debug(
                "   correction %.1e %s d=%.5g ex=%.2g",
                solution.length / length,
                solution.feasible,
                solution.distance,
                trial.excess / self._first.violation,
            )
            is_hopeless = here.inside and solution.distance > max(
                here.norm, first.distance * (1 + first.share / 10)
            )
            if not solution.feasible or solution.length > length / 2 or is_hopeless:
                break
            changes, length = points.changes_after(at_trial.model, solution), solution.length
            if points.activate(changes, 0.0):
                break
            trial = points.followed(trial, changes, at_trial.model, solution)
            ratio = self._ratio(state, problem, first, trial)
        return trial, ratio

    def _ratio(
        self, state: State, problem: Subproblem, solution: Solution, trial: Linearised | None
    ) -> float:
        """Of the actual to the predicted reduction: of the excess outside, and else of the merit."""
        here, mu = state.here, solution.mu
        if trial is None or (state.stage is Stage.CENTRE and not trial.inside):
            return -np.inf
        if state.stage is Stage.ENTER:
            predicted = here.excess - self._points.excess(problem.model, solution)
            return 1.0 if trial.inside else (here.excess - trial.excess) / abs(predicted)
        noise = BARRIER_NOISE * mu * here.barrier
        if self._points.differ(trial, here):
            # The barriers of two groups cannot be compared, which leaves the distance. It may rise
            # by the noise, or a step towards the centre could never pass from one to the other.
            rise = (trial.norm**2 - here.norm**2) / 2
            return 1.0 if rise < 0 else POOR if rise < noise else -np.inf
        merit = here.merit(mu) + noise
        return (merit - trial.merit(mu)) / (merit - solution.value)

    def _accept(self, state: State, trial: Linearised, mu: float, ratio: float) -> None:
        if state.stage is Stage.CENTRE:
            state.gains.append(state.here.merit(mu) - trial.merit(mu))
        if ratio > GOOD:
            state.weight, state.aim = state.weight / 2, min(2 * state.aim, 1.0)
        state.before, state.here, state.mu, state.losses = state.here, trial, mu, 0
        state.stage = Stage.CENTRE if trial.inside else Stage.ENTER

    def _reject(self, state: State, trial: Linearised | None) -> str:
        state.gains += [0.0] * (state.stage is Stage.CENTRE)
        state.losses = state.losses + 1 if trial is None else 0
        if state.losses == MAX_LOSSES and state.before is not None:
            # The fault lies with this point, so the step that led here is rejected after all.
            state.here, state.before = state.before, None
        state.weight, state.aim = 3 * state.weight + 1, state.aim / 2
        state.here = here = self._points.again(state.here, trial)
        state.stage = Stage.CENTRE if here.inside else Stage.ENTER
        if state.stage is Stage.ENTER and state.aim < LEAST_AIM:
            if trial is None:
                return "the eigenvalues could not be followed over the shortest step"
            return "even the shortest step did not move the eigenvalues as their derivatives say"
        if state.aim < 0.01 and (
            here.norm > self._known or not here.inside and self._known < np.inf
        ):
            return "it fell behind a known answer"
        return ""

    def _iterate(
        self, state: State, point: Linearised, solution: Solution, phase: str = "subspace"
    ) -> Iterate:
        if point.inside:
            self.nearest = min(self.nearest, point.norm)
        assert state.solved is not None or not self._points.is_exact
        return Iterate(
            *(phase, point.changes[0], self._points.moved(point), point.inside),
            condition=point.condition,
            exact=self._points.is_exact and not self._first.radius,
            state={"start": self._start, "mu": solution.mu, "weight": state.weight},
            limiting=point.limiting,
        )


def _finished(solution: Solution) -> Solution:
    return replace(solution, share=0.0)
