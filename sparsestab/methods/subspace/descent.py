"""One descent: an interior-point iteration on reduced models, with a guard on every step.

Outside the target, a step aims to remove a share of the excess, and must remove some. Inside, it
must stay there, and lower the merit ½‖Δ‖² + μ·b. As in a trust-region method, the ratio of the
actual to the predicted reduction decides, and sets the next proximal weight w and radius ρ.
"""

import logging
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from ..closed_forms import trace_bound
from ..context import Iterate, Run, Start
from .points import Linearised, Points
from .subproblem import Limits, Solution, Subproblem

log = logging.getLogger("sparsestab")

# μ falls by this factor at a time.
FALL = 3.0
# The barrier's share μ·b/‖Δ‖² is about five times the share of the distance that remains to be
# gained. Steps are taken below the first of these shares, and eigenvalues are drawn together at
# the second. The third ends a descent.
FIRST_SHARE, MERGING_SHARE, LAST_SHARE = 0.3, 0.02, 2e-3
# A descent from a stable point whose μ is not known starts at this share.
WARM_SHARE = 0.05
# A step costs the cube of the largest block's order k. Above the first order the last share rises
# as k^1.5; above the second, one more merged eigenvalue matters little.
FULL_ACCURACY, MERGING_ORDER = 28, 32
# A subproblem is solved once an iteration gains less than this multiple of the last share. Above
# the second order it rises as k.
GAIN_SHARE = 1e-3
# A step is rejected below the first ratio. The next is bolder above the second, unless this one
# needed a correction of more than the third figure times its length.
POOR, GOOD, SLIGHT = 0.1, 0.7, 0.25
# The trust radius is at most this share of ‖Δ‖. It becomes these multiples of a rejected step's
# length, and at least of a good one's.
REACH, SHRINK, GROW = 0.3, 0.4, 1.2
# The barrier depends a little on the basis, and on which stable eigenvalues are in the group. So
# both reductions in the ratio are raised by this share of it.
BARRIER_NOISE = 0.03
# A cap on cond(T) makes b depend on the angles between the eigenvectors, whose change the model
# omits. Where b has more than this share, that error outweighs the gain in distance.
CAPPED_SHARE = 0.1
# μ falls when a full step promises, or so many steps have gained, less than this share of μ·b.
# The share grows with the square of the number of steps at one μ, so that a crawl ends; and in
# proportion to a block's order beyond the last figure, where each step is dear.
CENTRED, WINDOW, COSTLY_ORDER = 0.15, 7, 100
# The weight w shortens steps by 1 + w. It raises the last share by up to this factor, and for the
# fall of μ by up to √w; but by no more than k/2, since the steps of a small block cost little.
COARSER = 3.0
# Once a step has stayed outside, the model has shown that it errs. With this weight the following
# steps are nearly the shortest that meet their aim, and do not gamble on a smaller Δ.
ENTRY_WEIGHT = 15.0
# A last step that ends deeper than predicted, by this share of A's violation, is not the last.
SPARE = 0.3
# To be worth its eigensolves beside a known answer, a first step must promise this share of it.
PROMISE = 0.95
# A step of s·‖Δ‖ that restores an earlier answer ignores the distance, and adds about 2s² to it.
# That is hardly regained at so small a μ, so along a chain of starts the s may add up to this.
MOST_DRIFT = 0.2
# Such an answer is far inside by the first share of A's violation. An exact model's entry from one
# that is outside grows the region by the second, which takes its barrier away from rounding.
FAR_INSIDE, SLACK = 0.05, 0.5
# An entry gets only so many stages where there is another way in.
BRIEF_ENTRY = 40
# Another descent may set out from the first stable point within this multiple of the distance.
# From an earlier one it would repeat the path, and from a later one end at the same minimum.
INNER = 2.0
MAX_STEPS, LEAST_AIM, MOST_WEIGHT, MAX_FACES = 300, 1e-4, 1e5, 12
# A point is given up when the group could not be followed on so many steps from it, in a row.
MAX_LOSSES = 3
TINY = np.finfo(float).tiny

