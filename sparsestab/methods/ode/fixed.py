"""The flow at one given ε, as in the paper's tables."""

from ..driver import MAX_ROUNDS, Answer, Interrupted
from ..problem import Problem
from .inner import Flow
from .outer import chosen_functional, first_state, resized, starting_point


def flow_at(problem: Problem, epsilon: float) -> Answer:
    """Run the inner iteration, and again if a search finds untracked unstable eigenvalues."""
    flow = Flow(problem, chosen_functional(problem, 0.0))
    change, finding, interruption = problem.structure.zero(), problem.before, None
    for _ in range(MAX_ROUNDS):
        # The flow can seldom leave a Schur form, whose eigenvalues are too ill-conditioned.
        start = starting_point(problem, change, finding)
        state = first_state(flow, start, epsilon, schur_early=False)
        while state.epsilon < epsilon * (1 - 1e-12):
            state = resized(flow, state, epsilon)
        flow.latest = state  # A budget may end the run before its first step.
        try:
            problem.record("start", state.point, state.value)
            flow.run(state, until_stable=False)
        except Interrupted as reason:
            interruption = str(reason)
        last = flow.latest.point
        change = last.change
        finding = problem.spectrum.search(problem.structure.perturbed(change), last.pair)
        tracked = (last.pair.values.real > problem.line).sum()
        if (
            interruption
            or not finding.report.complete
            or len(finding.report.eigenvalues) <= tracked
        ):
            break
    else:
        flow.converged = False
    return Answer(change, finding, None, "ode", flow.converged and not interruption, interruption)
