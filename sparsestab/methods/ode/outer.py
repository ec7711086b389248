"""The outer iteration: the least ε at which the flow reaches a stable matrix."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ...linalg.lowrank import LowRank
from ..closed_forms import SCHUR_CLIP, schur_change
from ..context import Context, Iterate, Members, Point, Run, Start
from .functionals import Functional
from .inner import Flow, State

# The functional aims this many margins left of the line, so that it crosses in finite time.
OVERSHOOT = 5.0
NEIGHBOURS = (4, 10)
# ε grows by at most this factor at once, and gives up at this multiple of ‖A‖_F + δ√n.
MAX_GROWTH = 2.0
HOPELESS = 1e3
# A stable ε gives up at most this share at once, and a closed bracket reopens this often.
MAX_RETREAT = 0.25
RETESTS = 1
SHORTER_STEPS = 6


def chosen_functional(context: Context, slack: float) -> Functional:
    """The options' functional, vanishing at least `slack` inside the region."""
    options, region = context.options, context.problem.region
    if options.functional == "F":
        return Functional(region.grown(-slack))
    inner = options.delta if options.delta1 is None else options.delta1
    outer = 2 * inner if options.delta2 is None else options.delta2
    outer = max(outer, max(inner, options.delta) + (slack or context.margin))
    return Functional(region.grown(options.delta - outer), outer - inner)


def starting_point(context: Context, start: Start) -> Generator[None, None, Point]:
    extra = int(np.clip(len(context.before.report.eigenvalues), *NEIGHBOURS))
    change = start.changes[0]
    B = context.problem.perturbed(change)
    finding = start.findings[0] if start.findings else context.spectrum.search(B, vectors=True)
    return context.group(change, finding, extra * (2 if change.factors.rank else 1))


def newton_bisection(members: Members, start: Start) -> Run:
    """Shrink a bracket around ε, whose stable ends are the candidates."""
    (context,) = members
    options, layout = context.options, context.problem.layout
    flow = Flow(context, chosen_functional(context, OVERSHOOT * context.margin))
    point = yield from starting_point(context, start)
    yield Iterate("start", point.change, (point.pair,), False, flow.functional.value(point.pair))
    size = (
        layout.norm(flow.structure.A.data) or context.problem.pencil.norm
    ) + options.delta * layout.n**0.5
    state = first_state(flow, point, size)
    low, high, least, retreat, retests = 0.0, np.inf, options.outer_tol, 0.0, 0
    for _ in range(options.max_outer):
        state, _ = yield from flow.run(state, until_stable=True)
        epsilon, stable = state.epsilon, context.is_stable(state.point.pair)
        yield flow.iterate("flow", state, stable)
        if stable:
            high, least = epsilon, options.outer_tol
            if low >= high * (1 - options.outer_tol):
                if retests == RETESTS:
                    return ""
                # The flow at the lower end may have stopped early, so test it from here.
                low, retests = 0.0, retests + 1
            retreat = 0.0 if low else min(max(_retreat(context, state), 2 * retreat), MAX_RETREAT)
            following = (low + high) / 2 if low else high * (1 - retreat)
        else:
            low, retreat = epsilon, 0.0
            if low >= high * (1 - 2 * options.outer_tol):
                return ""
            following = epsilon + _newton_step(flow, state, least)
            least *= 2
            if following >= high:
                following = (low + high) / 2
            if following > HOPELESS * size:
                return "the flow reached no stable matrix, even with a change far larger than A"
        state = resized(flow, state, following)
    return "the bracket around ε did not close within max_outer steps"


def first_state(flow: Flow, start: Point, size: float, schur_early: bool = True) -> State:
    """Continue from a given Δ, or take the first step from ε = 0 that lowers the functional.

    That step is at most `size` long. Without `schur_early`, it follows −Π G if any short one can.
    """
    if start.change.norm:
        return flow.enter(start.change.factors, start.change.norm, start.pair)
    value, states, reason = flow.functional.value(start.pair), [], ""
    for direction, epsilon, formula in _first_steps(flow, start, size, schur_early):
        try:
            states.append(replace(flow.enter(direction, epsilon, start.pair), formula=formula))
        except SolverError as error:
            reason = str(error)
            continue
        if states[-1].value < value:
            return states[-1]
    if not states:
        raise SolverError(f"the flow has no first step: {reason}")
    return min(states, key=lambda state: state.value)


def _first_steps(
    flow: Flow, start: Point, size: float, schur_early: bool
) -> Iterator[tuple[LowRank, float, str | None]]:
    """Newton's step along −Π G, and what may serve where first order says little.

    Ill-conditioned eigenvalues turn round within Newton's step, and leave the flow in a poor
    basin. A Schur form needs no eigenvectors.
    """
    context = flow.context
    G, projected = flow.gradient(start)
    descends = projected.norm > 1e-12 * np.linalg.norm(G.S)
    if descends:
        newton = 2 * flow.functional.value(start.pair) / projected.norm
        newton = float(min(max(newton, 1e-3 * context.violation), size))
        yield -1.0 * G, newton, None
    clipped = schur_change(context.problem, start.pair, flow.functional.region)
    exact = SCHUR_CLIP if context.problem.keeps_subspaces else None
    schur = [(flow.structure.pulled(clipped), min(float(np.linalg.norm(clipped.S)), size), exact)]
    shorter = (
        [(-1.0 * G, newton / 4**k, None) for k in range(1, SHORTER_STEPS + 1)] if descends else []
    )
    yield from schur + shorter if schur_early else shorter + schur
    U, V = (G.layout.random(context.tracking.rng, 2, np.iscomplexobj(G.S)) for _ in range(2))
    yield LowRank(G.layout, U, np.eye(2, dtype=U.dtype), V), min(context.violation, size), None


def _newton_step(flow: Flow, state: State, least: float) -> float:
    """Newton on √(2φ), which has a simple zero where φ has a double one; φ′ = −‖Π G‖."""
    slope = flow.gradient(state.point)[1].norm
    step = 2 * state.value / slope if slope else np.inf
    return float(min(max(step, least * state.epsilon), (MAX_GROWTH - 1) * state.epsilon))


def _retreat(context: Context, state: State) -> float:
    """The share of a stable ε to give up when no unstable one is known near it."""
    spare = -context.target.worst(state.point.pair.values) / context.violation
    return max(spare, 4 * context.options.outer_tol)


def resized(flow: Flow, state: State, epsilon: float) -> State:
    """The same direction at another ε, or as near it as the eigenvalues can be followed."""
    for _ in range(6):
        try:
            return replace(flow.state(state.Y, epsilon, state.point.pair), formula=state.formula)
        except SolverError:
            epsilon = (epsilon + state.epsilon) / 2
    return flow.state(state.Y, epsilon, state.point.pair)