Solved = Generator[None, None, tuple[Subproblem, Solution]]


class Stage(Enum):
    ENTER = "enter the region"
    CENTRE = "centre"
    LOWER = "lower μ"
    FINISH = "take the last step"


@dataclass
class State:
    """`solved` is the subproblem at `here`, while it holds.

    A step that enters is to remove the share `aim` of the excess. `rejections` and `losses` count
    the steps from here that failed, and the last of them that lost the group. `gains` has the
    reduction of ‖Δ‖² by each step at this μ, and `before` is the state to fall back on.
    """

    here: Linearised
    stage: Stage
    mu: float | None
    weight: float
    has_merged: bool
    aim: float = 1.0
    radius: float = np.inf
    losses: int = 0
    rejections: int = 0
    solved: tuple[Subproblem, Solution] | None = None
    gains: list[float] = field(default_factory=list)
    before: "State | None" = None


class Descent:
    """`nearest` is the least distance of its stable points. If exact, it keeps two `inner` ones.

    `label` names it in checkpoints. An exact model has reached the distance `known`.
    """

    def __init__(self, points: Points, label: dict[str, int], known: float) -> None:
        self._points, self._label, self.nearest = points, label, np.inf
        self._first, self._known = points.members[0], np.inf if points.is_exact else known
        self._least = LAST_SHARE * trace_bound(self._first.problem) ** 2  # μ·b ends above it.
        self._promised, self._drift = np.inf, 0.0  # A first step must end within the first.
        self.inner: list[Linearised] = []
        # A way in that meets a rejection is long, and is given up if there is another.
        self._has_other_way = self._known < np.inf

    def resume(self, here: Linearised, mu: float | None, weight: float, earlier: Start) -> Run:
        """From an earlier answer: at the μ and w at which it was found, if it can be restored.

        Otherwise it enters anew, and a run from A is the other way in.
        """
        points, drift = self._points, earlier.state.get("drift", 0.0)
        expected = max(map(self._first.target.worst, earlier.values), default=np.inf)
        if here.excess < expected - FAR_INSIDE * self._first.violation:
            mu, weight = None, 0.0  # It has far to go, for which its μ is too small.
        elif drift < MOST_DRIFT:
            here = yield from points.restored(here, earlier.values, MOST_DRIFT - drift)
        if not here.inside:
            self._has_other_way = True
            # Under a cap it is T that must be found again, and a weight would drive μ up instead.
            is_free = points.is_exact or self._first.options.max_condition
            return (yield from self.run(here, None, 0.0 if is_free else ENTRY_WEIGHT))
        self._drift = drift + here.correction * (MOST_DRIFT - drift)
        yield self._iterate("start", here, mu or 0.0, weight)
        # Exact iterates are cheap, and those of a larger μ stand in if the search doubts the last.
        return (yield from self.run(here, mu and mu * FALL ** (2 * points.is_exact), weight))

    def run(self, here: Linearised, mu: float | None = None, weight: float = 0.0) -> Run:
        is_warm = bool(here.changes[0].factors.rank) and not self._points.is_exact
        stage = Stage.CENTRE if is_warm and here.inside else Stage.ENTER
        state = State(here, stage, mu, weight, is_warm)
        self._promised = np.inf if is_warm else PROMISE * self._known
        # An earlier answer is nearly defective, and only a large μ draws it away from rounding.
        self._least = max(self._least, FIRST_SHARE * here.norm**2)
        for _ in range(MAX_STEPS):
            state.solved = state.solved or (yield from self._solved(state))
            solution, reason = state.solved[1], None
            if not solution.feasible:
                reason = yield from self._aim_lower(state)
            elif not 0 < solution.distance <= self._promised:
                reason = ""  # The model finds no fault with A, or promises too little.
            elif state.stage is Stage.CENTRE and self._is_centred(state, solution):
                state.stage = Stage.LOWER
            elif state.stage is not Stage.LOWER:
                reason = yield from self._step(state)
            elif solution.share > self._last_share(state, max(COARSER, state.weight**0.5)):
                yield from self._lower(state)
                state.stage, state.mu, state.gains = Stage.CENTRE, state.solved[1].mu, []
            elif self._points.is_exact:
                reason = ""
            else:
                state.stage = Stage.FINISH
            if reason is not None:
                return reason
        return f"it had taken {MAX_STEPS} steps"

    def _solved(self, state: State) -> Solved:
        """The subproblem at the current point. From A, it is followed far down its path."""
        here, points = state.here, self._points
        if state.stage is Stage.CENTRE:
            state.mu = state.mu or WARM_SHARE * here.norm**2 / here.barrier
            if self._first.options.max_condition:
                state.mu = min(state.mu, CAPPED_SHARE * here.norm**2 / here.barrier)
        mu, growth = state.mu, max(here.excess, 0.0) * (1 - state.aim)
        gain = GAIN_SHARE * self._last_share(state) * max(here.order / MERGING_ORDER, 1)
        is_free = points.is_exact or state.stage is Stage.ENTER
        radius = np.inf if is_free else min(state.radius, REACH * here.norm) or np.inf
        is_warm = points.is_exact and here.changes[0].factors.rank > 0
        limits = Limits(self._least, gain, radius, is_warm * SLACK * self._first.violation)
        limits = limits._replace(stages=BRIEF_ENTRY) if self._gives_way(state) else limits
        problem = points.subproblem(here, growth, state.weight, self._label["start"], limits)
        solution = yield from problem.enter(mu, points.gap(here, mu))
        while solution.feasible and mu and solution.mu > mu and not points.is_exact:
            solution = yield from problem.centre(max(solution.mu / FALL**2, mu), perturb=False)
        state.solved = yield from self._within_bounds(problem, solution)
        if not (mu or state.weight or points.is_exact):
            while (solution := state.solved[1]).feasible and solution.share > (
                FIRST_SHARE if solution.distance <= self._promised else 2 * MERGING_SHARE
            ):
                yield from self._lower(state)
        return state.solved

    def _lower(self, state: State) -> Generator[None, None, None]:
        assert state.solved is not None
        problem, solution = state.solved
        solution = yield from problem.centre(solution.mu / FALL)
        if solution.share <= MERGING_SHARE and not state.has_merged:
            before = solution
            if state.here.order <= MERGING_ORDER:
                solution = yield from problem.merge(solution, self._first.violation)
            # It is a matter of chance, so one that gains nothing is tried again at the next μ.
            has_gained = solution.distance < (1 - LAST_SHARE) * before.distance
            state.has_merged = has_gained or before.share <= MERGING_SHARE / FALL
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
            problem = problem.on(model)
            mu = solution.mu if solution.feasible else None
            solution = yield from problem.enter(mu, self._points.settings.gap)
        return problem, solution

    def _aim_lower(self, state: State) -> Generator[Iterate | None, None, str | None]:
        """The model has no stable point. Aim at most of what it can do, if that is anything."""
        assert state.solved is not None
        (problem, solution), here, points = state.solved, state.here, self._points
        if points.is_exact:
            yield self._announced(state, points.after(here, problem, solution), solution)
        attainable = 1 - points.excess(problem.model, solution) / max(here.excess, TINY)
        state.stage, state.solved, state.mu = Stage.ENTER, None, None
        state.aim = 0.8 * min(attainable, state.aim)
        if points.is_exact or self._gives_way(state) or not state.aim > 10 * LEAST_AIM:
            return "no nearby change in the structure moves the blocking eigenvalues further in"
        return None

    def _is_centred(self, state: State, solution: Solution) -> bool:
        """½(damping·‖step‖)² is what a step without w and ρ would promise."""
        assert state.solved is not None
        if self._points.is_exact:
            return False
        # The path is only a guide. While μ has far to fall it is not worth a step back, and above
        # the first share not any step.
        is_back = solution.distance > state.here.norm
        if solution.share > (2 * MERGING_SHARE if is_back else FIRST_SHARE):
            return True
        reduction = (state.solved[0].damping(solution.length**2) * solution.length) ** 2 / 2
        # While every step gains, each is longer than the last, and the past says little.
        if len(gains := state.gains[-WINDOW:]) == WINDOW and (min(gains) <= 0 or state.weight <= 1):
            reduction = min(reduction, sum(gains)) * (WINDOW / len(state.gains)) ** 2
        # Steps shorten as μ falls, so where they are short already it pays to go further first.
        share = CENTRED * solution.share / min(1 + state.weight, 2)
        share *= max(state.here.order / COSTLY_ORDER, 1.0)
        share = max(share, min(self._last_share(state), MERGING_SHARE) / 4)
        return reduction < share * solution.distance**2

    def _last_share(self, state: State, most: float = COARSER) -> float:
        order = state.here.order
        coarser = min(1 + state.weight, most, order / 2)
        return LAST_SHARE * max((order / FULL_ACCURACY) ** 1.5, coarser, 1.0)

    def _step(self, state: State) -> Generator[Iterate | None, None, str | None]:
        """Take the solution's step, or reject it. Returns the reason if the descent ends."""
        assert state.solved is not None
        (problem, solution), here, points = state.solved, state.here, self._points
        if points.is_exact:
            state.stage, reached = Stage.LOWER, points.after(here, problem, solution)
            yield self._announced(state, reached, solution)
            # Once rounding has overtaken the gap, the last stable point is as near as any.
            return "" if not reached.inside and self.nearest < np.inf else None
        changes = points.changes_after(problem, solution)
        if points.activate(changes, problem.growth):
            state.here, state.solved = points.again(here), None
            if not state.here.inside:
                state.stage = Stage.ENTER
            return None
        trial = yield from points.reached(here, changes, problem, solution)
        predicted = points.excess(problem.model, solution)
        ratio, reason, self._promised = self._ratio(state, trial, predicted), None, np.inf
        log.debug(
            "%s: order %d, %d blocks, distance %.5g, step %.1e, share %.1e, w %.2g, ratio %.2g",
            *(state.stage.value, here.order, len(here.blocks), solution.distance),
            *(solution.length / (solution.distance or 1), solution.share, state.weight, ratio),
        )
        if trial is not None and (trial.inside or ratio >= POOR):
            # A stable one may be the answer even if it is no point to go on from.
            yield self._announced(state, trial, solution)
        else:
            yield None
        if state.stage is Stage.FINISH:
            if trial is not None and trial.inside:
                is_last, ratio = predicted - trial.excess < SPARE * self._first.violation, 1.0
            else:  # Shorter steps may yet collect what this one promised.
                is_last = solution.distance > (1 - LAST_SHARE) * here.norm or state.rejections > 1
            if is_last:
                return ""
            state.stage = Stage.CENTRE
        if trial is None or ratio < POOR:
            reason = self._reject(state, trial)
        else:
            self._accept(state, trial, ratio)
        # An entry fell short: the gap that μ keeps to the boundary is below the model's error.
        fell_short = not state.here.inside or (state.here.correction and not here.inside)
        if state.mu and fell_short and solution.share < FIRST_SHARE / FALL:
            state.mu *= FALL
        return reason

    def _ratio(self, state: State, trial: Linearised | None, predicted: float) -> float:
        """The actual over the predicted reduction: of the excess, or inside of the merit."""
        assert state.solved is not None
        here, solution = state.here, state.solved[1]
        if trial is None or (here.inside and not trial.inside):
            return -np.inf
        if not here.inside and trial.inside:
            return 1.0
        if not here.inside:
            ratio = (here.excess - trial.excess) / abs(here.excess - predicted)
            # With no weight a step gambles on a small Δ. If it takes other eigenvalues outside,
            # a crowd may be behind them, which no later step could bring back.
            is_gamble = not state.weight and ratio < GOOD and self._points.differ(trial, here)
            return -np.inf if is_gamble else ratio
        noise = BARRIER_NOISE * solution.mu * here.barrier
        if self._first.options.max_condition or self._points.differ(trial, here):
            # The barriers of two groups cannot be compared, nor capped ones in two bases, which
            # leaves the distance. It may rise by the noise, or no step towards the centre passes.
            rise = (trial.norm**2 - here.norm**2) / 2
            return 1.0 if rise < 0 else POOR if rise < noise else -np.inf
        merit = here.merit(solution.mu) + noise
        ratio = (merit - trial.merit(solution.mu)) / (merit - solution.value)
        # Far from normal, b may err by more than that, so a nearer stable point is always taken.
        return max(ratio, POOR) if trial.norm < here.norm else ratio

    def _accept(self, state: State, trial: Linearised, ratio: float) -> None:
        assert state.solved is not None
        here, solution, state.before = state.here, state.solved[1], replace(state, before=None)
        state.gains = [*state.gains, here.norm**2 - trial.norm**2] * here.inside
        state.here, state.mu, state.solved = trial, solution.mu, None
        state.rejections, state.losses = 0, 0
        if ratio > GOOD and trial.correction < SLIGHT:
            state.weight, state.aim = state.weight / 2, min(2 * state.aim, 1.0)
            state.radius = max(state.radius, GROW * solution.length)
        if not trial.inside:
            state.weight = max(state.weight, ENTRY_WEIGHT)
        elif not here.inside:
            state.stage, state.weight, state.aim = Stage.CENTRE, state.weight / 2, 1.0

    def _reject(self, state: State, trial: Linearised | None) -> str | None:
        assert state.solved is not None
        rejections, losses = state.rejections + 1, state.losses + 1 if trial is None else 0
        length = state.solved[1].length
        nearest = state.here.norm - WINDOW * length
        was_inside = state.here.inside
        if state.before is not None and losses == MAX_LOSSES:
            # The fault lies with this point, so the step that led here is rejected after all.
            vars(state).update(vars(state.before))
        # After a first rejection inside, the radius shortens the step enough.
        state.weight = (1 if was_inside and rejections == 1 else 3) * state.weight + 1
        state.solved, state.gains = None, [*state.gains, 0.0]
        state.radius = SHRINK * length if was_inside else np.inf
        state.rejections, state.losses = rejections, losses
        # After a second rejection, the error may well be in the vectors of this point.
        state.here = self._points.again(state.here, trial, is_doubted=rejections > 1)
        if not state.here.inside:
            state.stage, state.aim = Stage.ENTER, state.aim / 2
        elif state.stage is Stage.ENTER:
            state.stage, state.aim = Stage.CENTRE, 1.0
        if state.aim < LEAST_AIM or state.weight > MOST_WEIGHT:
            if trial is None:
                return "the eigenvalues could not be followed over the shortest step"
            return "even the shortest step did not move the eigenvalues as their derivatives say"
        is_behind = nearest > self._known or self._gives_way(state)
        return "it fell behind another descent" if is_behind else None

    def _gives_way(self, state: State) -> bool:
        return self._has_other_way and not state.here.inside and self.nearest == np.inf

    def _announced(self, state: State, point: Linearised, solution: Solution) -> Iterate:
        is_outside = state.stage is not Stage.LOWER and not state.here.inside
        phase = "restore" if is_outside else "subspace"
        return self._iterate(phase, point, solution.mu, state.weight)

    def _iterate(self, phase: str, point: Linearised, mu: float, weight: float) -> Iterate:
        if point.inside:
            self.nearest = min(self.nearest, point.norm)
        if point.inside and self._points.is_exact:
            self.inner = [p for p in (*self.inner, point) if p.norm <= INNER * self.nearest][:2]
        return Iterate(
            *(phase, point.changes[0], self._points.moved(point), point.inside),
            condition=point.condition,
            exact=self._points.is_exact and not self._first.radius,
            state={**self._label, "mu": mu, "weight": weight, "drift": self._drift},
            limiting=point.limiting,
        )
